//! Runs, waits, streams and handles of the async value.

use std::future::poll_fn;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::task::Poll;

use futures_core::Stream;
use tercet::policy::{self, Ignore};
use tercet::{AsyncValue, Completion, Fault, NewThread, Progress, Snapshot, Violation};
use tercet_loom_tests::{
    Journal, LONG, Plain, Tally, block_on, bounded, exhaustive, poll_once, race, race3,
};

fn pending() -> (AsyncValue<Plain>, Completion<Plain>) {
    AsyncValue::builder().policy(Ignore).pending(Progress::default())
}

fn number(state: &Snapshot<Plain>) -> usize {
    state.value().unwrap().get()
}

fn fault<T>(state: &Snapshot<T>) -> Option<&Fault> {
    state.error()?.fault()
}

fn complete(completion: Completion<Plain>, number: usize) -> bool {
    completion.complete(Ok(Plain::new(number)))
}

#[test]
fn exactly_one_of_two_starts_wins() {
    exhaustive([(false, true), (true, false)], || {
        let value = AsyncValue::new(0);
        let start = || value.start(Progress::default());
        let (first, second) = race(start, start);
        assert_eq!(value.read().version(), 1);
        (first.is_ok(), second.is_ok())
    });
}

#[test]
fn of_two_conditional_starts_one_loads_even_if_its_run_has_ended() {
    bounded(3, [(None, Some(true)), (Some(true), None)], || {
        let value = AsyncValue::with_error("empty");
        let load = || {
            let run = value.start_if(Progress::default(), |state| state.value().is_none());
            run.map(|run| complete(run, 7))
        };
        race(load, load)
    });
}

#[test]
fn a_start_wins_only_after_a_racing_completion() {
    exhaustive([(false, 1), (true, 2)], || {
        let (value, completion) = pending();
        let (next, _) = race(|| value.start(Progress::default()), || complete(completion, 7));
        assert_eq!(value.read().last_value().unwrap().get(), 7);
        (next.is_ok(), value.read().version())
    });
}

#[test]
fn a_wait_gets_the_outcome_of_a_racing_completion() {
    exhaustive([(7, true)], || {
        let (value, completion) = pending();
        race(|| number(&value.wait()), || complete(completion, 7))
    });
}

#[test]
fn a_future_gets_its_runs_outcome_though_another_has_started() {
    exhaustive([7], || {
        let (value, completion) = pending();
        let wait = value.wait_async();
        let worker = || (complete(completion, 7), value.restart(Progress::default()));
        race(|| number(&block_on(wait)), worker).0
    });
}

#[test]
fn two_waiters_both_wake() {
    bounded(2, [(7, 7, true)], || {
        let (value, completion) = pending();
        let wait = || number(&value.wait());
        race3(wait, wait, || complete(completion, 7))
    });
}

#[test]
fn a_timed_wait_gets_the_outcome_or_leaves_nothing_behind() {
    exhaustive([None, Some(7)], || {
        let drops = Tally::default();
        let (value, completion) = pending();
        let (seen, _) = race(
            || value.wait_timeout(LONG).map(|state| number(&state)),
            || completion.complete(Ok(Plain::counted(7, &drops))),
        );
        value.set_value(Plain::new(8));
        assert_eq!(drops.get(), 1);
        seen
    });
}

#[test]
fn a_dropped_future_leaves_nothing_behind() {
    exhaustive([false, true], || {
        let drops = Tally::default();
        let (value, completion) = pending();
        let mut wait = value.wait_async();
        let (was_ready, _) = race(
            move || poll_once(&mut wait).is_ready(),
            || completion.complete(Ok(Plain::counted(7, &drops))),
        );
        value.set_value(Plain::new(8));
        assert_eq!(drops.get(), 1);
        was_ready
    });
}

#[test]
fn a_dropped_completion_wakes_its_waiter() {
    exhaustive([true], || {
        let (value, completion) = pending();
        race(|| fault(&value.wait()) == Some(&Fault::Abandoned), || drop(completion)).0
    });
}

#[test]
fn a_write_supersedes_a_run_or_follows_it() {
    exhaustive([(false, true, 9), (true, false, 7)], || {
        let (value, completion) = pending();
        let (progress, wait) = (completion.progress().clone(), value.wait_async());
        let (published, ()) = race(|| complete(completion, 7), || value.set_value(Plain::new(9)));
        assert_eq!(number(&value.snapshot()), 9);
        (published, progress.is_stop_requested(), number(&block_on(wait)))
    });
}

#[test]
fn a_wait_follows_the_successor_of_a_superseded_run() {
    exhaustive([(false, true, 8), (true, false, 7)], || {
        let (value, old) = pending();
        let (progress, wait) = (old.progress().clone(), value.wait_async());
        let rerun = || assert!(complete(value.restart(Progress::default()), 8));
        let (published, ()) = race(|| complete(old, 7), rerun);
        assert_eq!(number(&value.snapshot()), 8);
        (published, progress.is_rerun_requested(), number(&block_on(wait)))
    });
}

#[test]
fn whoever_sees_a_run_superseded_sees_it_stopped() {
    exhaustive([(false, false), (false, true), (true, true)], || {
        let (value, completion) = pending();
        let worker = || (completion.is_superseded(), completion.progress().is_stop_requested());
        race(worker, || value.set_value(Plain::new(9))).0
    });
}

#[test]
fn stop_and_wait_stops_every_run_that_it_follows() {
    bounded(3, [1, 2], || {
        let (value, _first) = pending();
        let worker = || {
            let second = value.restart(Progress::default());
            assert!(second.progress().block_on(std::future::pending::<()>()).is_err());
        };
        let stopper = || {
            let began_in = value.read().version() + 1;
            assert_eq!(fault(&value.stop_and_wait()), Some(&Fault::Stopped));
            began_in
        };
        race(stopper, worker).0
    });
}

#[test]
fn a_stop_request_reaches_the_run_or_finds_none() {
    exhaustive([false, true], || {
        let value = AsyncValue::new(0);
        let (found, run) = race(|| value.request_stop(), || value.restart(Progress::default()));
        assert_eq!(run.progress().is_stop_requested(), found);
        found
    });
}

#[test]
fn the_last_handle_stops_a_run_that_another_started() {
    exhaustive([true], || {
        let heard = Journal::default();
        let policy = policy::from_fn({
            let heard = heard.clone();
            move |violation| heard.push(Some(violation))
        });
        let value = AsyncValue::builder().policy(policy).value(0);
        let other = value.clone();
        let (run, ()) = race(move || value.restart(Progress::default()), || drop(other));
        assert_eq!(heard.take(), [Some(Violation::DroppedInProgress)]);
        run.progress().is_stop_requested()
    });
}

#[test]
fn a_reader_keeps_a_run_wanted_until_it_goes() {
    exhaustive([true], || {
        let value = AsyncValue::new(0);
        let reader = value.reader();
        let (run, ()) = race(move || value.restart(Progress::default()), || drop(reader));
        run.progress().is_stop_requested()
    });
}

#[test]
fn dropping_the_value_races_its_completion() {
    exhaustive([false, true], || {
        let drops = Tally::default();
        let (value, completion) = pending();
        let progress = completion.progress().clone();
        race(|| drop(value), || assert!(completion.complete(Ok(Plain::counted(7, &drops)))));
        assert_eq!(drops.get(), 1);
        progress.is_stop_requested()
    });
}

#[test]
fn racing_updates_both_count() {
    bounded(3, [2, 3], || {
        let (value, calls) = (AsyncValue::new(Plain::new(0)), Tally::default());
        let add_one = || {
            value.update(|old| {
                calls.bump();
                Plain::new(old.get() + 1)
            })
        };
        assert_eq!(race(add_one, add_one), (true, true));
        assert_eq!(number(&value.snapshot()), 2);
        calls.get()
    });
}

#[test]
fn an_update_never_overwrites_a_run() {
    exhaustive([(false, 0), (true, 1)], || {
        let value = AsyncValue::new(0);
        let (updated, run) =
            race(|| value.update(|n| n + 1), || value.restart(Progress::default()));
        assert!(!run.is_superseded());
        (updated, *value.read().last_value().unwrap())
    });
}

#[test]
fn a_wait_for_a_change_misses_none() {
    exhaustive([1, 2], || {
        let value = AsyncValue::new(Plain::new(0));
        let writer = || (1..=2).for_each(|n| value.set_value(Plain::new(n)));
        race(|| number(&value.wait_changed(0)), writer).0
    });
}

#[test]
fn a_wait_for_a_condition_sees_the_last_state() {
    bounded(3, [2], || {
        let value = AsyncValue::new(Plain::new(0));
        let writer = || (1..=2).for_each(|n| value.set_value(Plain::new(n)));
        race(|| number(&value.wait_for(|state| number(state) == 2)), writer).0
    });
}

#[test]
fn a_stream_ends_after_the_last_state() {
    exhaustive([vec![0, 1], vec![1]], || {
        let (value, completion) = pending();
        let mut changes = value.changes();
        drop(value);
        let next = || block_on(poll_fn(|context| Pin::new(&mut changes).poll_next(context)));
        let versions = std::iter::from_fn(next).map(|state| state.version());
        race(|| versions.collect::<Vec<_>>(), || complete(completion, 7)).0
    });
}

#[test]
fn a_stream_ends_when_the_last_writer_goes() {
    exhaustive([vec![0, 1], vec![1]], || {
        let value = AsyncValue::new(0);
        let mut changes = value.changes();
        let next = || block_on(poll_fn(|context| Pin::new(&mut changes).poll_next(context)));
        let versions = std::iter::from_fn(next).map(|state| state.version());
        race(|| versions.collect::<Vec<_>>(), move || value.set_value(1)).0
    });
}

#[test]
fn a_run_on_a_detached_thread_ends_even_in_a_panic() {
    exhaustive([true], || {
        let value = AsyncValue::new(0);
        let work = |_: &Progress| resume_unwind(Box::new("boom"));
        value.run_on(&NewThread::new(), Progress::default(), work).unwrap();
        fault(&value.wait()) == Some(&Fault::Panicked("boom".to_owned()))
    });
}

#[test]
fn a_stop_request_cancels_a_future_run() {
    exhaustive([false, true], || {
        let (value, polls) = (AsyncValue::new(0), Tally::default());
        let never = poll_fn(|_| {
            polls.bump();
            Poll::Pending
        });
        let run = value.run_future(Progress::default(), async |_| never.await).unwrap();
        let progress = value.read().progress().unwrap().clone();
        race(|| block_on(run), || progress.request_stop());
        assert_eq!(fault(&value.snapshot()), Some(&Fault::Stopped));
        polls.get() > 0
    });
}
