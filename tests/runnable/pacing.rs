//! When passes run: on a virtual clock, under steady requests, and beside other work.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use tercet::{
    AsyncValue, Fault, Inline, InputRunnable, NewThread, Progress, Runnable, ThreadPool,
    VirtualClock,
};

use crate::support::{Census, Gate, Manual, Poller, eventually, panic_message, watchdog};
use crate::{builder, fault_of};

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// The values that a listener hears.
pub fn heard(value: &AsyncValue<u64>) -> mpsc::Receiver<u64> {
    let (sender, heard) = mpsc::channel();
    value.subscribe(move |state| _ = state.value().map(|&value| sender.send(value))).detach();
    heard
}

#[test]
fn steady_input_puts_a_pass_off_for_no_longer_than_the_limit() {
    for (limit, expected) in [(Duration::MAX, &[0, 60][..]), (ms(500), &[0, 25, 50, 60])] {
        let clock = VirtualClock::new();
        let options = builder().debounce(ms(200)).max_wait(limit).clock(&clock).executor(Inline);
        let runnable = options.build_with_input(0, Progress::default, |&input, _| Ok(input));
        let heard = heard(runnable.value());
        for input in 1..=60 {
            runnable.set_input(input);
            clock.advance(ms(20));
        }
        clock.advance(ms(180));
        assert_eq!(Vec::from_iter(heard.try_iter()), expected);
    }
}

#[test]
fn a_stop_or_a_result_starts_the_limit_anew() {
    let clock = VirtualClock::new();
    let options = builder().debounce(ms(200)).max_wait(ms(300)).clock(&clock).executor(Inline);
    let runnable = options.build(Progress::default, |_| Ok(1));
    for is_stopped in [true, false, false] {
        runnable.run();
        clock.advance(ms(199));
        assert!(runnable.value().read().progress().is_some());
        assert!(!is_stopped || runnable.value().request_stop());
        clock.advance(ms(1000));
    }
}

/// A runnable with a limit of 100 ms, whose passes end when the test says so.
struct Stepped {
    runnable: InputRunnable<u64, u64>,
    clock: VirtualClock,
    begun: mpsc::Receiver<(u64, Progress)>,
    end: mpsc::Sender<()>,
}

impl Stepped {
    fn new() -> Self {
        let clock = VirtualClock::new();
        let ((begin, begun), (end, ended)) = (mpsc::channel(), mpsc::channel());
        let options = Runnable::builder(AsyncValue::new(0))
            .max_wait(ms(100))
            .clock(&clock)
            .executor(NewThread::new());
        let runnable = options.build_with_input(0, Progress::default, move |&input, progress| {
            _ = begin.send((input, progress.clone()));
            _ = ended.recv();
            progress.checkpoint()?;
            Ok(input)
        });
        Self { runnable, clock, begun, end }
    }

    /// Leaves the pass for input 1 running past the limit, and input 2 waiting.
    fn overdue() -> (Self, Progress) {
        let stepped = Self::new();
        stepped.runnable.set_input(1);
        let pass = stepped.pass_for(1);
        stepped.clock.advance(ms(100));
        stepped.runnable.set_input(2);
        assert!(!pass.is_stop_requested() && !pass.is_rerun_requested());
        (stepped, pass)
    }

    #[track_caller]
    fn pass_for(&self, expected: u64) -> Progress {
        let (input, progress) = self.begun.recv().unwrap();
        assert_eq!(input, expected);
        progress
    }

    fn end_pass(&self) {
        self.end.send(()).unwrap();
    }
}

#[test]
fn passes_that_are_cut_short_hand_the_limit_on() {
    watchdog(|| {
        let stepped = Stepped::new();
        stepped.runnable.set_input(1);
        for input in 1..=3 {
            let pass = stepped.pass_for(input);
            stepped.clock.advance(ms(40));
            stepped.runnable.set_input(input + 1);
            assert_eq!(pass.is_rerun_requested(), input < 3);
            stepped.end_pass();
        }
    });
}

#[test]
fn an_overdue_result_reaches_readers_waiters_listeners_and_derived_values() {
    watchdog(|| {
        let (stepped, _) = Stepped::overdue();
        let value = stepped.runnable.value();
        let tenfold = value.map(|number| number * 10);
        let (heard, wait, derived_wait) = (heard(value), value.wait_async(), tenfold.wait_async());
        stepped.end_pass();
        let second = stepped.pass_for(2);
        stepped.runnable.set_input(3);

        assert!(second.is_rerun_requested());
        assert!(value.read().progress().is_some());
        assert_eq!((value.read().last_value(), tenfold.read().last_value()), (Some(&1), Some(&10)));
        assert_eq!(Poller::new().ready(&mut { wait }).value(), Some(&1));
        assert_eq!(Poller::new().ready(&mut { derived_wait }).value(), Some(&10));

        (0..2).for_each(|_| stepped.end_pass());
        assert_eq!(tenfold.wait().value(), Some(&30));
        assert!(heard.iter().take(2).eq([1, 3]));
    });
}

#[test]
fn a_wait_after_the_last_request_gets_no_older_result() {
    watchdog(|| {
        let (stepped, _) = Stepped::overdue();
        (0..2).for_each(|_| stepped.end_pass());
        assert_eq!(stepped.runnable.value().wait().value(), Some(&2));
        let heard = heard(stepped.runnable.value());
        stepped.runnable.set_input(3);
        stepped.end_pass();
        assert!(heard.iter().take(2).eq([2, 3]));
    });
}

#[test]
fn a_real_stop_a_write_or_the_last_drop_reaches_an_overdue_pass() {
    let endings: [fn(InputRunnable<u64, u64>); 3] = [
        |runnable| assert!(runnable.value().request_stop()),
        |runnable| runnable.value().set_value(9),
        drop,
    ];
    for ending in endings {
        watchdog(move || {
            let (stepped, pass) = Stepped::overdue();
            stepped.runnable.set_input(3);
            ending(stepped.runnable);
            assert!(pass.is_stop_requested() && !pass.is_rerun_requested());
        });
    }
}

#[test]
fn a_write_or_a_stop_is_not_undone_by_an_overdue_result() {
    for is_write in [true, false] {
        watchdog(move || {
            let (stepped, _) = Stepped::overdue();
            let value = stepped.runnable.value();
            stepped.end_pass();
            stepped.pass_for(2);
            match is_write {
                true => value.set_value(0),
                false => assert!(value.request_stop()),
            }
            stepped.runnable.set_input(3);
            assert_eq!(value.read().last_value(), Some(&0));
        });
    }
}

#[test]
fn a_request_resumes_an_overdue_pass_that_nobody_else_could() {
    watchdog(|| {
        let stepped = Stepped::new();
        stepped.runnable.set_input(1);
        stepped.pass_for(1).suspend();
        stepped.clock.advance(ms(100));
        stepped.runnable.set_input(2);
        (0..2).for_each(|_| stepped.end_pass());
        assert_eq!(stepped.runnable.value().wait().value(), Some(&2));
    });
}

#[test]
fn results_show_in_order_under_requests_from_two_threads_without_pause() {
    watchdog(|| {
        let (mut passes, (report, ended)) = (0, mpsc::channel());
        let runnable = builder().max_wait(ms(2)).build(Progress::default, move |progress| {
            progress.sleep(ms(1))?;
            passes += 1;
            report.send(passes).unwrap();
            Ok(passes)
        });
        let heard = heard(runnable.value());
        let request = || {
            while runnable.value().read().last_value() < Some(&10) {
                runnable.run();
            }
        };
        thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(request)));
        assert_eq!(runnable.value().wait().value().copied(), ended.try_iter().last());
        assert!(heard.try_iter().is_sorted_by(|earlier, later| earlier < later));
    });
}

#[test]
fn reruns_and_retries_take_turns_with_other_work() {
    for is_retry in [false, true] {
        watchdog(move || {
            let (pool, begun, other_ran) = (ThreadPool::new(1), Gate::new(), Gate::new());
            let itself = Arc::new(OnceLock::<Runnable<u8>>::new());
            let (handle, gates) = (Arc::downgrade(&itself), (begun.clone(), other_ran.clone()));
            let options = builder().executor(pool.clone()).retry(u32::MAX, Duration::ZERO);
            let runnable = options.build(Progress::default, move |_| {
                gates.0.open();
                if gates.1.is_open() {
                    return Ok(1);
                }
                if !is_retry {
                    handle.upgrade().unwrap().get().unwrap().run();
                }
                Err("again".into())
            });
            itself.get_or_init(|| runnable.clone()).run();
            begun.wait();
            pool.start(move || other_ran.open());
            assert_eq!(runnable.value().wait().value(), Some(&1));
        });
    }
}

/// The times at which a runnable tries work that always fails.
fn attempts(retries: u32, jitter: f64) -> Vec<Duration> {
    let (clock, times) = (VirtualClock::new(), Arc::new(Mutex::new(Vec::new())));
    let (time, noted) = (clock.clone(), Arc::clone(&times));
    let options = builder::<u8>().retry(retries, ms(100)).max_retry_delay(ms(400));
    let options = options.retry_jitter(jitter).clock(&clock).executor(Inline);
    let runnable = options.build(Progress::default, move |_| {
        noted.lock().unwrap().push(time.now());
        Err("busy".into())
    });
    runnable.run();
    clock.block_on(runnable.value());
    times.lock().unwrap().clone()
}

#[test]
fn retry_delays_double_up_to_the_longest() {
    assert_eq!(attempts(4, 0.0), [0, 100, 300, 700, 1100].map(ms));
}

#[test]
fn jitter_spreads_delays_over_its_share() {
    let times = attempts(200, 0.5);
    let delays = BTreeSet::from_iter(times[2..].windows(2).map(|pair| pair[1] - pair[0]));
    assert!((ms(200)..ms(250)).contains(delays.first().unwrap()));
    assert!((ms(350)..=ms(400)).contains(delays.last().unwrap()));
}

#[test]
fn senseless_options_are_refused() {
    for share in [-0.1, 1.1, f64::NAN] {
        assert!(panic_message(|| builder::<u8>().retry_jitter(share)).contains("from 0.0 to 1.0"));
    }
    assert!(panic_message(|| builder::<u8>().refresh_every(ms(0))).contains("more than zero"));
}

#[test]
fn a_refresh_follows_each_run_until_the_runnable_is_dropped() {
    let (clock, census) = (VirtualClock::new(), Census::new());
    let options = builder().refresh_every(ms(100)).debounce(ms(10)).clock(&clock).executor(Inline);
    let (time, (sender, passes)) = (clock.clone(), mpsc::channel());
    let runnable = options.build_with_input(census.make(0), Progress::default, move |_, _| {
        sender.send(time.now()).unwrap();
        if time.now() == ms(610) { Err("offline".into()) } else { Ok(1) }
    });
    let run_until = |end| {
        while clock.now() < ms(end) {
            clock.advance(ms(10));
        }
    };
    run_until(500);
    runnable.run();
    run_until(750);
    runnable.run();
    run_until(900);
    let value = runnable.value().clone();
    drop(runnable);
    assert_eq!(census.alive(), 0);
    run_until(2000);
    assert!(passes.try_iter().eq([510, 610, 710, 760, 860].map(ms)));
    assert_eq!(value.read().value(), Some(&1));
}

#[test]
fn a_refresh_follows_a_run_that_the_executor_dropped() {
    let (clock, executor) = (VirtualClock::new(), Manual::new());
    let options = builder().refresh_every(ms(100)).clock(&clock).executor(executor.clone());
    let runnable = options.build(Progress::default, |_| Ok(1));
    runnable.run();
    drop(executor.take());
    assert_eq!(fault_of(runnable.value()), Some(Fault::Abandoned));
    clock.advance(ms(100));
    executor.run_all();
    assert_eq!(runnable.value().read().value(), Some(&1));
}

#[test]
fn a_runnable_refreshes_on_the_real_clock() {
    let (census, mut passes) = (Census::new(), 1..);
    let options = Runnable::builder(AsyncValue::new(0)).refresh_every(ms(1));
    let count = move |_: &_, _: &_| Ok(passes.next().unwrap());
    let runnable = options.build_with_input(census.make(0), Progress::default, count);
    runnable.run();
    eventually(|| runnable.value().read().last_value() > Some(&3));
    drop(runnable);
    eventually(|| census.alive() == 0);
}
