//! Derived values: rounds that race writes, waits, batches, and the making and dropping of values.
//!
//! Under loom a thread asks to be relieved before any round that it runs for another.

use tercet::{AsyncValue, Progress, batch};
use tercet_loom_tests::{Plain, Tally, block_on, bounded, race};

/// `source` by two ways. Its closure fails the model if they disagree, or if two calls overlap.
fn diamond(source: &AsyncValue<usize>) -> AsyncValue<usize> {
    let calls = Plain::new(0);
    source.combine(&source.map(|&n| n), move |&direct, &mapped| {
        calls.set(calls.get() + 1);
        assert_eq!(direct, mapped);
        direct
    })
}

fn shown(value: &AsyncValue<usize>) -> usize {
    *value.read().value().unwrap()
}

#[test]
fn two_writers_on_a_diamond_end_on_the_last_write() {
    bounded(2, [1, 2], || {
        let source = AsyncValue::new(0);
        let top = diamond(&source);
        race(|| source.set_value(1), || source.set_value(2));
        assert_eq!(shown(&top), shown(&source));
        top.read().version()
    });
}

#[test]
fn a_third_write_relieves_the_thread_that_recomputes_or_leaves_the_last_state_to_it() {
    bounded(2, [2, 3], || {
        let (source, calls) = (AsyncValue::new(0), Plain::new(0));
        let mapped = source.map(move |&n| (calls.set(calls.get() + 1), n).1);
        race(|| source.set_value(1), || (2..=3).for_each(|n| source.set_value(n)));
        assert_eq!(shown(&mapped), shown(&source));
        mapped.read().version()
    });
}

#[test]
fn a_combined_value_ends_on_both_sources_last_writes() {
    bounded(2, [1, 2], || {
        let (tens, units, calls) = (AsyncValue::new(0), AsyncValue::new(0), Plain::new(0));
        let sum = tens.combine(&units, move |tens, units| {
            calls.set(calls.get() + 1);
            tens + units
        });
        race(|| tens.set_value(10), || units.set_value(1));
        assert_eq!(shown(&sum), 11);
        sum.read().version()
    });
}

#[test]
fn a_wait_that_races_a_recomputation_sees_the_write_before_it() {
    bounded(2, [1, 11], || {
        let (tens, units) = (AsyncValue::new(0), AsyncValue::new(0));
        let sum = tens.combine(&units, |tens, units| tens + units);
        let write_and_wait = || {
            units.set_value(1);
            *sum.wait().value().unwrap()
        };
        race(|| tens.set_value(10), write_and_wait).1
    });
}

#[test]
fn a_wait_sees_a_write_that_its_thread_has_only_read() {
    bounded(2, [(0, 0), (0, 1), (1, 1)], || {
        let source = AsyncValue::new(0);
        let mapped = source.map(|&n| n);
        let read_and_wait = || (shown(&source), *mapped.wait_for(|_| true).value().unwrap());
        race(|| source.set_value(1), read_and_wait).1
    });
}

#[test]
fn a_wait_gets_its_runs_outcome_though_the_next_run_races_the_round() {
    bounded(2, [7], || {
        let (source, run) = AsyncValue::pending(Progress::default());
        let wait = source.map(|&n: &usize| n).wait_async();
        let _next = race(|| run.complete(Ok(7)), || source.start(Progress::default()).ok());
        *block_on(wait).value().unwrap()
    });
}

#[test]
fn a_reader_of_a_derived_value_sees_the_last_write_and_then_the_end() {
    bounded(2, [1], || {
        let source = AsyncValue::new(0);
        let mut reader = source.map(|&n: &usize| n).reader();
        let read_to_the_end = || std::iter::from_fn(|| reader.changed()).count();
        race(move || source.set_value(1), read_to_the_end).1
    });
}

#[test]
fn a_value_that_is_made_during_a_write_is_consistent_and_catches_up() {
    bounded(2, [0, 1], || {
        let source = AsyncValue::new(1);
        let (top, ()) = race(|| diamond(&source), || source.set_value(2));
        assert_eq!(shown(&top), 2);
        top.read().version()
    });
}

#[test]
fn a_combination_of_values_that_are_being_recomputed_is_never_mixed() {
    bounded(2, [0, 1], || {
        let source = AsyncValue::new(1);
        let (left, right) = (source.map(|&n| n), source.map(|&n| n));
        let agreed = |left: &usize, right: &usize| (assert_eq!(left, right), *left).1;
        let (top, ()) = race(|| left.combine(&right, agreed), || source.set_value(2));
        assert_eq!(shown(&top), 2);
        top.read().version()
    });
}

#[test]
fn a_value_that_joins_two_graphs_during_a_write_catches_up() {
    bounded(2, [0, 1], || {
        let (tens, units) = (AsyncValue::new(0), AsyncValue::new(1));
        let (left, right) = (tens.map(|&n: &usize| n), units.map(|&n| n));
        let (sum, ()) = race(|| right.combine(&left, |a, b| a + b), || tens.set_value(10));
        assert_eq!(shown(&sum), 11);
        sum.read().version()
    });
}

#[test]
fn no_round_sees_half_of_a_batch() {
    bounded(2, [1, 2], || {
        let sources = [0_usize; 3].map(AsyncValue::new);
        let sum = AsyncValue::combine_all(&sources, |all| {
            assert_eq!(all[0], all[1]);
            all[0] + all[2]
        });
        let both = || batch(|| sources[..2].iter().for_each(|source| source.set_value(10)));
        race(both, || sources[2].set_value(1));
        assert_eq!(shown(&sum), 11);
        sum.read().version()
    });
}

#[test]
fn dropping_a_mapped_value_races_its_source() {
    bounded(2, [1, 2], || {
        let (source, calls, drops) = (AsyncValue::new(0), Tally::default(), Tally::default());
        let (captured, count) = (Plain::counted(0, &drops), calls.clone());
        let mapped = source.map(move |_| captured.set(count.bump()));
        race(|| drop(mapped), || source.set_value(1));
        assert_eq!(drops.get(), 1);
        calls.get()
    });
}

#[test]
fn updates_that_reserve_the_value_lose_no_increment() {
    bounded(2, [false, true], || {
        let (value, tries) = (AsyncValue::new(0), Tally::default());
        let counted = || value.update(|n| (tries.bump(), n + 1).1);
        race(counted, || (0..2).for_each(|_| assert!(value.update(|n| n + 1))));
        assert_eq!(shown(&value), 3);
        tries.get() > 1
    });
}
