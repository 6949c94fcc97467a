//! The snapshot cell: reads against writes, reclamation, and the registry of hazard slots.

use std::cell::{Cell, RefCell};
use std::ptr;
use std::rc::Rc;

use loom::sync::Notify;
use tercet::{AsyncValue, ReadGuard, Semaphore};
use tercet_loom_tests::{
    Journal, LONG, Plain, Recycled, Tally, bounded, exhaustive, race, race3, thread,
};

fn number(guard: &ReadGuard<'_, Plain>) -> usize {
    guard.value().unwrap().get()
}

fn read(value: &AsyncValue<Plain>) -> usize {
    number(&value.read())
}

/// Runs `model` while this thread and another lease the whole first block of the registry.
fn with_a_full_block<R>(value: &AsyncValue<Plain>, model: impl FnOnce() -> R) -> R {
    loom::stop_exploring();
    read(value);
    let signals = Rc::new((Notify::new(), Notify::new()));
    let tenant = thread::spawn({
        let (value, signals) = (value.clone(), Rc::clone(&signals));
        move || {
            read(&value);
            drop(value);
            signals.0.notify();
            signals.1.wait();
        }
    });
    signals.0.wait();
    loom::explore();
    let outcome = model();
    loom::stop_exploring();
    signals.1.notify();
    tenant.join().unwrap();
    outcome
}

#[test]
fn a_write_frees_the_old_value_unless_a_read_holds_it() {
    // A read that announced the old value and then lost its second check also delays the drop.
    exhaustive([(0, 0), (0, 1), (1, 0), (1, 1)], || {
        let drops = Tally::default();
        let value = AsyncValue::new(Plain::counted(0, &drops));
        let (seen, ()) = race(|| read(&value), || value.set_value(Plain::counted(1, &drops)));
        let dropped_at_once = drops.get();
        value.set_value(Plain::new(2));
        assert_eq!(drops.get(), 2, "the next write frees whatever is left");
        (seen, dropped_at_once)
    });
}

#[test]
fn successive_reads_never_go_back() {
    exhaustive([(0, 0), (0, 1), (1, 1)], || {
        let value = AsyncValue::new(Plain::new(0));
        race(|| (read(&value), read(&value)), || value.set_value(Plain::new(1))).0
    });
}

#[test]
fn a_read_survives_its_allocation_being_filled_again() {
    bounded(4, [(0, true), (1, false), (2, false), (2, true)], || {
        let value = AsyncValue::new(Plain::new(0));
        let address = |guard: &ReadGuard<'_, Plain>| ptr::from_ref(guard.value().unwrap()).addr();
        let first = address(&value.read());
        let reader = || {
            let guard = value.read();
            assert_eq!(number(&guard) as u64, guard.version());
            (number(&guard), address(&guard) == first)
        };
        race(reader, || (1..=2).for_each(|n| value.set_value(Plain::new(n)))).0
    });
}

#[test]
fn a_read_never_gets_another_cells_value_at_a_reused_address() {
    exhaustive([(0, false), (0, true), (1, false), (1, true)], || {
        let make = |number| Recycled(Plain::new(number));
        let address = |value: &AsyncValue<Recycled<Plain>>| {
            ptr::from_ref(value.read().value().unwrap()).addr()
        };
        let (ours, theirs) = (AsyncValue::new(make(0)), AsyncValue::new(make(10)));
        let first = address(&ours);
        let writer = || {
            ours.set_value(make(1));
            theirs.set_value(make(11));
        };
        let (seen, ()) = race(|| ours.read().value().unwrap().0.get(), writer);
        (seen, address(&theirs) == first)
    });
}

#[test]
fn a_guard_past_the_last_slot_counts_a_reference() {
    exhaustive([0, 1], || {
        let drops = Tally::default();
        let (filler, value) = (AsyncValue::new(()), AsyncValue::new(Plain::counted(0, &drops)));
        let reader = || {
            let _slot = filler.read();
            read(&value)
        };
        let (seen, ()) = race(reader, || value.set_value(Plain::counted(1, &drops)));
        drop(value);
        assert_eq!(drops.get(), 2);
        seen
    });
}

#[test]
fn a_snapshot_taken_from_a_guard_outlives_it() {
    exhaustive([0, 1], || {
        let value = AsyncValue::new(Plain::new(0));
        let reader = || {
            let snapshot = value.read().snapshot();
            snapshot.value().unwrap().get()
        };
        race(reader, || value.set_value(Plain::new(1))).0
    });
}

#[test]
fn a_write_frees_a_value_only_after_its_last_snapshot() {
    exhaustive([0, 1], || {
        let drops = Tally::default();
        let value = AsyncValue::new(Plain::counted(0, &drops));
        let snapshot = value.snapshot();
        let holder = move || assert_eq!(snapshot.value().unwrap().get(), 0);
        let writer = || {
            value.set_value(Plain::new(1));
            drops.get()
        };
        let ((), dropped_by_then) = race(holder, writer);
        assert_eq!(drops.get(), 1);
        dropped_by_then
    });
}

#[test]
fn the_last_of_two_snapshots_frees_the_value() {
    exhaustive([(0, 1), (1, 0)], || {
        let drops = Tally::default();
        let first = AsyncValue::new(Plain::counted(0, &drops)).snapshot();
        let second = first.clone();
        let finish = |snapshot: tercet::Snapshot<Plain>| {
            assert_eq!(snapshot.value().unwrap().get(), 0);
            drop(snapshot);
            drops.get()
        };
        race(|| finish(first), || finish(second))
    });
}

#[test]
fn a_reader_follows_writes() {
    exhaustive([(0, 0), (0, 1), (1, 1)], || {
        let value = AsyncValue::new(Plain::new(0));
        let mut reader = value.reader();
        let mut next = || reader.read().value().unwrap().get();
        let (seen, ()) = race(|| (next(), next()), || value.set_value(Plain::new(1)));
        assert_eq!(next(), 1);
        seen
    });
}

#[test]
fn two_writers_keep_what_a_guard_holds() {
    exhaustive([1, 2], || {
        let drops = Tally::default();
        let value = AsyncValue::new(Plain::counted(0, &drops));
        let guard = value.read();
        let write = |number| value.set_value(Plain::counted(number, &drops));
        race(|| write(1), || write(2));
        assert_eq!((number(&guard), drops.get()), (0, 1));
        read(&value)
    });
}

#[test]
fn a_guard_is_dropped_on_another_thread_while_its_own_reads_on() {
    exhaustive([0, 1], || {
        let (value, other) = (AsyncValue::new(Plain::new(0)), AsyncValue::new(()));
        let drops = Tally::default();
        value.set_value(Plain::counted(1, &drops));
        let guard = value.read();
        race3(
            || drop(other.read()),
            move || assert_eq!(number(&guard), 1),
            || value.set_value(Plain::new(2)),
        );
        drops.get()
    });
}

#[test]
fn a_guard_outlives_its_thread_and_the_next_tenant_of_its_record() {
    exhaustive([0], || {
        let drops = Tally::default();
        let (value, other) = (AsyncValue::new(Plain::counted(0, &drops)), AsyncValue::new(()));
        let ((), guard, ()) = race3(|| (), || value.read(), || drop(other.read()));
        value.set_value(Plain::new(1));
        assert_eq!(drops.get(), 0);
        number(&guard)
    });
}

#[test]
fn a_thread_locals_destructor_reads_through_a_brief_lease() {
    struct ReadsOnDrop(AsyncValue<Plain>, Journal<usize>, Rc<Notify>);
    impl Drop for ReadsOnDrop {
        fn drop(&mut self) {
            self.1.push(read(&self.0));
            self.2.notify();
        }
    }
    loom::thread_local!(static LAST_WORDS: RefCell<Option<ReadsOnDrop>> = RefCell::new(None));

    exhaustive([vec![0], vec![1]], || {
        let (value, seen) = (AsyncValue::new(Plain::new(0)), Journal::default());
        let done = Rc::new(Notify::new());
        let last_words = ReadsOnDrop(value.clone(), seen.clone(), Rc::clone(&done));
        thread::spawn(move || {
            // This lets the shim notice the thread's exit. A read would too, but loom runs
            // destructors in a random order, so there must be no lease to drop beside ours.
            assert!(Semaphore::new(0).try_acquire_for(1, LONG).is_none());
            LAST_WORDS.with(|kept| kept.replace(Some(last_words)));
        });
        value.set_value(Plain::new(1));
        done.wait();
        seen.take()
    });
}

#[test]
fn a_write_finds_a_reader_in_a_block_that_is_being_added() {
    exhaustive([0, 1], || {
        let value = AsyncValue::new(Plain::new(0));
        with_a_full_block(&value, || {
            let seen = Cell::new(None);
            race3(|| (), || seen.set(Some(read(&value))), || value.set_value(Plain::new(1)));
            seen.get().unwrap()
        })
    });
}

#[test]
fn two_threads_add_a_block_at_once() {
    bounded(3, [(0, 0)], || {
        let drops = Tally::default();
        let value = AsyncValue::new(Plain::counted(0, &drops));
        with_a_full_block(&value, || {
            let ((), first, second) = race3(|| (), || value.read(), || value.read());
            value.set_value(Plain::new(1));
            let seen = number(&first);
            drop(first);
            value.set_value(Plain::new(2));
            assert_eq!(drops.get(), 0);
            (seen, number(&second))
        })
    });
}
