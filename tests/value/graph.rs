//! Derived values as a whole: consistency, depth, and other threads' rounds.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use futures_lite::StreamExt;
use tercet::{AsyncValue, Fault, Subscription};

use crate::progress;
use crate::support::{Census, Gate, OnDrop, Poller, watchdog};

fn values(value: &AsyncValue<u64>) -> (Subscription, Receiver<Option<u64>>) {
    let (sender, heard) = mpsc::channel();
    (value.subscribe(move |state| sender.send(state.value().copied()).unwrap()), heard)
}

/// `source` itself, through a closure that is held when it is given `n`.
struct Held {
    value: AsyncValue<u64>,
    entered: Gate,
    release: Gate,
}

impl Held {
    fn at(n: u64, source: &AsyncValue<u64>) -> Self {
        let (entered, release) = (Gate::new(), Gate::new());
        let gates = (entered.clone(), release.clone());
        let value = source.map(move |&input| {
            if input == n {
                gates.0.open();
                gates.1.wait();
            }
            input
        });
        Self { value, entered, release }
    }

    /// Calls `meanwhile` while another thread's `write` is held in the closure.
    fn during<R>(&self, write: impl FnOnce() + Send, meanwhile: impl FnOnce() -> R) -> R {
        thread::scope(|scope| {
            scope.spawn(write);
            self.entered.wait();
            let _release = OnDrop(|| self.release.open());
            meanwhile()
        })
    }
}

#[test]
fn a_diamond_shows_only_states_that_were_true() {
    let a = AsyncValue::new(1);
    let top = a.map(|n| n * 10).combine(&a.map(|n| n * 100), |b, c| b + c);
    let (_subscription, heard) = values(&top);
    a.set_value(2);
    a.start(progress()).unwrap().complete(Ok(3));
    a.set_error("gone");
    assert!(heard.try_iter().eq([Some(110), Some(220), None, Some(330), None]));
}

#[test]
fn stacked_diamonds_change_once_for_one_write() {
    let a = AsyncValue::new(1_u64);
    let diamond =
        |below: AsyncValue<u64>, _| below.map(|&n| n).combine(&below.map(|&n| n), u64_sum);
    let top = (0..40).fold(a.clone(), diamond);
    a.set_value(2);
    assert_eq!((top.read().version(), top.read().value()), (1, Some(&(2 << 40))));
}

fn u64_sum(a: &u64, b: &u64) -> u64 {
    a + b
}

#[test]
fn a_long_chain_is_built_written_and_dropped_from_either_end_on_a_small_stack() {
    let test = || {
        for source_first in [false, true] {
            let (census, source) = (Census::new(), AsyncValue::new(0));
            let link = |below: AsyncValue<u64>, _| {
                let captured = census.make(1);
                below.map(move |n| n + captured.get() as u64)
            };
            let end = (0..100_000).fold(source.clone(), link);
            source.set_value(1);
            assert_eq!(end.wait().value(), Some(&100_001));
            drop(if source_first { source } else { end });
            assert_eq!(census.alive(), 0);
        }
    };
    watchdog(move || thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join())
        .unwrap();
}

#[test]
fn very_many_sources_and_dependents_come_and_go() {
    watchdog(|| {
        let sources: Vec<_> = (0..50_000).map(|_| AsyncValue::new(1)).collect();
        let sum = AsyncValue::combine_all(&sources, |all| all.iter().copied().sum::<u64>());
        let fan: Vec<_> = (0..50_000).map(|n| sum.map(move |sum| sum + n)).collect();
        tercet::batch(|| sources.iter().for_each(|source| source.set_value(2)));
        assert!(fan.iter().zip(100_000..).all(|(leaf, n)| leaf.read().value() == Some(&n)));
        let mut last = fan[0].reader();
        drop((sources, sum, fan));
        assert!(last.changed().is_none());
    });
}

#[test]
fn listeners_hear_after_every_value_is_up_to_date_and_may_wait_on_them() {
    watchdog(|| {
        let (a, (sender, seen)) = (AsyncValue::new(1), mpsc::channel());
        let (slot, derived) = mpsc::channel::<AsyncValue<u64>>();
        let _subscription = a.subscribe(move |state| {
            if let Some(top) = state.value().and_then(|_| derived.try_iter().next()) {
                sender.send((top.read().value().copied(), top.wait().value().copied())).unwrap();
            }
        });
        let run = a.start(progress()).unwrap();
        slot.send(a.map(|n| n * 10).map(|n| n + 1)).unwrap();
        run.complete(Ok(2));
        assert_eq!(seen.try_recv(), Ok((Some(21), Some(21))));
    });
}

#[test]
fn a_listener_that_starts_the_next_run_hides_no_outcome() {
    let (a, first) = AsyncValue::<u64>::pending(progress());
    let (same, (keep, _runs)) = (a.clone(), mpsc::channel());
    let _restart = a.subscribe(move |state| {
        if !state.is_in_progress() {
            keep.send(same.restart(progress())).unwrap();
        }
    });
    let double = a.map(|n| n * 2);
    let mut wait = double.wait_async();
    first.complete(Ok(4));
    assert_eq!(Poller::new().ready(&mut wait).value(), Some(&8));
    assert!(double.read().is_in_progress() && double.read().last_value() == Some(&8));
}

#[test]
fn every_wait_that_follows_a_write_holds_until_another_threads_round_has_caught_up() {
    watchdog(|| {
        let (a, poller) = (AsyncValue::new(0), Poller::new());
        let held = Held::at(1, &a);
        let top = held.value.map(|n| n * 10);
        let mut reader = top.reader();
        let mut changes = None;
        let (mut wait, mut stop, mut wait_for, mut changed, mut read) = held.during(
            || a.set_value(1),
            || {
                a.set_value(2);
                assert_eq!(top.read().value(), Some(&0), "a read does not wait");
                assert!(top.wait_timeout(Duration::ZERO).is_none());
                assert!(poller.poll(&mut changes.insert(top.changes()).next()).is_pending());
                let any = top.wait_for_async(|_| true);
                let changed = top.wait_changed_async(0);
                (top.wait_async(), top.stop_and_wait_async(), any, changed, reader.changed_async())
            },
        );
        let states = [
            poller.ready(&mut wait),
            poller.ready(&mut stop),
            poller.ready(&mut wait_for),
            poller.ready(&mut changed),
            poller.ready(&mut read).unwrap(),
            poller.ready(&mut changes.unwrap().next()).unwrap(),
        ];
        assert_eq!(states.map(|state| state.value().copied()), [Some(20); 6]);
    });
}

#[test]
fn a_round_that_is_behind_skips_states_but_gives_each_waiter_its_own_outcome() {
    watchdog(|| {
        let (a, poller) = (AsyncValue::new(0), Poller::new());
        let held = Held::at(1, &a);
        let (_subscription, heard) = values(&held.value);
        let (mut first, second_run, mut second) = held.during(
            || a.set_value(1),
            || {
                a.set_value(2);
                let first_run = a.start(progress()).unwrap();
                let first = held.value.wait_async();
                first_run.complete(Ok(3));
                (first, a.start(progress()).unwrap(), held.value.wait_async())
            },
        );
        assert_eq!(poller.ready(&mut first).value(), Some(&3));
        assert!(poller.poll(&mut second).is_pending());
        second_run.complete(Ok(4));
        assert_eq!(poller.ready(&mut second).value(), Some(&4));
        assert!(heard.try_iter().eq([Some(0), Some(3), None, Some(4)]));
    });
}

#[test]
fn a_wait_ends_when_the_write_before_it_turns_out_to_change_nothing() {
    watchdog(|| {
        let a = AsyncValue::new(0);
        let held = Held::at(1, &a);
        let is_small = held.value.map(|&n| n < 10).distinct();
        let mut wait = held.during(|| a.set_value(1), || is_small.wait_async());
        assert_eq!(Poller::new().ready(&mut wait).version(), 0);
    });
}

#[test]
fn a_held_closure_delays_only_the_values_that_it_affects() {
    watchdog(|| {
        let [config, slow, quick] = [0; 3].map(AsyncValue::new);
        let held = Held::at(1, &slow.combine(&config, u64_sum));
        let reply = quick.combine(&config, u64_sum);
        held.during(
            || slow.set_value(1),
            || {
                quick.set_value(5);
                assert_eq!(reply.read().value(), Some(&5));
            },
        );
    });
}

#[test]
fn a_value_made_during_another_threads_round_starts_from_the_newest_sources() {
    watchdog(|| {
        let [a, b] = [0; 2].map(AsyncValue::new);
        let (held, idle) = (Held::at(1, &a), b.map(|&n| n));
        let make = || {
            a.set_value(2);
            let made = [a.map(|&n| n), a.combine(&a, u64_sum), held.value.combine(&idle, u64_sum)];
            assert_eq!(made.each_ref().map(|made| *made.read().value().unwrap()), [2, 4, 0]);
            made
        };
        let made = held.during(|| a.set_value(1), make);
        let states = made.map(|made| (made.read().version(), *made.read().value().unwrap()));
        assert_eq!(states, [(0, 2), (0, 4), (1, 2)]);
    });
}

#[test]
fn a_combination_of_values_that_are_being_recomputed_is_never_mixed() {
    watchdog(|| {
        let a = AsyncValue::new(0);
        let (early, late) = (a.map(|&n| n), Held::at(1, &a));
        let (sender, made) = mpsc::channel();
        thread::scope(|scope| {
            let make = || sender.send(early.combine(&late.value, |&a, &b| (a, b)).snapshot());
            let too_soon = late.during(
                || a.set_value(1),
                || (scope.spawn(make), made.recv_timeout(Duration::from_millis(100))).1,
            );
            assert!(too_soon.is_err());
        });
        let first = made.recv().unwrap();
        assert_eq!((first.version(), first.value()), (0, Some(&(1, 1))));
    });
}

#[test]
fn a_write_to_another_source_is_left_to_the_round_that_has_their_dependent() {
    watchdog(|| {
        let [a, b] = [0; 2].map(AsyncValue::new);
        let held = Held::at(1, &a.combine(&b, u64_sum));
        held.during(|| a.set_value(1), || b.set_value(10));
        assert_eq!(held.value.read().value(), Some(&11));
    });
}

#[test]
fn diamonds_stay_consistent_while_threads_write_and_build() {
    watchdog(|| {
        let ([a, b], done) = ([0_u64; 2].map(AsyncValue::new), AtomicBool::new(false));
        let diamond = || {
            let left = a.map(|&n| n).combine(&b, |&a, &b| (a, b));
            left.combine(&b.map(|&n| n).combine(&a, |&b, &a| (a, b)), |left, right| {
                assert_eq!(left, right);
                *left
            })
        };
        let (lasting, (sender, errors)) = (diamond(), mpsc::channel());
        let _subscription = lasting.subscribe(move |state| {
            state.error().into_iter().for_each(|error| sender.send(error.clone()).unwrap());
        });
        thread::scope(|scope| {
            for (source, pick) in [(&a, 0), (&b, 1)] {
                let (lasting, done) = (&lasting, &done);
                scope.spawn(move || {
                    for n in (1..).take_while(|_| !done.load(SeqCst)) {
                        source.set_value(n);
                        if n % 16 == 0 {
                            assert_eq!(<[u64; 2]>::from(*lasting.wait().value().unwrap())[pick], n);
                        }
                    }
                });
            }
            let _done = OnDrop(|| done.store(true, SeqCst));
            for _ in 0..500 {
                let new = diamond();
                assert!(new.read().value().is_some() && new.wait().value().is_some());
            }
        });
        assert_eq!(errors.try_iter().count(), 0);
        let last = (*a.read().value().unwrap(), *b.read().value().unwrap());
        assert_eq!(lasting.read().value(), Some(&last));
    });
}

#[test]
fn nobody_recomputes_for_ever_for_a_writer_that_runs_flat_out() {
    watchdog(|| {
        let (a, first_has_returned) = (AsyncValue::new(0), Gate::new());
        let (same, writer) = (a.clone(), thread::current().id());
        // On the first thread each call outlasts a write, so there is always another round.
        let _derived = a.map(move |_| {
            if thread::current().id() != writer {
                let version = same.read().version();
                same.wait_changed(version + 1);
            }
        });
        thread::scope(|scope| {
            scope.spawn(|| {
                a.set_value(1);
                first_has_returned.open();
            });
            while !first_has_returned.is_open() {
                a.set_value(2);
            }
        });
    });
}

#[test]
fn a_closure_may_write_build_drop_and_wait() {
    watchdog(|| {
        let a = AsyncValue::new(0);
        let (same, deep) = (a.clone(), a.map(|n| n + 1).map(|n| n + 1));
        let (sender, seen) = mpsc::channel();
        let derived = a.map(move |&n| {
            let made = same.combine(&deep, |a, deep| deep - a);
            sender.send((n, *deep.wait().value().unwrap(), *made.wait().value().unwrap())).unwrap();
            if n == 1 {
                same.set_value(5);
            }
            n
        });
        a.start(progress()).unwrap().complete(Ok(0));
        a.set_value(1);
        assert_eq!(derived.read().value(), Some(&5));
        assert!(seen.try_iter().skip(2).eq([(1, 3, 2), (5, 7, 2)]));
    });
}

#[test]
fn a_panic_in_one_closure_spares_the_rest_of_the_graph() {
    let a = AsyncValue::new(1);
    let (faulty, sound) = (a.map(|&n| assert!(n == 1, "boom")), a.map(|n| n * 2));
    a.set_value(2);
    assert_eq!(faulty.read().error().unwrap().fault(), Some(&Fault::Panicked("boom".into())));
    assert_eq!(sound.read().value(), Some(&4));
}

#[test]
fn a_derived_values_own_run_is_stopped_like_any_other() {
    type End = fn(&AsyncValue<u8>, AsyncValue<u8>) -> Option<AsyncValue<u8>>;
    let ends: [End; 4] = [
        |_, derived| Some(derived).inspect(|derived| derived.set_value(1)),
        |_, derived| Some(derived).inspect(|derived| drop(derived.restart(progress()))),
        |source, derived| Some(derived).inspect(|_| source.set_value(1)),
        |_, _last_handle| None,
    ];
    for end in ends {
        let source = AsyncValue::new(0);
        let derived = source.map(|&n| n);
        let run = derived.start(progress()).unwrap();
        let _kept = end(&source, derived);
        assert!(run.progress().is_stop_requested());
    }
}

#[test]
fn a_direct_write_to_a_derived_value_goes_downstream_and_spares_the_sources_run() {
    let (source, run) = AsyncValue::<u64>::pending(progress());
    let middle = source.map(|n| n + 1);
    let top = middle.map(|n| n * 10);
    middle.set_value(7);
    assert!(top.wait().value() == Some(&70) && !run.progress().is_stop_requested());
    run.complete(Ok(1));
    assert_eq!(top.read().value(), Some(&20));
}

#[test]
fn a_change_to_one_field_wakes_nobody_who_projects_another() {
    let (config, poller) = (AsyncValue::new((1, 1)), Poller::new());
    let first = config.map(|&(first, _)| first).distinct().map(|n| n * 10);
    let (_subscription, heard) = values(&first);
    let mut changed = first.wait_changed_async(0);
    assert!(poller.poll(&mut changed).is_pending());
    config.set_value((1, 2));
    assert_eq!(poller.wakes(), 0);
    config.set_value((2, 2));
    config.start(progress()).unwrap().complete(Ok((2, 3)));
    assert!(heard.try_iter().eq([Some(10), Some(20), None, Some(20)]));
}
