//! The runnable: reruns, stops, debounce and retry.

#[path = "../support/mod.rs"]
mod support;

mod futures;
mod pacing;

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use support::{Census, Gate, Manual, watchdog};
use tercet::policy::Panic;
use tercet::value::RunnableBuilder;
use tercet::{AsyncValue, Error, Fault, InputRunnable, Progress, Runnable};

/// The kit's own runners must report nothing, so the policy is strict.
fn builder<T: Default + Send + Sync + 'static>() -> RunnableBuilder<T> {
    Runnable::builder(AsyncValue::builder().policy(Panic::strict()).value(T::default()))
}

fn fault_of<T>(value: &AsyncValue<T>) -> Option<Fault> {
    value.wait().error().and_then(Error::fault).cloned()
}

#[test]
fn a_burst_costs_one_more_pass_and_the_old_result_is_never_shown() {
    watchdog(|| {
        let (begun, release) = (Gate::new(), Gate::new());
        let (gates, (sender, passes)) = ((begun.clone(), release.clone()), mpsc::channel());
        let runnable = builder().build_with_input(0, Progress::default, move |&input, progress| {
            gates.0.open();
            gates.1.wait();
            sender.send((input, progress.is_rerun_requested())).unwrap();
            Ok(input)
        });
        runnable.set_input(1);
        begun.wait();
        (2..=100).for_each(|input| runnable.set_input(input));
        let wait = runnable.value().wait_async();
        release.open();
        assert_eq!(futures_lite::future::block_on(wait).value(), Some(&100));
        assert!(passes.try_iter().eq([(1, true), (100, false)]));
    });
}

#[test]
fn a_request_just_as_a_pass_returns_is_never_lost() {
    watchdog(|| {
        let runnable =
            InputRunnable::new(AsyncValue::new(0), 0, Progress::default, |&input, _| Ok(input));
        for input in 1..5000 {
            runnable.set_input(-input);
            (0..input % 50).for_each(|_| std::hint::spin_loop());
            runnable.set_input(input);
            assert_eq!(runnable.value().wait().value(), Some(&input));
        }
    });
}

#[test]
fn racing_callers_each_get_a_pass_that_began_after_their_call() {
    watchdog(|| {
        let clock = Arc::new(AtomicUsize::new(0));
        let ticks = Arc::clone(&clock);
        let runnable =
            Runnable::new(AsyncValue::new(0), Progress::default, move |_| Ok(ticks.load(SeqCst)));
        let call = || {
            let called = clock.fetch_add(1, SeqCst) + 1;
            runnable.run();
            assert!(runnable.value().wait().value() >= Some(&called));
        };
        thread::scope(|scope| {
            (0..4).for_each(|_| drop(scope.spawn(|| (0..500).for_each(|_| call()))))
        });
    });
}

#[test]
fn a_real_stop_ends_the_loop() {
    watchdog(|| {
        let (begun, release) = (Gate::new(), Gate::new());
        let (gates, mut passes) = ((begun.clone(), release.clone()), 0);
        let runnable = builder().build(Progress::default, move |_| {
            gates.0.open();
            gates.1.wait();
            passes += 1;
            Ok(passes)
        });
        runnable.run();
        begun.wait();
        runnable.run();
        assert!(runnable.value().request_stop());
        release.open();
        assert_eq!(fault_of(runnable.value()), Some(Fault::Stopped));
        runnable.run();
        assert_eq!(runnable.value().wait().value(), Some(&2));
    });
}

#[test]
fn a_panic_is_an_error_and_is_not_retried() {
    watchdog(|| {
        let mut passes = 0;
        let runnable = builder().retry(5, Duration::ZERO).build(Progress::default, move |_| {
            passes += 1;
            assert!(passes > 1, "first");
            Ok(passes)
        });
        runnable.run();
        assert_eq!(fault_of(runnable.value()), Some(Fault::Panicked("first".into())));
        runnable.run();
        assert_eq!(runnable.value().wait().value(), Some(&2));
    });
}

#[test]
fn retries_back_off_and_show_only_the_last_error() {
    watchdog(|| {
        let (sender, passes) = mpsc::channel();
        let delay = Duration::from_millis(2);
        let runnable = builder::<u8>().retry(3, delay).build(Progress::default, move |_| {
            sender.send(Instant::now()).unwrap();
            Err("busy".into())
        });
        runnable.run();
        let outcome = runnable.value().wait();
        assert_eq!((outcome.error().unwrap().to_string(), outcome.version()), ("busy".into(), 2));
        let passes: Vec<_> = passes.try_iter().collect();
        assert_eq!(passes.len(), 4);
        assert!(
            passes
                .windows(2)
                .zip([1, 2, 4])
                .all(|(pair, times)| pair[1] - pair[0] >= delay * times)
        );
    });
}

#[test]
fn retries_respect_the_filter_and_the_longest_delay() {
    watchdog(|| {
        let mut errors = ["busy", "busy", "denied", "unreached"].into_iter();
        let runnable = builder::<u8>()
            .retry(9, Duration::MAX)
            .max_retry_delay(Duration::ZERO)
            .retry_if(|error| error.to_string() == "busy")
            .build(Progress::default, move |_| Err(errors.next().unwrap().into()));
        runnable.run();
        assert_eq!(runnable.value().wait().error().unwrap().to_string(), "denied");
    });
}

#[test]
fn a_delay_holds_no_thread_and_a_stop_ends_it() {
    for debounce in [Duration::MAX, Duration::ZERO] {
        let executor = Manual::new();
        let runnable = builder::<u8>()
            .executor(executor.clone())
            .debounce(debounce)
            .retry(1, Duration::MAX)
            .build(Progress::default, |_| Err("busy".into()));
        runnable.run();
        executor.run_all();
        assert!(runnable.value().request_stop());
        executor.run_all();
        assert_eq!(fault_of(runnable.value()), Some(Fault::Stopped));
    }
}

#[test]
fn a_debounced_pass_begins_after_the_last_requests_quiet_time() {
    watchdog(|| {
        let quiet = Duration::from_millis(10);
        let runnable = builder().debounce(quiet).build_with_input(
            Instant::now(),
            Progress::default,
            |asked, _| Ok(asked.elapsed()),
        );
        (0..5).for_each(|_| runnable.set_input(Instant::now()));
        assert!(runnable.value().wait().value() >= Some(&quiet));
    });
}

#[test]
fn dropping_everything_during_a_delay_frees_the_work() {
    let (census, executor) = (Census::new(), Manual::new());
    let runnable = Runnable::builder(AsyncValue::new(0))
        .executor(executor.clone())
        .debounce(Duration::MAX)
        .build_with_input(census.make(0), Progress::default, |_, _| Ok(1));
    runnable.run();
    executor.run_all();
    drop(runnable);
    executor.run_all();
    assert_eq!(census.alive(), 0);
}

#[derive(Clone, Copy, Debug, arbitrary::Arbitrary)]
enum Step {
    SetInput(u8),
    Stop,
    SetValue(u8),
    RunQueued,
    DropQueued,
}

proptest! {
    #![proptest_config(support::seeded(500))]

    #[test]
    fn the_runnable_agrees_with_its_model(steps in support::steps::<Step>(40)) {
        let executor = Manual::new();
        let (sender, passes) = mpsc::channel();
        let runnable = Runnable::builder(AsyncValue::new(0))
            .executor(executor.clone())
            .build_with_input(0, Progress::default, move |&input, _| {
                sender.send(input).unwrap();
                Ok(input)
            });
        // `None` is in progress.
        let (mut state, mut input, mut stopped) = (Some(Ok(0)), 0, false);
        for step in steps {
            let mut pass = None;
            match step {
                Step::SetInput(new) => {
                    runnable.set_input(new);
                    (state, input, stopped) = (None, new, false);
                }
                Step::Stop => stopped |= runnable.value().request_stop(),
                Step::SetValue(value) => {
                    runnable.value().set_value(value);
                    state = Some(Ok(value));
                }
                Step::RunQueued => {
                    executor.run_all();
                    pass = (state.is_none() && !stopped).then_some(input);
                    state.get_or_insert(pass.ok_or(Fault::Stopped));
                }
                Step::DropQueued => {
                    drop(executor.take());
                    state.get_or_insert(Err(if stopped { Fault::Stopped } else { Fault::Abandoned }));
                }
            }
            let shown = runnable.value().snapshot();
            let shown = shown.result().map(|result| result.copied().map_err(|error| error.fault().unwrap().clone()));
            prop_assert_eq!(&shown, &state);
            prop_assert!(passes.try_iter().eq(pass));
            prop_assert!(executor.queued() <= 1 && *runnable.input() == input);
        }
    }
}
