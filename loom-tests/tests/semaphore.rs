//! The semaphore's hand-overs. Most models run on both kinds.

use tercet::{Acquire, Closed, Permit, Semaphore};
use tercet_loom_tests::{LONG, Plain, block_on, bounded, exhaustive, poll_once, race, race3};

/// A request that has joined the queue.
fn queued(semaphore: &Semaphore, n: usize) -> Acquire<'_> {
    let mut acquire = semaphore.acquire_async(n);
    assert!(poll_once(&mut acquire).is_pending());
    acquire
}

/// Checks that exactly `n` permits are left, and that no stale waiter stands in their way.
fn assert_left(semaphore: &Semaphore, n: usize) {
    assert_eq!(semaphore.available(), n);
    assert!(semaphore.try_acquire(n).is_some());
}

fn keep(permit: Option<Permit<'_>>) -> bool {
    permit.map(Permit::forget).is_some()
}

macro_rules! on_both_kinds {
    ($(fn $name:ident($new:ident) $body:block)*) => {
        $(fn $name($new: fn(usize) -> Semaphore) $body)*

        mod passing {
            $(#[test] fn $name() { super::$name(tercet::Semaphore::new) })*
        }

        mod fair {
            $(#[test] fn $name() { super::$name(tercet::Semaphore::fair) })*
        }
    };
}

on_both_kinds! {
    fn one_permit_excludes_and_carries_data(new) {
        exhaustive([(0, 1), (1, 0)], move || {
            let (semaphore, data) = (new(1), Plain::new(0));
            let critical = || {
                let _permit = semaphore.acquire(1);
                let before = data.get();
                data.set(before + 1);
                before
            };
            let order = race(critical, critical);
            assert_left(&semaphore, 1);
            order
        });
    }

    fn a_release_carries_data_to_a_try(new) {
        exhaustive([None, Some(7)], move || {
            let (semaphore, data) = (new(0), Plain::new(0));
            let producer = || {
                let _signal = semaphore.release_on_drop(1);
                data.set(7);
            };
            race(|| keep(semaphore.try_acquire(1)).then(|| data.get()), producer).0
        });
    }

    fn two_releases_add_up_for_one_waiter(new) {
        bounded(3, [3], move || {
            let (semaphore, data) = (new(0), [Plain::new(0), Plain::new(0)]);
            let acquire = queued(&semaphore, 2);
            let produce = |index: usize| {
                data[index].set(index + 1);
                semaphore.release(1);
            };
            let consume = || {
                block_on(acquire).forget();
                data[0].get() + data[1].get()
            };
            let (sum, (), ()) = race3(consume, || produce(0), || produce(1));
            assert_left(&semaphore, 0);
            sum
        });
    }

    fn one_release_wakes_two_waiters(new) {
        bounded(2, [1], move || {
            let semaphore = new(0);
            let take = || semaphore.acquire(1).forget();
            race3(take, take, || semaphore.release(3));
            assert_left(&semaphore, 1);
            semaphore.available()
        });
    }

    fn a_timeout_takes_the_permit_or_leaves_it(new) {
        exhaustive([false, true], move || {
            let semaphore = new(0);
            let (taken, ()) =
                race(|| keep(semaphore.try_acquire_for(1, LONG)), || semaphore.release(1));
            assert_left(&semaphore, usize::from(!taken));
            taken
        });
    }

    fn a_timeout_strands_nobody_behind_it(new) {
        bounded(2, [false, true], move || {
            let semaphore = new(0);
            let (was_served, (), ()) = race3(
                || semaphore.try_acquire_for(1, LONG).is_some(),
                || semaphore.acquire(1).forget(),
                || semaphore.release(1),
            );
            assert_left(&semaphore, 0);
            was_served
        });
    }

    fn a_cancelled_waiter_passes_its_turn_on(new) {
        exhaustive([0], move || {
            let semaphore = new(0);
            let (first, second) = (queued(&semaphore, 1), queued(&semaphore, 1));
            race3(|| drop(first), || block_on(second).forget(), || semaphore.release(1));
            semaphore.available()
        });
    }

    fn a_cancelled_large_request_frees_a_small_one(new) {
        exhaustive([0], move || {
            let semaphore = new(1);
            let large = queued(&semaphore, 2);
            race(|| drop(large), || semaphore.acquire(1).forget());
            semaphore.available()
        });
    }

    fn a_cancel_that_races_a_release_loses_no_permit(new) {
        exhaustive([false, true], move || {
            let semaphore = new(0);
            let mut acquire = queued(&semaphore, 1);
            let cancel = move || poll_once(&mut acquire).is_ready();
            let (was_ready, ()) = race(cancel, || semaphore.release(1));
            assert_left(&semaphore, 1);
            was_ready
        });
    }

    fn a_lowered_limit_is_paid_before_or_after_a_waiter(new) {
        exhaustive([false, true], move || {
            let semaphore = new(0);
            let mut acquire = queued(&semaphore, 1);
            let releaser = || {
                semaphore.release(1);
                poll_once(&mut acquire).map(Permit::forget).is_ready()
            };
            let (was_served, ()) = race(releaser, || semaphore.reduce(1));
            semaphore.release(2);
            if !was_served {
                block_on(acquire).forget();
            }
            assert_left(&semaphore, 1);
            was_served
        });
    }

    fn a_release_to_a_waiter_carries_data_with_what_is_left_over(new) {
        exhaustive([None, Some(7)], move || {
            let (semaphore, data) = (new(0), Plain::new(0));
            let _waiter = queued(&semaphore, 1);
            let producer = || {
                data.set(7);
                semaphore.release(2);
            };
            race(|| keep(semaphore.try_acquire(1)).then(|| data.get()), producer).0
        });
    }

    fn a_close_ends_a_wait_or_comes_after_it(new) {
        bounded(3, [Ok(()), Err(Closed)], move || {
            let semaphore = new(0);
            let wait = || block_on(semaphore.acquire_async(1).or_closed()).map(drop);
            let (outcome, (), ()) = race3(wait, || semaphore.release(1), || semaphore.close());
            assert_eq!(semaphore.available(), 1);
            assert!(semaphore.try_acquire(1).is_none());
            outcome
        });
    }

    fn a_close_wakes_a_blocked_thread(new) {
        exhaustive([false], move || {
            let semaphore = new(1);
            let wait = || keep(semaphore.try_acquire_for(2, std::time::Duration::MAX));
            race(wait, || semaphore.close()).0
        });
    }

    fn a_close_carries_data(new) {
        exhaustive([None, Some(7)], move || {
            let (semaphore, data) = (new(0), Plain::new(0));
            let close = || {
                data.set(7);
                semaphore.close();
            };
            race(|| semaphore.is_closed().then(|| data.get()), close).0
        });
    }
}

/// Under loom, a waiter's patience is spent by its second loss.
mod once_a_waiter_is_out_of_patience {
    use super::*;

    fn out_of_patience(semaphore: &Semaphore) -> Acquire<'_> {
        let mut waiter = queued(semaphore, 1);
        for _ in 0..2 {
            semaphore.release(1);
            assert!(keep(semaphore.try_acquire(1)) && poll_once(&mut waiter).is_pending());
        }
        waiter
    }

    #[test]
    fn nobody_passes_it() {
        exhaustive([false], || {
            let semaphore = Semaphore::new(0);
            let waiter = out_of_patience(&semaphore);
            let pass = || keep(semaphore.try_acquire(1));
            race3(pass, || semaphore.release(1), || block_on(waiter).forget()).0
        });
    }

    #[test]
    fn its_leaving_passes_its_grant_on() {
        exhaustive([0], || {
            let semaphore = Semaphore::new(0);
            let (first, next) = (out_of_patience(&semaphore), queued(&semaphore, 1));
            race3(|| drop(first), || block_on(next).forget(), || semaphore.release(1));
            semaphore.available()
        });
    }
}

#[test]
fn a_grant_carries_data_from_a_release_that_saw_no_waiter() {
    exhaustive([7], || {
        let (semaphore, data) = (Semaphore::fair(0), Plain::new(0));
        let producer = || {
            data.set(7);
            semaphore.release(1);
        };
        let consumer = || {
            let waiter = queued(&semaphore, 2);
            semaphore.release(1);
            block_on(waiter).forget();
            data.get()
        };
        race(consumer, producer).0
    });
}

#[test]
fn nobody_passes_a_fair_waiter() {
    exhaustive([false], || {
        let semaphore = Semaphore::fair(0);
        let waiter = queued(&semaphore, 1);
        let (passed, ()) = race(|| keep(semaphore.try_acquire(1)), || semaphore.release(1));
        block_on(waiter).forget();
        passed
    });
}

#[test]
fn fair_waiters_are_served_in_order() {
    exhaustive([(0, 1)], || {
        let (semaphore, turns) = (Semaphore::fair(0), Plain::new(0));
        let (large, small) = (queued(&semaphore, 2), queued(&semaphore, 1));
        let take_turn = |acquire| {
            let _permit: Permit<'_> = block_on(acquire);
            let turn = turns.get();
            turns.set(turn + 1);
            turn
        };
        let releaser = || {
            (0..2).for_each(|_| semaphore.release(1));
            take_turn(large)
        };
        race(releaser, || take_turn(small))
    });
}

#[test]
fn a_woken_waiter_that_is_passed_wakes_the_next_that_fits() {
    bounded(3, [false, true], || {
        let semaphore = Semaphore::new(0);
        let (mut large, small) = (queued(&semaphore, 2), queued(&semaphore, 1));
        semaphore.release(2);
        let (large_won, passed, ()) = race3(
            || poll_once(&mut large).is_ready(),
            || keep(semaphore.try_acquire(1)),
            || block_on(small).forget(),
        );
        assert_left(&semaphore, usize::from(!passed));
        large_won
    });
}

/// While a woken waiter is on its way, the release of a lone permit skips the queue. Each model ends
/// with a permit that the waiter behind it must have been woken for.
mod while_a_waiter_is_woken {
    use super::*;

    /// A waiter that has been woken for `n` permits, and one for a single permit behind it.
    fn woken_and_queued(semaphore: &Semaphore, n: usize) -> (Acquire<'_>, Acquire<'_>) {
        let waiters = (queued(semaphore, n), queued(semaphore, 1));
        semaphore.release(n);
        waiters
    }

    /// Takes a permit, if there is one, and gives it back.
    fn borrow(semaphore: &Semaphore) -> bool {
        semaphore.try_acquire(1).is_some()
    }

    fn assert_served(semaphore: &Semaphore, mut waiter: Acquire<'_>) {
        assert!(poll_once(&mut waiter).map(Permit::forget).is_ready(), "it was never woken");
        assert_left(semaphore, 0);
    }

    #[test]
    fn a_second_release_reaches_the_next() {
        exhaustive([0, 1], || {
            let semaphore = Semaphore::new(0);
            let (woken, next) = woken_and_queued(&semaphore, 1);
            let take = || {
                block_on(woken).forget();
                semaphore.available()
            };
            let (left, ()) = race(take, || semaphore.release(1));
            assert_served(&semaphore, next);
            left
        });
    }

    #[test]
    fn whether_it_wins_or_loses_a_borrowed_permit_reaches_the_next() {
        exhaustive([false, true], || {
            let semaphore = Semaphore::new(0);
            let (mut woken, next) = woken_and_queued(&semaphore, 1);
            let try_once = move || poll_once(&mut woken).is_ready();
            let (won, _) = race(try_once, || borrow(&semaphore));
            assert_served(&semaphore, next);
            won
        });
    }

    #[test]
    fn its_leaving_passes_a_borrowed_permit_on() {
        exhaustive([true], || {
            let semaphore = Semaphore::new(0);
            let (woken, next) = woken_and_queued(&semaphore, 1);
            let ((), borrowed) = race(|| drop(woken), || borrow(&semaphore));
            assert_served(&semaphore, next);
            borrowed
        });
    }

    #[test]
    fn a_permit_that_is_too_little_for_it_goes_to_the_next() {
        exhaustive([false, true], || {
            let semaphore = Semaphore::new(0);
            let (mut woken, next) = woken_and_queued(&semaphore, 2);
            assert!(keep(semaphore.try_acquire(2)));
            let look = || {
                assert!(poll_once(&mut woken).is_pending());
                semaphore.available() == 1
            };
            let (was_released, ()) = race(look, || semaphore.release(1));
            assert_served(&semaphore, next);
            was_released
        });
    }

    #[test]
    fn two_sleepers_get_two_single_releases_past_a_borrower() {
        bounded(1, [false, true], || {
            let semaphore = Semaphore::new(0);
            let take = || semaphore.acquire(1).forget();
            let release_twice = || {
                semaphore.release(1);
                let borrowed = borrow(&semaphore);
                semaphore.release(1);
                borrowed
            };
            let ((), (), borrowed) = race3(take, take, release_twice);
            assert_left(&semaphore, 0);
            borrowed
        });
    }
}
