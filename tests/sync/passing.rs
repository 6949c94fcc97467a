//! Whom a passing semaphore wakes, and for how long it lets them be passed.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use tercet::{Acquire, Permit, Semaphore};

use crate::support::{Poller, watchdog};

const PASSING_TIME: Duration = Duration::from_millis(1);

fn queued(semaphore: &Semaphore, n: usize) -> (Acquire<'_>, Poller) {
    let (mut wait, poller) = (semaphore.acquire_async(n), Poller::new());
    assert!(poller.poll(&mut wait).is_pending());
    (wait, poller)
}

#[test]
fn a_waiter_that_keeps_losing_is_handed_its_permits() {
    for n in [1, 2, 5] {
        let semaphore = Semaphore::new(0);
        let _never_fits = queued(&semaphore, 6);
        let [(mut first, poller), (_second, behind)] = [n, n].map(|n| queued(&semaphore, n));
        for _ in 0..2 {
            semaphore.release(n);
            semaphore.try_acquire(n).expect("it is too soon for a hand-over").forget();
            assert!(poller.poll(&mut first).is_pending());
            thread::sleep(PASSING_TIME);
        }
        semaphore.release(n);
        assert!(semaphore.try_acquire(1).is_none());
        assert_eq!((poller.wakes(), behind.wakes()), (3, 0));
        let permit = poller.ready(&mut first);

        // The next waiter has yet to lose, so passing goes on.
        drop(permit);
        assert!(semaphore.try_acquire(n).is_some());
    }
}

#[test]
fn a_waiter_that_finds_nothing_goes_back_to_sleep_and_misses_nothing() {
    let semaphore = Semaphore::new(0);
    let (mut wait, poller) = queued(&semaphore, 1);
    let mut seen = 0;
    for _ in 0..20 {
        semaphore.release(1);
        assert_eq!(poller.wakes(), seen + 1);
        let Some(taken) = semaphore.try_acquire(1) else { return drop(poller.ready(&mut wait)) };
        taken.forget();
        let before = seen;
        while poller.wakes() > seen {
            seen += 1;
            assert!(poller.poll(&mut wait).is_pending() && seen <= before + 2);
        }
    }
}

#[test]
fn a_waiter_that_is_out_of_patience_holds_back_nothing_that_it_cannot_use() {
    let semaphore = Semaphore::new(0);
    let (mut large, poller) = queued(&semaphore, 2);
    for _ in 0..2 {
        semaphore.release(2);
        semaphore.acquire(2).forget();
        assert!(poller.poll(&mut large).is_pending());
        thread::sleep(PASSING_TIME);
    }
    semaphore.release(1);
    assert!(semaphore.try_acquire(1).is_some());
    semaphore.release(1);
    assert_eq!(semaphore.available(), 0);
    drop(large);
    assert_eq!(semaphore.available(), 2);
}

#[test]
fn threads_that_never_let_go_for_long_do_not_starve_another() {
    watchdog(|| {
        let (semaphore, is_served) = (Semaphore::new(1), AtomicBool::new(false));
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    while !is_served.load(SeqCst) {
                        let _permit = semaphore.try_acquire(1);
                        thread::yield_now();
                    }
                });
            }
            (0..5).for_each(|_| drop(semaphore.acquire(1)));
            is_served.store(true, SeqCst);
        });
    });
}

#[test]
fn a_release_wakes_the_oldest_waiters_that_fit_and_no_others() {
    let (semaphore, mut random) = (Semaphore::new(0), fastrand::Rng::with_seed(3));
    let (mut waiters, mut free) = (Vec::new(), 0);
    for _ in 0..600 {
        for _ in 0..random.usize(..6) {
            let n = free + random.usize(1..40);
            waiters.push((n, queued(&semaphore, n)));
        }
        if !waiters.is_empty() && random.bool() {
            drop(waiters.remove(random.usize(..waiters.len())));
        }
        let released = random.usize(..40);
        semaphore.release(released);
        free += released;
        waiters.retain_mut(|(n, (wait, poller))| {
            let fits = *n <= free;
            assert_eq!(poller.wakes(), usize::from(fits));
            if fits {
                poller.ready(wait).forget();
                free -= *n;
            }
            !fits
        });
    }
    assert!(waiters.len() > 100, "the line never grew");
}

/// With a scan for each release, this would take ten thousand million steps.
#[test]
fn serving_does_not_look_at_waiters_that_are_too_large() {
    const WAITERS: usize = 150_000;
    watchdog(|| {
        let (semaphore, poller) = (Semaphore::new(0), Poller::new());
        let mut waits: Vec<_> = (2..WAITERS).rev().map(|n| semaphore.acquire_async(n)).collect();
        assert!(waits.iter_mut().all(|wait| poller.poll(wait).is_pending()));
        semaphore.release(1);
        while let Some(mut smallest) = waits.pop() {
            semaphore.release(1);
            let _back_at_once: Permit<'_> = poller.ready(&mut smallest);
        }
        assert_eq!(poller.wakes(), WAITERS - 2);
    });
}
