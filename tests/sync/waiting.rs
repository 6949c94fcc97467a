//! Threads and futures that wait for permits.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::{Duration, Instant};

use futures_lite::FutureExt;
use futures_lite::future::block_on;
use tercet::Semaphore;

use crate::support::{Poller, eventually, watchdog};

pub fn both_kinds(permits: usize) -> [Semaphore; 2] {
    [Semaphore::new(permits), Semaphore::fair(permits)]
}

#[test]
fn two_sleepers_both_wake() {
    watchdog(|| {
        for releases in [&[2][..], &[1, 1]].repeat(100) {
            for semaphore in both_kinds(0) {
                thread::scope(|scope| {
                    scope.spawn(|| semaphore.acquire(1).forget());
                    scope.spawn(|| block_on(semaphore.acquire_async(1)).forget());
                    releases.iter().for_each(|&n| semaphore.release(n));
                });
                assert_eq!(semaphore.available(), 0);
            }
        }
    });
}

#[test]
fn the_limit_holds_under_contention() {
    watchdog(|| {
        for semaphore in both_kinds(3) {
            let inside = AtomicUsize::new(0);
            thread::scope(|scope| {
                for n in [1, 1, 2, 2, 3, 1] {
                    let (semaphore, inside) = (&semaphore, &inside);
                    scope.spawn(move || {
                        for _ in 0..500 {
                            let _permit = semaphore.try_acquire_for(n, Duration::MAX).unwrap();
                            assert!(inside.fetch_add(n, SeqCst) + n <= 3);
                            inside.fetch_sub(n, SeqCst);
                        }
                    });
                }
            });
            assert_eq!(semaphore.available(), 3);
        }
    });
}

#[test]
fn a_fair_waiter_is_served_before_a_tight_loop_goes_round_again() {
    watchdog(|| {
        let semaphore = Semaphore::fair(2);
        let held = semaphore.acquire(1);
        let served = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                let _both = semaphore.acquire(2);
                served.store(true, SeqCst);
            });
            // The one free permit is refused only once the waiter has queued.
            eventually(|| semaphore.try_acquire(1).is_none());
            drop(held);
            let _next_turn = semaphore.acquire(1);
            assert!(served.load(SeqCst));
        });
    });
}

#[test]
fn a_large_waiter_does_not_hold_up_a_passing_loop() {
    watchdog(|| {
        let semaphore = Semaphore::new(1);
        let timeout = Duration::from_millis(30);
        thread::scope(|scope| {
            let start = Instant::now();
            let waiter = scope.spawn(|| semaphore.try_acquire_for(2, timeout).is_some());
            while !waiter.is_finished() {
                assert!(semaphore.try_acquire(1).is_some());
            }
            assert!(!waiter.join().unwrap());
            assert!(start.elapsed() >= timeout);
        });
    });
}

#[test]
fn a_release_on_the_deadline_goes_to_one_waiter_or_the_next() {
    watchdog(|| {
        for round in 0..200 {
            for semaphore in both_kinds(0) {
                let deadline = Instant::now() + Duration::from_micros(200 + round);
                thread::scope(|scope| {
                    scope.spawn(|| drop(semaphore.try_acquire_until(1, deadline)));
                    scope.spawn(|| drop(semaphore.acquire(1)));
                    while Instant::now() < deadline {}
                    semaphore.release(1);
                });
                assert_eq!(semaphore.available(), 1);
            }
        }
    });
}

#[test]
fn a_cancelled_future_passes_its_wake_up_on() {
    for semaphore in both_kinds(0) {
        let (first, second) = (Poller::new(), Poller::new());
        let (mut cancelled, mut next) = (semaphore.acquire_async(1), semaphore.acquire_async(1));
        assert!(first.poll(&mut cancelled).is_pending() && second.poll(&mut next).is_pending());
        semaphore.release(1);
        assert_eq!((first.wakes(), second.wakes()), (1, 0));
        drop(cancelled);
        assert_eq!(second.wakes(), 1);
        assert_eq!(second.ready(&mut next).count(), 1);
    }
}

/// Uses the semaphore from `wake` and from its destructor, and then panics in `wake`.
struct Meddler(Arc<Semaphore>);

impl Meddler {
    fn meddle(&self) {
        assert!(Poller::new().poll(&mut self.0.acquire_async(100)).is_pending());
    }
}

impl Wake for Meddler {
    fn wake(self: Arc<Self>) {
        self.meddle();
        drop(self);
        panic!("a waker's panic");
    }
}

impl Drop for Meddler {
    fn drop(&mut self) {
        self.meddle();
    }
}

#[test]
fn wakers_may_call_back_and_may_panic() {
    watchdog(|| {
        for semaphore in both_kinds(0).map(Arc::new) {
            let mut futures = [1, 1, 1].map(|n| semaphore.acquire_async(n));
            for index in [0, 0, 1] {
                let waker = Waker::from(Arc::new(Meddler(Arc::clone(&semaphore))));
                assert!(futures[index].poll(&mut Context::from_waker(&waker)).is_pending());
            }
            let [_woken, cancelled, mut last] = futures;
            let poller = Poller::new();
            assert!(poller.poll(&mut last).is_pending());
            drop(cancelled);
            semaphore.release(2);
            assert_eq!(poller.wakes(), 1);
        }
    });
}

#[test]
fn one_permit_wakes_one_waiter_however_often_it_comes_back() {
    let semaphore = Semaphore::new(0);
    let pollers = [Poller::new(), Poller::new()];
    let mut waits = [(); 2].map(|()| semaphore.acquire_async(1));
    assert!(pollers.iter().zip(&mut waits).all(|(poller, wait)| poller.poll(wait).is_pending()));
    let wakes = || pollers.each_ref().map(Poller::wakes);

    semaphore.release(1);
    (0..3).for_each(|_| drop(semaphore.acquire(1)));
    assert_eq!(wakes(), [1, 0]);

    // A second permit does not wait for the first waiter to be polled.
    semaphore.release(1);
    assert_eq!(wakes(), [1, 1]);
}

#[test]
fn a_permit_that_was_left_to_a_woken_waiter_is_passed_on_if_it_cannot_use_it() {
    let semaphore = Semaphore::new(0);
    let (large, small) = (Poller::new(), Poller::new());
    let (mut two, mut one) = (semaphore.acquire_async(2), semaphore.acquire_async(1));
    assert!(large.poll(&mut two).is_pending() && small.poll(&mut one).is_pending());

    semaphore.release(2);
    semaphore.acquire(2).forget();
    semaphore.release(1);
    assert!(large.poll(&mut two).is_pending());
    assert_eq!(small.wakes(), 1);
    assert_eq!(small.ready(&mut one).count(), 1);
}

#[test]
fn a_request_that_does_not_fit_is_not_woken() {
    let semaphore = Semaphore::new(0);
    let (large, small) = (Poller::new(), Poller::new());
    let (mut two, mut one) = (semaphore.acquire_async(2), semaphore.acquire_async(1));
    assert!(large.poll(&mut two).is_pending() && small.poll(&mut one).is_pending());
    semaphore.release(1);
    assert_eq!((large.wakes(), small.wakes()), (0, 1));
}

#[test]
fn a_release_that_pays_off_a_debt_wakes_more_than_the_one_on_its_way() {
    let semaphore = Semaphore::new(0);
    let pollers = [Poller::new(), Poller::new()];
    let mut waits = [(); 2].map(|()| semaphore.acquire_async(1));
    assert!(pollers.iter().zip(&mut waits).all(|(poller, wait)| poller.poll(wait).is_pending()));
    semaphore.release(1);
    semaphore.reduce(2);
    semaphore.release(3);
    assert_eq!(pollers.each_ref().map(Poller::wakes), [1, 1]);
}
