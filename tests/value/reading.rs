//! Readers never wait, never hold up a writer, and never see freed memory.

use std::cell::RefCell;
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use tercet::{AsyncValue, State};

use crate::progress;
use crate::support::allocator::measure;
use crate::support::{Census, Counted, OnDrop, watchdog};

#[test]
fn a_guard_keeps_its_state_while_this_thread_and_another_write() {
    watchdog(|| {
        let value = AsyncValue::new(String::from("first"));
        let guard = value.read();
        value.set_value("second".into());
        thread::scope(|scope| drop(scope.spawn(|| value.set_value("third".into()))));
        assert_eq!((guard.value().unwrap().as_str(), guard.version()), ("first", 0));
        assert_eq!((value.read().value().unwrap().as_str(), value.read().version()), ("third", 2));
    });
}

#[test]
fn the_accessors_agree_in_each_state() {
    let value = AsyncValue::new(1);
    let state = value.read();
    assert!(matches!(state.state(), State::Value(1)) && matches!(state.result(), Some(Ok(1))));
    assert!(state.error().is_none() && state.progress().is_none());

    let completion = value.start(progress()).unwrap();
    let state = value.read();
    assert_eq!(state.progress().unwrap().message(), "working");
    assert!(state.result().is_none() && state.value().is_none() && state.last_value() == Some(&1));

    completion.complete(Err("no".into()));
    let state = value.snapshot();
    assert_eq!(state.error().unwrap().to_string(), "no");
    assert!(matches!(state.state(), State::Error(_)) && state.last_value() == Some(&1));
}

#[test]
fn reads_do_not_allocate() {
    let value = AsyncValue::new(1);
    let mut reader = value.reader();
    let (sum, usage) = measure(|| {
        let guards = [(); 20].map(|()| value.read());
        let sum: i32 = guards.iter().filter_map(|guard| guard.value()).sum();
        sum + value.snapshot().value().unwrap() + reader.read().value().unwrap()
    });
    assert_eq!((sum, usage.allocations), (22, 0));
}

#[test]
fn a_thread_may_hold_any_number_of_guards() {
    let census = Census::new();
    let value = AsyncValue::new(census.make(0));
    let hold_and_replace = |n: usize| {
        let guard = value.read();
        value.set_value(census.make(n + 1));
        guard
    };
    let guards: Vec<_> = (0..100).map(hold_and_replace).collect();
    assert!(guards.iter().map(|guard| guard.value().unwrap().get()).eq(0..100));
    assert_eq!(census.alive(), 101);
    drop(guards);
    value.set_value(census.make(0));
    assert_eq!(census.alive(), 1);
}

#[test]
fn one_reader_and_two_writers_drop_each_payload_once() {
    for guards_held in [0, 10] {
        let census = Census::new();
        let (value, other) = (AsyncValue::new(census.make(0)), AsyncValue::new(()));
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                let _slots: Vec<_> = (0..guards_held).map(|_| other.read()).collect();
                while !done.load(SeqCst) {
                    assert!(value.read().value().unwrap().get() < 20_000);
                }
            });
            let _done = OnDrop(|| done.store(true, SeqCst));
            let write = || (0..20_000).for_each(|n| value.set_value(census.make(n)));
            [scope.spawn(write), scope.spawn(write)]
                .into_iter()
                .for_each(|writer| writer.join().unwrap());
        });
        drop(value);
        assert_eq!((census.alive(), census.dropped()), (0, 40_001));
    }
}

#[test]
fn many_threads_hold_guards_at_once() {
    watchdog(|| {
        let census = Census::new();
        let value = AsyncValue::new(census.make(0));
        let (holding, replaced) = (Barrier::new(2), Barrier::new(51));
        thread::scope(|scope| {
            for n in 0..50 {
                let (value, holding, replaced) = (&value, &holding, &replaced);
                scope.spawn(move || {
                    let guard = value.read();
                    holding.wait();
                    replaced.wait();
                    assert_eq!(guard.value().unwrap().get(), n);
                });
                holding.wait();
                value.set_value(census.make(n + 1));
            }
            let alive = census.alive();
            replaced.wait();
            assert_eq!(alive, 51);
        });
    });
}

#[test]
fn a_guard_outlives_the_thread_that_made_it() {
    let census = Census::new();
    let value = AsyncValue::new(census.make(0));
    let on_new_thread = || thread::scope(|scope| scope.spawn(|| value.read()).join().unwrap());
    let first = on_new_thread();
    value.set_value(census.make(1));
    // This thread is likely to inherit the first one's slots.
    let second = on_new_thread();
    value.set_value(census.make(2));
    assert_eq!([first, second].map(|guard| guard.value().unwrap().get()), [0, 1]);
}

#[test]
fn a_thread_locals_destructor_may_use_a_value() {
    thread_local! {
        static BEFORE: RefCell<Option<Box<dyn Send>>> = const { RefCell::new(None) };
        static AFTER: RefCell<Option<Box<dyn Send>>> = const { RefCell::new(None) };
    }
    watchdog(|| {
        let value = AsyncValue::new(0);
        let _subscription = value.subscribe(|_| {});
        let at_exit = |value: AsyncValue<i32>| {
            Some(Box::new(OnDrop(move || {
                let guard = value.read();
                value.update(|n| n + 1);
                value.wait_changed(guard.version());
            })) as _)
        };
        let shared = value.clone();
        let thread = thread::spawn(move || {
            // One of them is destroyed before the kit's own thread-locals, and one after.
            BEFORE.set(at_exit(shared.clone()));
            shared.wait_for(|_| true);
            AFTER.set(at_exit(shared));
        });
        thread.join().unwrap();
        assert_eq!(value.read().value(), Some(&2));
    });
}

#[test]
fn updates_are_atomic() {
    let value = AsyncValue::new(0);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..5000).for_each(|_| assert!(value.update(|n| n + 1))));
        }
    });
    assert_eq!((value.read().value(), value.read().version()), (Some(&20_000), 20_000));
}

#[test]
fn an_update_is_retried_on_the_write_that_got_in_first() {
    let value = AsyncValue::new(1);
    let mut seen = Vec::new();
    assert!(value.update(|&n| {
        seen.push(n);
        if n == 1 {
            value.set_value(10);
        }
        n + 1
    }));
    assert_eq!((seen, value.read().value()), (vec![1, 10], Some(&11)));
}

#[test]
fn the_exit_of_another_reader_leaves_this_threads_guards_watched() {
    let census = Census::new();
    let value = AsyncValue::new(census.make(0));
    // Each of these threads reads, outlives the next, and only then takes its guard.
    fn nest(value: &AsyncValue<Counted>, census: &Census, depth: usize) {
        drop(value.read());
        if depth > 0 {
            thread::scope(|scope| scope.spawn(|| nest(value, census, depth - 1)).join().unwrap());
        }
        let _guard = value.read();
        value.set_value(census.make(depth));
        assert_eq!(census.alive(), 2);
    }
    nest(&value, &census, 20);
}
