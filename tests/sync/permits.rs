//! Counting, and the guard.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tercet::sync::OrClosed;
use tercet::{Acquire, Closed, Permit, Semaphore};

use crate::support::{Poller, panic_message};

const MAX: usize = Semaphore::MAX_PERMITS;

#[test]
fn it_can_be_a_static() {
    static PASSING: Semaphore = Semaphore::new(2);
    static FAIR: Semaphore = Semaphore::fair(3);
    assert_eq!((PASSING.available(), PASSING.is_fair()), (2, false));
    assert_eq!((FAIR.available(), FAIR.is_fair()), (3, true));
    assert_eq!(format!("{FAIR:?}"), "Semaphore { available: 3, fair: true }");
}

#[test]
fn it_is_small() {
    assert!(size_of::<Semaphore>() <= 72 && size_of::<OrClosed<'_>>() <= 32);
}

#[test]
fn guards_and_futures_cross_threads() {
    fn shareable<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    shareable::<Semaphore>();
    shareable::<Permit<'static>>();
    shareable::<Acquire<'static>>();
    shareable::<(OrClosed<'static>, Closed)>();

    let semaphore = Arc::new(Semaphore::new(3));
    let permit = semaphore.acquire_owned(2);
    assert_eq!(semaphore.available(), 1);
    thread::spawn(move || drop(permit)).join().unwrap();
    assert_eq!(semaphore.available(), 3);
}

#[test]
fn every_form_takes_all_or_nothing() {
    let semaphore = Arc::new(Semaphore::new(2));
    let forms: [&dyn Fn(usize) -> Option<usize>; 6] = [
        &|n| semaphore.try_acquire(n).map(|_| semaphore.available()),
        &|n| semaphore.try_acquire_for(n, Duration::from_millis(1)).map(|_| semaphore.available()),
        &|n| semaphore.try_acquire_until(n, Instant::now()).map(|_| semaphore.available()),
        &|n| semaphore.try_acquire_owned(n).map(|_| semaphore.available()),
        &|n| semaphore.try_acquire_owned_for(n, Duration::ZERO).map(|_| semaphore.available()),
        &|n| semaphore.try_acquire_owned_until(n, Instant::now()).map(|_| semaphore.available()),
    ];
    for available_while_held in forms {
        let outcomes = [0, 1, 2, 3, MAX, MAX + 1, usize::MAX].map(available_while_held);
        assert_eq!(outcomes, [Some(2), Some(1), Some(0), None, None, None, None]);
        assert_eq!(semaphore.available(), 2);
    }
}

#[test]
fn a_release_on_drop_can_be_called_off() {
    let semaphore = Semaphore::new(0);
    let mut releaser = semaphore.release_on_drop(2);
    assert!(std::ptr::eq(releaser.semaphore(), &semaphore));
    assert_eq!(releaser.cancel(), 2);
    drop(releaser);
    assert_eq!(semaphore.available(), 0);

    panic_message(|| {
        let _releaser = semaphore.release_on_drop(2);
        panic!("the producer failed");
    });
    assert_eq!(semaphore.available(), 2);
}

#[test]
fn permits_of_two_semaphores_do_not_merge() {
    let (first, second) = (Semaphore::new(1), Semaphore::new(1));
    assert!(panic_message(|| first.acquire(1).merge(second.acquire(1))).contains("two semaphores"));
    assert_eq!((first.available(), second.available()), (1, 1));
}

#[test]
fn a_lowered_limit_is_paid_off_by_releases() {
    let semaphore = Semaphore::new(3);
    let mut held = semaphore.acquire(3);
    semaphore.reduce(2);
    drop(held.split(2));
    assert!(semaphore.try_acquire(1).is_none());
    drop(held);
    assert_eq!(semaphore.available(), 1);
}

#[test]
fn the_limits_are_exact_and_leave_the_count_alone() {
    assert!(panic_message(|| Semaphore::new(MAX + 1)).contains("MAX_PERMITS"));
    let semaphore = Semaphore::new(MAX - 1);
    for n in [2, MAX, MAX + 1, usize::MAX] {
        assert!(panic_message(|| semaphore.release(n)).contains("MAX_PERMITS"));
    }
    assert!(panic_message(|| semaphore.acquire(MAX + 1)).contains("MAX_PERMITS"));
    assert!(panic_message(|| semaphore.acquire_async(MAX + 1)).contains("MAX_PERMITS"));
    assert!(panic_message(|| semaphore.reduce(MAX + 1)).contains("MAX_PERMITS"));
    semaphore.release(1);
    semaphore.acquire(MAX).forget();

    semaphore.reduce(MAX);
    assert!(panic_message(|| semaphore.reduce(1)).contains("MAX_PERMITS"));
    semaphore.release(MAX);
    assert_eq!(semaphore.available(), 0);
    semaphore.release(MAX);
    assert_eq!(semaphore.available(), MAX);
}

#[test]
fn the_largest_request_can_wait() {
    let semaphore = Semaphore::new(0);
    thread::scope(|scope| {
        scope.spawn(|| semaphore.release(MAX));
        assert!(semaphore.try_acquire_for(MAX, crate::support::PATIENCE).is_some());
    });
}

#[test]
fn an_overflow_during_unwinding_does_not_abort() {
    let semaphore = Semaphore::new(MAX);
    let message = panic_message(|| {
        let _overflows = semaphore.release_on_drop(1);
        panic!("first");
    });
    assert_eq!((message.as_str(), semaphore.available()), ("first", MAX));
}

#[test]
fn a_forgotten_future_breaks_nothing() {
    let (semaphore, poller) = (Semaphore::new(0), Poller::new());
    let mut future = semaphore.acquire_async(1);
    assert!(poller.poll(&mut future).is_pending());
    std::mem::forget(future);
    semaphore.release(1);
    assert_eq!(poller.wakes(), 1);
    assert!(semaphore.try_acquire(1).is_some());
}
