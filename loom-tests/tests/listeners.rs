//! Listeners, and the hand-over of their delivery between writers.
//!
//! Under loom a thread asks to be relieved before any call that it makes for another.

use std::panic::resume_unwind;

use tercet::policy::{Ignore, Record};
use tercet::{AsyncValue, Inline, Progress, Snapshot, Subscription};
use tercet_loom_tests::{Journal, Plain, Tally, bounded, exhaustive, race, race3, thread};

/// Notes each version. Its `Plain` fails the model if two calls are not ordered.
fn recorder(seen: &Journal<u64>) -> impl FnMut(&Snapshot<usize>) + Send + use<> {
    let (seen, calls) = (seen.clone(), Plain::new(0));
    move |state| {
        calls.set(calls.get() + 1);
        seen.push(state.version());
    }
}

fn record(value: &AsyncValue<usize>) -> (Journal<u64>, Subscription) {
    let seen = Journal::default();
    let subscription = value.subscribe(recorder(&seen));
    (seen, subscription)
}

#[test]
fn a_new_listener_sees_a_racing_write() {
    exhaustive([vec![0, 1], vec![1]], || {
        let value = AsyncValue::new(0);
        let ((seen, _subscription), ()) = race(|| record(&value), || value.set_value(1));
        seen.take()
    });
}

#[test]
fn a_second_writer_delivers_or_leaves_it_to_the_first() {
    exhaustive([(vec![0, 1, 2], false), (vec![0, 1, 2], true), (vec![0, 2], false)], || {
        let (value, seen, callers) = (AsyncValue::new(0), Journal::default(), Journal::default());
        let (mut record, calls) = (recorder(&seen), callers.clone());
        let _subscription = value.subscribe(move |state| {
            record(state);
            calls.push(Some(thread::current().id()));
        });
        race(|| value.set_value(1), || value.set_value(2));
        let callers = callers.take();
        (seen.take(), callers.len() == 3 && callers[1] == callers[2])
    });
}

#[test]
fn a_third_write_relieves_the_thread_that_delivers_or_leaves_the_last_state_to_it() {
    bounded(3, [false, true], || {
        let (value, seen, callers) = (AsyncValue::new(0), Journal::default(), Journal::default());
        let (mut record, calls) = (recorder(&seen), callers.clone());
        let _subscription = value.subscribe(move |state| {
            record(state);
            calls.push(Some(thread::current().id()));
        });
        race(|| value.set_value(1), || (2..=3).for_each(|n| value.set_value(n)));
        let (seen, callers) = (seen.take(), callers.take());
        assert!(seen.is_sorted_by(|a, b| a < b) && seen.last() == Some(&3));
        // Only a hand-over makes one thread skip the state that was left to another.
        seen == [0, 1, 3] && callers[1] != callers[2]
    });
}

#[test]
fn two_listeners_each_see_two_writers_states_in_order() {
    bounded(2, [2, 3], || {
        let value = AsyncValue::new(0);
        let (first, second) = (record(&value), record(&value));
        race(|| value.set_value(1), || value.set_value(2));
        let (first, second) = (first.0.take(), second.0.take());
        assert!([&first, &second].iter().all(|seen| **seen == [0, 1, 2] || **seen == [0, 2]));
        second.len()
    });
}

#[test]
fn unsubscribing_races_a_call_and_drops_the_listener_once() {
    exhaustive([1, 2], || {
        let (value, calls, drops) = (AsyncValue::new(0), Tally::default(), Tally::default());
        let (captured, count) = (Plain::counted(0, &drops), calls.clone());
        let subscription = value.subscribe(move |_| captured.set(count.bump()));
        race(|| drop(subscription), || value.set_value(1));
        assert_eq!(drops.get(), 1);
        value.set_value(2);
        calls.get()
    });
}

#[test]
fn unsubscribing_races_two_writers() {
    bounded(2, [vec![0], vec![0, 1], vec![0, 2], vec![0, 1, 2]], || {
        let value = AsyncValue::new(0);
        let (seen, subscription) = record(&value);
        race3(|| value.set_value(1), || value.set_value(2), || drop(subscription));
        seen.take()
    });
}

#[test]
fn a_listeners_own_write_races_another_and_the_last_is_heard() {
    bounded(3, [vec![0, 1, 2, 3], vec![0, 1, 3], vec![0, 2]], || {
        let (value, seen) = (AsyncValue::builder().policy(Ignore).value(0), Journal::default());
        let (mut record, own) = (recorder(&seen), value.clone());
        let _subscription = value.subscribe(move |state| {
            record(state);
            if state.version() == 1 {
                own.set_value(9);
            }
        });
        race(|| value.set_value(1), || value.set_value(2));
        seen.take()
    });
}

#[test]
fn listeners_that_write_to_each_others_values_do_not_deadlock() {
    bounded(2, [(1, 2), (2, 1), (2, 2)], || {
        let values = [(); 2].map(|()| AsyncValue::builder().policy(Ignore).value(0));
        let _subscriptions = [(0, 1), (1, 0)].map(|(from, to)| {
            let to = values[to].clone();
            values[from].subscribe(move |state| {
                if state.value() == Some(&1) {
                    to.set_value(2);
                }
            })
        });
        race(|| values[0].set_value(1), || values[1].set_value(1));
        values.map(|value| *value.read().value().unwrap()).into()
    });
}

#[test]
fn a_panicking_listener_still_passes_its_delivery_on() {
    exhaustive([1, 2], || {
        let (policy, seen) = (Record::new(), Journal::default());
        let value = AsyncValue::builder().policy(policy.clone()).value(0);
        let mut record = recorder(&seen);
        let _subscription = value.subscribe(move |state| {
            record(state);
            if state.version() > 0 {
                resume_unwind(Box::new("boom"));
            }
        });
        race(|| value.set_value(1), || value.set_value(2));
        let (seen, reports) = (seen.take(), policy.take().len());
        assert_eq!((seen.last(), seen.len()), (Some(&2), reports + 1));
        reports
    });
}

#[test]
fn a_detached_listener_sees_the_last_state_and_is_let_go() {
    exhaustive([vec![0, 1]], || {
        let (value, completion) = AsyncValue::pending(Progress::default());
        let (seen, drops, _reader) = (Journal::default(), Tally::default(), value.reader());
        let (mut record, captured) = (recorder(&seen), Plain::counted(0, &drops));
        let listener = move |state: &Snapshot<usize>| {
            captured.set(1);
            record(state);
        };
        value.subscribe(listener).detach();
        race(|| drop(value), || completion.complete(Ok(7)));
        assert_eq!(drops.get(), 1);
        seen.take()
    });
}

#[test]
fn a_listener_on_an_executor_hears_a_write_that_races_its_call() {
    bounded(2, [vec![0, 1], vec![1]], || {
        let (value, seen) = (AsyncValue::new(0), Journal::default());
        let subscribe = || value.subscribe_on(Inline, recorder(&seen));
        let (_subscription, ()) = race(subscribe, || value.set_value(1));
        seen.take()
    });
}
