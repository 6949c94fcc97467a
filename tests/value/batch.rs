//! Batches of writes.

use std::sync::mpsc::{self, Receiver};
use std::thread;

use tercet::{AsyncValue, batch};

use crate::progress;
use crate::support::{Poller, panic_message, watchdog};

fn listen(value: &AsyncValue<u32>) -> Receiver<Option<u32>> {
    let (sender, heard) = mpsc::channel();
    value.subscribe(move |state| _ = sender.send(state.value().copied())).detach();
    heard.recv().unwrap();
    heard
}

fn sum_of_two() -> ([AsyncValue<u32>; 2], AsyncValue<u32>) {
    let [a, b] = [0; 2].map(AsyncValue::new);
    let sum = a.combine(&b, |a, b| a + b);
    ([a, b], sum)
}

#[test]
fn followers_hear_once_at_the_end_of_the_outermost_batch() {
    let ([a, b], sum) = sum_of_two();
    let (heard_a, heard_sum) = (listen(&a), listen(&sum));
    let output = batch(|| {
        a.set_value(1);
        batch(|| b.set_value(10));
        a.update(|n| n + 1);
        assert_eq!((a.read().value(), sum.read().value()), (Some(&2), Some(&0)));
        assert!(heard_a.try_recv().is_err());
        "done"
    });
    assert_eq!(output, "done");
    assert!(heard_a.try_iter().eq([Some(2)]) && heard_sum.try_iter().eq([Some(12)]));
}

#[test]
fn a_batch_that_panics_is_announced_and_closed() {
    let ([a, b], sum) = sum_of_two();
    let writes = || {
        a.set_value(1);
        panic!("halfway");
    };
    assert_eq!(panic_message(|| batch(|| batch(writes))), "halfway");
    assert_eq!(sum.read().value(), Some(&1));
    b.set_value(10);
    assert_eq!(sum.read().value(), Some(&11));
}

#[test]
fn a_wait_on_a_derived_value_inside_a_batch_sees_the_writes_so_far() {
    watchdog(|| {
        let ([a, b], sum) = sum_of_two();
        batch(|| {
            a.set_value(1);
            assert_eq!(sum.wait().value(), Some(&1));
            b.set_value(10);
            assert_eq!(sum.read().value(), Some(&1), "the batch goes on");
        });
        assert_eq!(sum.read().value(), Some(&11));
    });
}

#[test]
fn a_batch_neither_holds_back_other_threads_nor_shows_through_them() {
    watchdog(|| {
        let ([a, b], sum) = sum_of_two();
        batch(|| {
            a.set_value(1);
            let other = || {
                b.set_value(10);
                sum.wait().value().copied()
            };
            assert_eq!(thread::scope(|scope| scope.spawn(other).join().unwrap()), Some(10));
        });
        assert_eq!(sum.read().value(), Some(&11));
    });
}

#[test]
fn no_round_sees_half_of_a_batch() {
    watchdog(|| {
        let [a, b, other] = [0; 3].map(AsyncValue::new);
        let gap = AsyncValue::combine_all([&a, &b, &other], |all| all[0] - all[1]).distinct();
        thread::scope(|scope| {
            scope.spawn(|| (0..20_000).for_each(|n| other.set_value(n)));
            for n in 0..20_000 {
                batch(|| [&a, &b].map(|value| value.set_value(n)));
            }
        });
        assert_eq!(gap.read().version(), 0);
    });
}

#[test]
fn a_batch_hides_no_outcome_and_no_last_state() {
    let (a, run) = AsyncValue::pending(progress());
    let double = a.map(|n| n * 2);
    let (heard, mut wait) = (listen(&a), double.wait_async());
    let next = batch(|| {
        run.complete(Ok(1));
        a.start(progress()).unwrap()
    });
    assert_eq!(Poller::new().ready(&mut wait).value(), Some(&2));
    batch(|| {
        next.complete(Ok(5));
        drop(a);
    });
    assert!(heard.iter().eq([Some(1), None, Some(5)]));
    assert_eq!(double.read().value(), Some(&10));
}

#[test]
fn a_listener_that_subscribes_inside_a_batch_hears_no_version_twice() {
    let a = AsyncValue::new(0);
    let earlier = listen(&a);
    let later = batch(|| {
        a.set_value(1);
        listen(&a)
    });
    assert!(earlier.try_iter().eq([Some(1)]) && later.try_recv().is_err());
}

#[test]
fn a_job_that_its_waiter_runs_is_no_part_of_the_waiters_batch() {
    watchdog(|| {
        let (pool, source) = (tercet::ThreadPool::new(1), AsyncValue::new(0));
        let (same_pool, tenfold) = (pool.clone(), source.map(|n| n * 10));
        let job = pool.spawn(move || {
            let (written, derived) = (source.clone(), tenfold.clone());
            let inside = batch(|| {
                source.set_value(1);
                let guest = same_pool.spawn(move || {
                    let shown = || derived.read().value().copied();
                    written.set_value(2);
                    let after_a_write = shown();
                    batch(|| written.set_value(3));
                    [after_a_write, shown()]
                });
                let seen = guest.wait().unwrap();
                source.set_value(4);
                (seen, tenfold.read().value().copied())
            });
            (inside, tenfold.read().value().copied())
        });
        assert_eq!(job.wait(), Ok((([Some(20), Some(30)], Some(30)), Some(40))));
    });
}
