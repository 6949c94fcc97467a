//! Listeners: order, re-entry, and overlapping writers.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread;

use tercet::policy::Record;
use tercet::{AsyncValue, Snapshot, Subscription, ThreadPool, Violation};

use crate::progress;
use crate::support::{Census, Gate, Manual, OnDrop, watchdog};

fn versions<T: Send + Sync + 'static>(value: &AsyncValue<T>) -> (Subscription, Receiver<u64>) {
    let (sender, heard) = mpsc::channel();
    (value.subscribe(move |state| sender.send(state.version()).unwrap()), heard)
}

#[test]
fn a_late_listener_and_a_last_write_are_both_heard() {
    let value = AsyncValue::new(0);
    value.set_value(1);
    let (_subscription, heard) = versions(&value);
    thread::spawn(move || value.set_value(2)).join().unwrap();
    assert!(heard.iter().eq([1, 2]));
}

#[test]
fn listeners_are_let_go_after_the_last_run() {
    let (value, completion) = AsyncValue::pending(progress());
    let (subscription, heard) = versions(&value);
    subscription.detach();
    let _reader = value.reader();
    drop(value);
    completion.complete(Ok(1));
    assert!(heard.try_iter().eq([0, 1]));
    assert_eq!(heard.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[test]
fn a_listener_removes_itself_and_adds_another() {
    let value = AsyncValue::new(0);
    let log = Arc::new(Mutex::new(Vec::new()));
    let logger = |name: &'static str| {
        let log = Arc::clone(&log);
        move |state: &Snapshot<i32>| log.lock().unwrap().push(format!("{name}{}", state.version()))
    };
    let own = Arc::new(Mutex::new(None));
    let (log_a, mut fourth) = (logger("a"), Some((value.clone(), logger("d"), Arc::clone(&own))));
    *own.lock().unwrap() = Some(value.subscribe(move |state| {
        if let Some((value, log_d, own)) = fourth.take_if(|_| state.version() == 1) {
            own.lock().unwrap().take();
            value.subscribe(log_d).detach();
        }
        log_a(state);
    }));
    let _others = [value.subscribe(logger("b")), value.subscribe(logger("c"))];
    value.set_value(1);
    value.set_value(2);
    assert_eq!(log.lock().unwrap().join(" "), "a0 b0 c0 a1 b1 c1 d1 b2 c2 d2");
}

#[test]
fn a_listeners_writes_reach_everyone_in_order_on_a_flat_stack() {
    watchdog(|| {
        let value = AsyncValue::new(0);
        let (_before, before) = versions(&value);
        let writer = value.clone();
        let _writer = value.subscribe(move |state| match state.value() {
            Some(1) => (2..=5).for_each(|n| writer.set_value(n)),
            Some(&n @ 5..50_000) => writer.set_value(n + 1),
            _ => {}
        });
        let (_after, after) = versions(&value);
        value.set_value(1);
        assert!(before.try_iter().eq(0..=50_000) && after.try_iter().eq(0..=50_000));
    });
}

#[test]
fn overlapping_writers_give_rising_versions_and_the_last() {
    watchdog(|| {
        let value = AsyncValue::new(0);
        let listeners = thread::scope(|scope| {
            (0..3).for_each(|_| drop(scope.spawn(|| (0..2000).for_each(|n| value.set_value(n)))));
            [(); 3].map(|()| versions(&value))
        });
        for (_subscription, heard) in listeners {
            let heard: Vec<_> = heard.try_iter().collect();
            assert!(heard.is_sorted_by(|earlier, later| earlier < later));
            assert_eq!(heard.last(), Some(&6000));
        }
    });
}

#[test]
fn nobody_delivers_for_ever_for_a_writer_that_runs_flat_out() {
    watchdog(|| {
        let (value, done) = (AsyncValue::new(0), AtomicBool::new(false));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(SeqCst) {
                    value.set_value(0);
                }
            });
            let _done = OnDrop(|| done.store(true, SeqCst));
            // A call returns only after another write, so its backlog is never empty.
            let watched = value.clone();
            let _subscription = value.subscribe(move |state| {
                watched.wait_changed_timeout(state.version(), std::time::Duration::from_millis(5));
            });
            let before = value.read().version();
            value.set_value(1);
            assert!(value.read().version() > before);
        });
    });
}

#[test]
fn a_blocked_listener_holds_up_no_writer_and_keeps_no_history() {
    watchdog(|| {
        let (census, entered, release) = (Census::new(), Gate::new(), Gate::new());
        let value = AsyncValue::new(census.make(0));
        let (sender, heard) = mpsc::channel();
        let gates = (entered.clone(), release.clone());
        let _subscription = value.subscribe(move |state| {
            sender.send(state.version()).unwrap();
            if state.version() == 1 {
                gates.0.open();
                gates.1.wait();
            }
        });
        thread::scope(|scope| {
            scope.spawn(|| value.set_value(census.make(1)));
            entered.wait();
            (2..=10_000).for_each(|n| value.set_value(census.make(n)));
            let alive = census.alive();
            release.open();
            assert_eq!(alive, 2);
        });
        assert!(heard.try_iter().eq([0, 1, 10_000]));
    });
}

#[test]
fn unsubscribing_during_a_call_on_another_thread_does_not_block() {
    watchdog(|| {
        let (value, entered, release) = (AsyncValue::new(0), Gate::new(), Gate::new());
        let (sender, heard) = mpsc::channel();
        let gates = (entered.clone(), release.clone());
        let subscription = value.subscribe(move |state| {
            if state.version() > 0 {
                gates.0.open();
                gates.1.wait();
                sender.send(state.version()).unwrap();
            }
        });
        thread::scope(|scope| {
            scope.spawn(|| value.set_value(1));
            entered.wait();
            drop(subscription);
            value.set_value(2);
            release.open();
        });
        assert!(heard.iter().eq([1]));
    });
}

#[test]
fn two_values_that_mirror_each_other_do_not_deadlock() {
    watchdog(|| {
        let (left, right) = (AsyncValue::new(0), AsyncValue::new(0));
        let mirror = |from: &AsyncValue<i32>, to: AsyncValue<i32>| {
            from.subscribe(move |state| {
                if state.value() > to.read().value() {
                    to.update(|&old| old.max(*state.value().unwrap()));
                }
            })
        };
        let _mirrors = [mirror(&left, right.clone()), mirror(&right, left.clone())];
        thread::scope(|scope| {
            for value in [&left, &right] {
                scope.spawn(|| (0..500).for_each(|_| assert!(value.update(|n| n + 1))));
            }
        });
        assert_eq!(left.read().value(), right.read().value());
    });
}

#[test]
fn a_listener_that_waits_for_another_threads_writes_delays_none_of_them() {
    watchdog(|| {
        let (value, (sender, calls)) = (AsyncValue::new(0), mpsc::channel());
        let same = value.clone();
        let _subscription = value.subscribe(move |state| {
            sender.send((state.version(), thread::current().id())).unwrap();
            // Were each write to wait even a second, the watchdog would end this.
            if (1..1000).contains(&state.version()) {
                thread::scope(|scope| {
                    drop(scope.spawn(|| (0..1000).for_each(|n| same.set_value(n))))
                });
            }
        });
        value.set_value(1);
        let here = thread::current().id();
        assert!(calls.try_iter().eq([(0, here), (1, here), (1001, here)]));
    });
}

#[test]
fn a_thread_that_has_long_delivered_for_others_is_relieved_by_the_next_write() {
    watchdog(|| {
        let (value, first_has_returned) = (AsyncValue::new(0), Gate::new());
        let (same, writer) = (value.clone(), thread::current().id());
        let _subscription = value.subscribe(move |state| {
            // On the first thread each call outlasts a write, so its backlog is never empty.
            if thread::current().id() != writer {
                same.wait_changed(state.version() + 1);
            }
        });
        thread::scope(|scope| {
            scope.spawn(|| {
                value.set_value(1);
                first_has_returned.open();
            });
            while !first_has_returned.is_open() {
                value.set_value(2);
            }
        });
    });
}

#[test]
fn a_listener_that_falls_behind_still_hears_the_newest_outcome_before_a_run() {
    watchdog(|| {
        let (value, (sender, heard)) = (AsyncValue::new(0), mpsc::channel());
        let (same, (keep, _runs)) = (value.clone(), mpsc::channel());
        let _subscription = value.subscribe(move |state| {
            sender.send(state.value().copied()).unwrap();
            if state.version() == 1 {
                let runs = || {
                    (2..5).for_each(|n| assert!(same.restart(progress()).complete(Ok(n))));
                    keep.send([same.restart(progress()), same.restart(progress())]).unwrap();
                };
                thread::scope(|scope| drop(scope.spawn(runs)));
            }
        });
        value.set_value(1);
        assert!(heard.try_iter().eq([Some(0), Some(1), Some(4), None]));
    });
}

#[test]
fn a_wait_for_the_run_whose_start_is_being_heard_is_refused() {
    type Wait = fn(&AsyncValue<u8>);
    let waits: [Wait; 6] = [
        |value| drop(value.stop_and_wait()),
        |value| drop(value.wait()),
        |value| drop(value.map(|&n| n).wait()),
        |value| drop(value.wait_for(|state| !state.is_in_progress())),
        |value| _ = value.read().is_in_progress().then(|| value.wait_changed(1)),
        |value| _ = value.read().is_in_progress().then(|| value.reader().changed()),
    ];
    for wait in waits {
        watchdog(move || {
            let record = Record::new();
            let value = AsyncValue::builder().policy(record.clone()).value(0);
            let same = value.clone();
            let _subscription = value.subscribe(move |_| wait(&same));
            value.run(progress(), |_| Ok(1)).unwrap();
            assert_eq!(value.wait().value(), Some(&1));
            let reports = record.take();
            assert!(reports[0].to_string().contains("cannot wait for the run"), "{reports:?}");
        });
    }
}

#[test]
fn a_chain_of_listeners_that_write_uses_no_stack_for_its_length() {
    watchdog(|| {
        let values: Vec<_> = (0..20_000).map(|_| AsyncValue::new(0)).collect();
        for pair in values.windows(2) {
            let next = pair[1].clone();
            pair[0]
                .subscribe(move |state| _ = next.set_if_changed(*state.value().unwrap()))
                .detach();
        }
        values[0].set_value(7);
        assert_eq!(values.last().unwrap().read().value(), Some(&7));
        // Each value is now kept only by the listener of the one before.
        let last = values.last().unwrap().reader();
        values.into_iter().rev().for_each(drop);
        assert!(last.clone().changed().is_none());
    });
}

#[test]
fn very_many_listeners_come_and_go() {
    watchdog(|| {
        let (value, (sender, heard)) = (AsyncValue::new(0), mpsc::channel());
        let subscribe = |_| {
            let sender = sender.clone();
            value.subscribe(move |_| sender.send(()).unwrap())
        };
        let subscriptions: Vec<_> = (0..200_000).map(subscribe).collect();
        value.set_value(1);
        drop(subscriptions);
        value.set_value(2);
        assert_eq!(heard.try_iter().count(), 400_000);
    });
}

#[test]
fn a_listener_on_an_executor_skips_to_the_newest_and_stops_when_unsubscribed() {
    let (value, executor, (sender, heard)) = (AsyncValue::new(0), Manual::new(), mpsc::channel());
    let listener = move |state: &Snapshot<i32>| sender.send(state.version()).unwrap();
    let subscription = value.subscribe_on(executor.clone(), listener);
    (1..=3).for_each(|n| value.set_value(n));
    assert_eq!(heard.try_recv(), Err(mpsc::TryRecvError::Empty));
    executor.run_all();
    value.set_value(4);
    drop(subscription);
    executor.run_all();
    assert!(heard.iter().eq([3]));
}

#[test]
fn a_detached_listener_on_an_executor_hears_the_last_state_and_survives_a_panic() {
    let (record, executor, (sender, heard)) = (Record::new(), Manual::new(), mpsc::channel());
    let value = AsyncValue::builder().policy(record.clone()).value(0);
    let listener = move |state: &Snapshot<i32>| sender.send(12 / state.value().unwrap()).unwrap();
    value.subscribe_on(executor.clone(), listener).detach();
    executor.run_all();
    value.set_value(4);
    drop(value);
    executor.run_all();
    assert!(heard.iter().eq([3]));
    assert!(matches!(record.take()[..], [Violation::ListenerPanicked { .. }]));
}

#[test]
fn a_listener_on_a_full_pool_delays_no_write() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).queue_limit(1).build();
        let (release, value, (sender, heard)) = (Gate::new(), AsyncValue::new(0), mpsc::channel());
        for gate in [release.clone(), release.clone()] {
            pool.start(move || gate.wait());
        }
        let listener = move |state: &Snapshot<i32>| sender.send(state.version()).unwrap();
        let _subscription = value.subscribe_on(pool.clone(), listener);
        (1..=100).for_each(|n| value.set_value(n));
        release.open();
        assert_eq!(heard.recv(), Ok(100));
    });
}

#[test]
fn an_idle_listener_is_let_go_with_the_last_writer_while_another_is_busy() {
    watchdog(|| {
        let (value, completion) = AsyncValue::pending(progress());
        let (_first, heard) = versions(&value);
        let (entered, release) = (Gate::new(), Gate::new());
        let gates = (entered.clone(), release.clone());
        let _second = value.subscribe(move |state| {
            if state.version() == 1 {
                gates.0.open();
                gates.1.wait();
            }
        });
        thread::scope(|scope| {
            scope.spawn(|| completion.complete(Ok(1)));
            entered.wait();
            drop(value);
            let heard = [(); 3].map(|()| heard.try_recv());
            release.open();
            assert_eq!(heard, [Ok(0), Ok(1), Err(mpsc::TryRecvError::Disconnected)]);
        });
    });
}
