//! The runnable: a request against the end of a pass, another request, a stop and a refresh.

use std::time::Duration;

use tercet::{
    AsyncValue, Executor, Fault, Inline, InputRunnable, NewThread, Progress, Runnable, VirtualClock,
};
use tercet_loom_tests::{Journal, LONG, Tally, block_on, bounded, race, thread};

/// Settles on its input. `passes` counts the passes.
fn echo(
    executor: impl Executor + Send + Sync + 'static,
    passes: &Tally,
) -> InputRunnable<usize, usize> {
    let passes = passes.clone();
    let work = move |&input: &usize, _: &Progress| {
        passes.bump();
        Ok(input)
    };
    Runnable::builder(AsyncValue::new(0)).executor(executor).build_with_input(
        0,
        Progress::default,
        work,
    )
}

#[test]
fn a_rerun_that_races_the_end_of_a_pass_is_not_lost() {
    bounded(3, [1, 2], || {
        let passes = Tally::default();
        let runnable = echo(NewThread::new(), &passes);
        runnable.set_input(1);
        runnable.set_input(2);
        assert_eq!(runnable.value().wait().value(), Some(&2));
        passes.get()
    });
}

#[test]
fn racing_requests_settle_on_the_last_input() {
    bounded(3, [1, 2], || {
        let runnable = echo(Inline, &Tally::default());
        let other = runnable.clone();
        let racer = thread::spawn(move || other.set_input(1));
        runnable.set_input(2);
        racer.join().unwrap();
        assert_eq!(runnable.value().read().value(), Some(&*runnable.input()));
        *runnable.input()
    });
}

#[test]
fn a_stop_that_races_a_pass_ends_the_run_either_way() {
    bounded(3, [(0, None), (1, Some(1))], || {
        let passes = Tally::default();
        let runnable = echo(NewThread::new(), &passes);
        runnable.set_input(1);
        let outcome = runnable.value().stop_and_wait().value().copied();
        (passes.get(), outcome)
    });
}

/// With a limit of zero, every pass is overdue from its start.
fn never_cut_short() -> tercet::value::RunnableBuilder<usize> {
    Runnable::builder(AsyncValue::new(0)).max_wait(Duration::ZERO).executor(NewThread::new())
}

#[test]
fn an_overdue_result_may_show_but_the_newest_request_wins() {
    bounded(2, [vec![3], vec![1, 3], vec![2, 3], vec![1, 2, 3]], || {
        let runnable = never_cut_short().build_with_input(0, Progress::default, |&n, _| Ok(n));
        let mut shown = Vec::new();
        for input in 1..=3 {
            runnable.set_input(input);
            shown.extend(runnable.value().read().last_value().filter(|&&last| last > 0).copied());
        }
        shown.extend(runnable.value().wait().value());
        shown.dedup();
        shown
    });
}

/// The pass ends only on a stop, so the model deadlocks if one is lost.
#[test]
fn a_stop_reaches_an_overdue_pass() {
    bounded(2, [vec![], vec![false], vec![true]], || {
        let passes = Journal::default();
        let noted = passes.clone();
        let runnable = never_cut_short().build(Progress::default, move |progress| {
            block_on(progress.stopped());
            noted.push(progress.is_rerun_requested());
            Err(Fault::Stopped.into())
        });
        runnable.run();
        runnable.run();
        assert!(runnable.value().stop_and_wait().error().is_some());
        Vec::from_iter(passes.take().into_iter().take(1))
    });
}

#[test]
fn an_async_runnable_serves_each_request_and_ends_after_the_last() {
    bounded(2, [Some(2)], || {
        let (runnable, passes) = Runnable::builder(AsyncValue::new(0)).build_async_with_input(
            0,
            Progress::default,
            async |&input, _| Ok(input),
        );
        let value = runnable.value().clone();
        race(|| block_on(passes), move || (1..=2).for_each(|input| runnable.set_input(input)));
        value.snapshot().value().copied()
    });
}

#[test]
fn a_request_that_races_the_drop_of_the_future_is_abandoned() {
    bounded(3, [Some(Fault::Abandoned)], || {
        let (runnable, passes) =
            Runnable::builder(AsyncValue::new(0)).build_async(Progress::default, async |_| Ok(1));
        race(|| runnable.run(), || drop(passes));
        runnable.value().snapshot().error().and_then(|error| error.fault().cloned())
    });
}

#[test]
fn a_refresh_that_races_a_request_leaves_one_refresh_planned() {
    bounded(2, [1], || {
        let (clock, passes) = (VirtualClock::new(), Tally::default());
        let counted = passes.clone();
        let options = Runnable::builder(AsyncValue::new(0)).refresh_every(LONG).clock(&clock);
        let runnable =
            options.executor(Inline).build(Progress::default, move |_| Ok(counted.bump()));
        runnable.run();
        race(|| runnable.run(), || clock.advance(LONG));
        let before = passes.get();
        clock.advance(LONG);
        passes.get() - before
    });
}
