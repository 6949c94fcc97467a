//! The cell's cheaper paths: states that are hot or unread, and the roll of readers.

use std::rc::Rc;

use loom::sync::Notify;
use tercet::AsyncValue;
use tercet_loom_tests::{Plain, Tally, bounded, exhaustive, race, thread};

/// The shim's figures under loom.
const READS_TO_HEAT: usize = 2 * 16 + 1;
const SCANS_PER_ROLL: usize = 4;

fn read(value: &AsyncValue<Plain>) -> usize {
    value.read().value().unwrap().get()
}

fn read_often(value: &AsyncValue<Plain>, times: usize) {
    (0..times).for_each(|_| drop(value.read()));
}

fn hot(plain: Plain) -> AsyncValue<Plain> {
    let value = AsyncValue::new(plain);
    read_often(&value, READS_TO_HEAT);
    value
}

/// This is the model that fails if the barrier or the light fence is left out.
#[test]
fn a_write_frees_a_hot_value_unless_a_read_holds_it() {
    exhaustive([(0, 0), (0, 1), (1, 0), (1, 1)], || {
        let drops = Tally::default();
        let value = hot(Plain::counted(0, &drops));
        let (seen, ()) = race(|| read(&value), || value.set_value(Plain::counted(1, &drops)));
        let dropped_at_once = drops.get();
        value.set_value(Plain::new(2));
        assert_eq!(drops.get(), 2, "the next write frees whatever is left");
        (seen, dropped_at_once)
    });
}

/// It also shows that `hot` makes a state hot, since no other is kept.
#[test]
fn a_hot_value_is_kept_if_the_barrier_is_refused() {
    bounded(3, [0, 1], || {
        let drops = Tally::default();
        let value = hot(Plain::counted(0, &drops));
        let (writer, new) = (value.clone(), Plain::counted(1, &drops));
        let sandbox = thread::Builder::new().name("tercet-sandbox".into());
        let sandbox = sandbox.spawn(move || writer.set_value(new)).unwrap();
        let seen = read(&value);
        sandbox.join().unwrap();
        read_often(&value, READS_TO_HEAT);
        value.set_value(Plain::new(2));
        assert_eq!(drops.get(), 1);
        drop(value);
        assert_eq!(drops.get(), 2);
        seen
    });
}

#[test]
fn a_hot_read_is_respected_by_later_writes_though_it_never_signed_the_roll() {
    bounded(2, [0, 1, 2], || {
        let value = hot(Plain::new(0));
        race(|| read(&value), || (1..=2).for_each(|n| value.set_value(Plain::new(n)))).0
    });
}

#[test]
fn a_hot_read_sees_the_whole_of_a_value_that_another_thread_heated() {
    bounded(1, [0, 1], || {
        // The write must replace a state that is not hot, or its barrier would carry the value.
        let _earlier = hot(Plain::new(0));
        let value = AsyncValue::new(Plain::new(0));
        let write_and_heat = || {
            value.set_value(Plain::new(1));
            read_often(&value, READS_TO_HEAT);
        };
        race(|| read(&value), write_and_heat).0
    });
}

#[test]
fn a_value_turns_hot_as_it_is_replaced() {
    bounded(3, [(0, 0), (0, 1), (1, 1)], || {
        let _earlier = hot(Plain::new(0));
        let value = AsyncValue::new(Plain::new(0));
        read_often(&value, READS_TO_HEAT - 1);
        race(|| (read(&value), read(&value)), || value.set_value(Plain::new(1))).0
    });
}

#[test]
fn a_first_read_is_respected_by_writes_that_expect_no_reader() {
    bounded(3, [0, 1, 2], || {
        let value = AsyncValue::new(Plain::new(0));
        race(|| read(&value), || (1..=2).for_each(|n| value.set_value(Plain::new(n)))).0
    });
}

/// The next write of this value renews its roll, which has this thread on it.
fn due_for_renewal() -> AsyncValue<Plain> {
    let value = AsyncValue::new(Plain::new(0));
    for _ in 0..SCANS_PER_ROLL {
        read(&value);
        value.set_value(Plain::new(0));
    }
    value
}

#[test]
fn a_reader_stays_on_a_roll_that_is_renewed() {
    bounded(3, [0, 1, 2], || {
        let value = due_for_renewal();
        race(|| read(&value), || (1..=2).for_each(|n| value.set_value(Plain::new(n)))).0
    });
}

/// The second write uses the first node's address again, so only the roll shows that time passed.
#[test]
fn a_reader_notices_that_it_was_struck_off_the_roll() {
    bounded(3, [0, 1, 2, 3], || {
        let value = due_for_renewal();
        let writer = || {
            value.set_value(Plain::new(1));
            read(&value);
            (2..=3).for_each(|n| value.set_value(Plain::new(n)));
        };
        race(|| read(&value), writer).0
    });
}

/// Both threads are in one group, so the roll's groups can come back to what the reader saw.
#[test]
fn a_reader_is_not_misled_by_another_of_its_group_signing_again() {
    bounded(4, [0, 1, 2], || {
        loom::stop_exploring();
        let (value, other) = (due_for_renewal(), AsyncValue::new(Plain::new(0)));
        let signals = Rc::new((Notify::new(), Notify::new()));
        let fills_the_block = thread::spawn({
            let signals = Rc::clone(&signals);
            move || {
                read(&other);
                signals.0.notify();
                signals.1.wait();
            }
        });
        signals.0.wait();
        loom::explore();
        let reader = thread::spawn({
            let value = value.clone();
            move || read(&value)
        });
        (1..=2).for_each(|n| value.set_value(Plain::new(n)));
        read(&value);
        let seen = reader.join().unwrap();
        loom::stop_exploring();
        signals.1.notify();
        fills_the_block.join().unwrap();
        seen
    });
}
