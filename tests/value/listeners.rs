//! Listeners: order, re-entry, and overlapping writers.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread;

use tercet::{AsyncValue, Subscription};

use crate::progress;
use crate::support::{Census, Gate, OnDrop, eventually, watchdog};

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
        move |state: &tercet::Snapshot<i32>| {
            log.lock().unwrap().push(format!("{name}{}", state.version()))
        }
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

/// Another thread writes version 1, and its listener stays in each call until this thread has made
/// the next write. Returns whether the last of this thread's `writes` was delivered on this thread.
fn inherits_the_delivery(writes: u64, outlast_first_write: bool) -> bool {
    let (value, first_write_returned) = (AsyncValue::new(0), Gate::new());
    let (sender, calls) = mpsc::channel();
    let (same, gate) = (value.clone(), first_write_returned.clone());
    let _subscription = value.subscribe(move |state| {
        sender.send(thread::current().id()).unwrap();
        if state.version() == 1 && outlast_first_write {
            gate.wait();
        } else if (1..=writes).contains(&state.version()) {
            // Unlike a read, this returns only once the write has been queued for the listeners.
            same.wait_changed(state.version());
        }
    });
    calls.recv().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| value.set_value(1));
        for _ in 0..writes {
            calls.recv().unwrap();
            value.set_value(2);
            first_write_returned.open();
        }
    });
    calls.recv().unwrap() == thread::current().id()
}

// A writer waits only so long for a call, so on a busy machine these may need several tries.
#[test]
fn a_writer_inherits_the_delivery_from_the_call_in_progress() {
    eventually(|| inherits_the_delivery(1, false));
}

#[test]
fn one_call_that_outlasts_a_writer_does_not_end_inheriting() {
    eventually(|| inherits_the_delivery(2, true));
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
