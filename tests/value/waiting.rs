//! Every waiter gets its outcome, in each of the three forms.

use std::task::Poll;
use std::thread;
use std::time::Duration;

use futures_lite::StreamExt;
use futures_lite::future::block_on;
use tercet::{AsyncValue, Snapshot};

use crate::progress;
use crate::support::{Poller, eventually, watchdog};

const FOR_EVER: Duration = Duration::MAX;

#[test]
fn the_first_wait_ever_races_a_completion() {
    type Form = fn(&AsyncValue<u8>) -> Snapshot<u8>;
    let forms: [Form; 12] = [
        |value| value.wait(),
        |value| value.wait_timeout(FOR_EVER).unwrap(),
        |value| block_on(value.wait_async()),
        |value| value.stop_and_wait(),
        |value| value.stop_and_wait_timeout(FOR_EVER).unwrap(),
        |value| block_on(value.stop_and_wait_async()),
        |value| value.wait_changed(0),
        |value| value.wait_changed_timeout(0, FOR_EVER).unwrap(),
        |value| block_on(value.wait_changed_async(0)),
        |value| value.wait_for(|state| state.value().is_some()),
        |value| value.wait_for_timeout(|state| state.value().is_some(), FOR_EVER).unwrap(),
        |value| block_on(value.wait_for_async(|state| state.value().is_some())),
    ];
    watchdog(move || {
        for wait in forms.repeat(50) {
            let (value, completion) = AsyncValue::pending(progress());
            thread::spawn(move || completion.complete(Ok(7)));
            assert_eq!(wait(&value).value(), Some(&7));
        }
    });
}

#[test]
fn timed_waits_give_up_and_zero_checks_once() {
    watchdog(|| {
        let (value, completion) = AsyncValue::pending(progress());
        let all = |timeout| {
            [
                value.wait_timeout(timeout),
                value.stop_and_wait_timeout(timeout),
                value.wait_changed_timeout(0, timeout),
                value.wait_for_timeout(|state| state.version() > 0, timeout),
            ]
        };
        assert!(
            all(Duration::ZERO).iter().chain(&all(Duration::from_millis(2))).all(Option::is_none)
        );
        completion.complete(Ok(1));
        assert!(all(Duration::ZERO).iter().all(Option::is_some));
    });
}

#[test]
fn a_wait_gets_its_own_run_even_if_another_has_started() {
    let (value, first) = AsyncValue::pending(progress());
    let mut unpolled = value.wait_async();
    first.complete(Ok(1));
    let _second = value.start(progress()).unwrap();
    assert_eq!(Poller::new().ready(&mut unpolled).value(), Some(&1));
}

#[test]
fn stop_and_wait_stops_every_run_that_it_follows() {
    watchdog(|| {
        let (value, first) = AsyncValue::pending(progress());
        thread::scope(|scope| {
            let waiter = scope.spawn(|| value.stop_and_wait());
            eventually(|| first.progress().is_stop_requested());
            let second = value.restart(progress());
            let stopped = second.progress().is_stop_requested();
            second.complete(Ok(2));
            assert!(stopped);
            assert_eq!(waiter.join().unwrap().value(), Some(&2));
        });
        assert!(!value.restart(progress()).progress().is_stop_requested());
    });
}

#[test]
fn a_wait_outlives_every_handle() {
    let (value, completion) = AsyncValue::pending(progress());
    let mut wait = value.wait_async();
    drop(value);
    assert!(!completion.progress().is_stop_requested());
    completion.complete(Ok(1));
    assert_eq!(Poller::new().ready(&mut wait).value(), Some(&1));
}

#[test]
fn a_condition_sees_the_state_at_its_start_and_the_next_one() {
    let (value, poller) = (AsyncValue::new(0), Poller::new());
    let [mut zero, mut one, mut three] =
        [0, 1, 3].map(|n| value.wait_for_async(move |state| state.value() == Some(&n)));
    (1..=2).for_each(|n| value.set_value(n));
    assert_eq!([poller.ready(&mut zero).version(), poller.ready(&mut one).version()], [0, 1]);
    assert!(poller.poll(&mut three).is_pending());
    value.set_value(3);
    assert_eq!(poller.ready(&mut three).version(), 3);
}

#[test]
fn a_condition_is_asked_once_about_each_state() {
    let (value, poller) = (AsyncValue::new(0), Poller::new());
    let mut asked = Vec::new();
    let mut wait = value.wait_for_async(|state| {
        asked.push(state.version());
        false
    });
    value.set_value(1);
    assert!(poller.poll(&mut wait).is_pending() && poller.poll(&mut wait).is_pending());
    drop(wait);
    assert_eq!(asked, [0, 1]);
}

#[test]
fn a_wait_for_a_later_version_sleeps_through_earlier_ones() {
    let (value, poller) = (AsyncValue::new(0), Poller::new());
    let mut wait = value.wait_changed_async(1);
    assert!(poller.poll(&mut wait).is_pending());
    value.set_value(1);
    assert!(poller.poll(&mut wait).is_pending());
    value.set_value(2);
    assert_eq!((poller.wakes(), poller.ready(&mut wait).version()), (2, 2));
}

#[test]
fn a_stream_skips_to_the_newest_and_ends_after_the_last() {
    let (value, poller) = (AsyncValue::new(0), Poller::new());
    let mut changes = value.changes();
    let mut next =
        || poller.poll(&mut changes.next()).map(|state| state.map(|state| state.version()));
    assert_eq!([next(), next()], [Poll::Ready(Some(0)), Poll::Pending]);
    value.set_value(1);
    let completion = value.restart(progress());
    drop(value);
    assert_eq!([next(), next()], [Poll::Ready(Some(2)), Poll::Pending]);
    completion.complete(Ok(3));
    assert_eq!([next(), next()], [Poll::Ready(Some(3)), Poll::Ready(None)]);
}

#[test]
fn dropping_the_last_writer_wakes_a_stream() {
    let (value, poller) = (AsyncValue::new(0), Poller::new());
    let (mut changes, other) = (value.changes().skip(1), value.clone());
    assert!(poller.poll(&mut changes.next()).is_pending());
    drop(value);
    assert_eq!(poller.wakes(), 0);
    drop(other);
    assert!(poller.wakes() == 1 && poller.ready(&mut changes.next()).is_none());
}

#[test]
fn a_blocking_wait_inside_another_steals_no_wake_up() {
    watchdog(|| {
        let (outer, inner) = (AsyncValue::new(0), AsyncValue::new(0));
        let state = outer.wait_for(|state| {
            if state.version() < 3 {
                outer.update(|n| n + 1);
                assert!(inner.wait_changed_timeout(0, Duration::from_millis(1)).is_none());
            }
            state.version() == 3
        });
        assert_eq!(state.value(), Some(&3));
    });
}

#[test]
fn hundreds_of_waiters_all_wake() {
    watchdog(|| {
        let (value, completion) = AsyncValue::pending(progress());
        thread::scope(|scope| {
            let waiters: Vec<_> = (0..200).map(|_| scope.spawn(|| value.wait())).collect();
            completion.complete(Ok(1));
            assert!(waiters.into_iter().all(|waiter| waiter.join().unwrap().value() == Some(&1)));
        });
    });
}

#[test]
fn a_value_can_be_awaited_and_its_last_handle_keeps_the_run_wanted() {
    let ((value, run), poller) = (AsyncValue::pending(progress()), Poller::new());
    let mut borrowed = (&value).into_future();
    assert!(poller.poll(&mut borrowed).is_pending());
    drop(borrowed);
    let mut owned = Box::pin(async { value.await });
    assert!(poller.poll(&mut owned).is_pending());
    assert!(!run.progress().is_stop_requested());
    run.complete(Ok(1));
    assert_eq!(poller.ready(&mut owned).value(), Some(&1));
}

#[test]
fn a_stream_is_terminated_once_it_has_ended_and_stays_so() {
    use tercet::futures_core::FusedStream;

    let mut changes = AsyncValue::new(1).changes();
    assert_eq!(block_on(changes.next()).unwrap().value(), Some(&1));
    assert!(!changes.is_terminated());
    for _ in 0..2 {
        assert!(block_on(changes.next()).is_none() && changes.is_terminated());
    }
}
