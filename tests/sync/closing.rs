//! Closing a semaphore.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tercet::{Closed, Semaphore};

use crate::support::{OnDrop, PATIENCE, Poller, eventually, panic_message, watchdog};
use crate::waiting::both_kinds;

#[test]
fn every_form_is_refused_though_permits_are_free() {
    for semaphore in both_kinds(2).map(Arc::new) {
        assert!(!semaphore.is_closed());
        (0..2).for_each(|_| semaphore.close());
        assert!(semaphore.is_closed() && format!("{semaphore:?}").contains("closed: true"));
        let (later, poller) = (Instant::now() + 2 * PATIENCE, Poller::new());
        watchdog(move || {
            for n in 0..=3 {
                assert!(semaphore.try_acquire(n).is_none());
                assert!(semaphore.try_acquire_for(n, Duration::MAX).is_none());
                assert!(semaphore.try_acquire_until(n, later).is_none());
                assert!(semaphore.try_acquire_owned(n).is_none());
                assert!(semaphore.try_acquire_owned_for(n, Duration::MAX).is_none());
                assert!(semaphore.try_acquire_owned_until(n, later).is_none());
                let mut fallible = semaphore.acquire_async(n).or_closed();
                assert_eq!(poller.ready(&mut fallible).err(), Some(Closed));
                let panics = [
                    panic_message(|| semaphore.acquire(n)),
                    panic_message(|| semaphore.acquire_owned(n)),
                    panic_message(|| poller.poll(&mut semaphore.acquire_async(n))),
                ];
                assert!(panics.iter().all(|message| message.contains("closed")), "{panics:?}");
            }
            assert_eq!(semaphore.available(), 2);
        });
    }
}

#[test]
fn a_blocked_thread_is_told() {
    watchdog(|| {
        let waits: [fn(&Semaphore); 2] = [
            |semaphore| assert!(semaphore.try_acquire_for(2, Duration::MAX).is_none()),
            |semaphore| assert!(panic_message(|| semaphore.acquire(2)).contains("closed")),
        ];
        for wait in waits {
            let semaphore = Semaphore::fair(1);
            thread::scope(|scope| {
                scope.spawn(|| wait(&semaphore));
                // The one free permit is refused only once the waiter has queued.
                eventually(|| semaphore.try_acquire(1).is_none());
                semaphore.close();
            });
        }
    });
}

#[test]
fn waiters_at_every_stage_are_told_and_no_permit_is_lost() {
    for semaphore in both_kinds(4) {
        let (mut held, poller) = (semaphore.acquire(4), Poller::new());
        let mut waits = [1, 4, 1, 3].map(|n| semaphore.acquire_async(n).or_closed());
        assert!(waits.iter_mut().all(|wait| poller.poll(wait).is_pending()));
        drop(held.split(2));
        semaphore.close();
        assert_eq!((poller.wakes(), poller.wakers_held()), (4, 0));
        assert!(waits.iter_mut().all(|wait| poller.ready(wait).is_err()));
        assert_eq!(semaphore.available(), 2);
        drop(held);
        assert_eq!(semaphore.available(), 4);
    }
}

#[test]
fn a_request_keeps_its_place_when_it_becomes_fallible() {
    let (semaphore, poller) = (Semaphore::fair(0), Poller::new());
    let (mut first, mut second) = (semaphore.acquire_async(1), semaphore.acquire_async(1));
    assert!(poller.poll(&mut first).is_pending() && poller.poll(&mut second).is_pending());
    let mut first = first.or_closed();
    semaphore.release(1);
    assert!(poller.poll(&mut second).is_pending());
    assert_eq!(poller.ready(&mut first).unwrap().count(), 1);
}

#[test]
fn a_refusal_during_unwinding_does_not_abort() {
    let (semaphore, mut counts) = (Semaphore::new(1), Vec::new());
    semaphore.close();
    let message = panic_message(|| {
        let _clean_up = OnDrop(|| {
            counts.push(semaphore.acquire(1).count());
            counts.push(Poller::new().ready(&mut semaphore.acquire_async(1)).count());
        });
        panic!("first");
    });
    assert_eq!((message.as_str(), counts, semaphore.available()), ("first", vec![0, 0], 1));
}
