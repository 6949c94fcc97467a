//! The runnable: a rerun against a completion, another rerun, and a stop.

use tercet::{AsyncValue, Executor, Inline, InputRunnable, NewThread, Progress, Runnable};
use tercet_loom_tests::{Tally, bounded, thread};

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
