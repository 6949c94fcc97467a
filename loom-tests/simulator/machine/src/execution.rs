//! Runs executions on shuttle.

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{mem, thread};

use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};
use shuttle::{Config, FailurePersistence, MaxSteps, Runner};

use crate::scheduler::{Halt, MACHINE, Machine, Statistics, with};

/// No execution takes this long in real time, unless it has blocked the real thread.
const WATCHDOG: Duration = Duration::from_secs(150);

/// How the machine behaves, whatever the schedule.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// Which of the requests for a thread are refused, counted from zero.
    pub refused_threads: Range<u32>,
    /// Whether to record where each thread blocks. It is slow.
    pub backtraces: bool,
}

type Ending<R> = (u64, Statistics, Option<Halt>, R);

/// Runs `main` once for each of `seeds`, until an execution halts. `main` must leave all work to
/// other threads, block only in [`wait_until_quiet`](crate::wait_until_quiet), and halt rather than
/// return before them.
///
/// `collect` is called after each execution, on the real thread that ran it.
pub fn execute<R: Default + Send + 'static>(
    setup: Setup,
    seeds: Range<u64>,
    main: impl Fn() + Send + Sync + 'static,
    collect: fn() -> R,
) -> Vec<Ending<R>> {
    static HOOK: Once = Once::new();
    HOOK.call_once(halt_on_panic);

    let first = seeds.start;
    let (endings, received) = mpsc::channel();
    // A halt can leave the real thread marked as panicking, so that thread is not used again.
    thread::spawn(move || {
        let driver = Driver { setup, seeds, running: None, collect, endings };
        let run = || Runner::new(driver, config()).run(main);
        // shuttle reports a thread that was halted while it unwound as a failure of its own.
        let _ = panic::catch_unwind(AssertUnwindSafe(run));
    });
    let mut all = Vec::new();
    loop {
        match received.recv_timeout(WATCHDOG) {
            Ok(ending) => all.push(ending),
            Err(RecvTimeoutError::Disconnected) => return all,
            Err(RecvTimeoutError::Timeout) => {
                let seed = first + all.len() as u64;
                all.push((seed, Statistics::default(), Some(Halt::Escaped), R::default()));
                return all;
            }
        }
    }
}

fn config() -> Config {
    let mut config = Config::new();
    config.failure_persistence = FailurePersistence::None;
    config.max_steps = MaxSteps::None;
    config
}

/// The kit contains panics, so one of its own assertions could fail unseen.
fn halt_on_panic() {
    let ordinary = panic::take_hook();
    // shuttle installs a hook on its first run, and this one must replace it.
    shuttle::check_random(|| {}, 1);
    panic::set_hook(Box::new(move |info| {
        let is_simulated = MACHINE.with(|machine| {
            let mut machine = machine.try_borrow_mut().ok()?;
            machine.as_mut().map(|machine| machine.halt(Halt::Panic(info.to_string())))
        });
        if is_simulated.is_none() {
            ordinary(info);
        }
    }));
}

/// Passes the machine's choices on to shuttle.
struct Driver<R> {
    setup: Setup,
    seeds: Range<u64>,
    running: Option<u64>,
    collect: fn() -> R,
    endings: Sender<Ending<R>>,
}

impl<R> Driver<R> {
    /// Reports the execution that has ended, and returns whether it halted.
    fn conclude(&mut self) -> bool {
        let Some((seed, machine)) = self.running.take().zip(MACHINE.take()) else { return false };
        let (statistics, halted) = (machine.statistics, machine.halted.clone());
        let has_halted = halted.is_some();
        if has_halted {
            // Its destructors would call into a machine that has gone.
            mem::forget(machine);
        }
        self.endings.send((seed, statistics, halted, (self.collect)())).ok();
        has_halted
    }
}

impl<R> Drop for Driver<R> {
    fn drop(&mut self) {
        self.conclude();
    }
}

impl<R> Scheduler for Driver<R> {
    fn new_execution(&mut self) -> Option<Schedule> {
        if self.conclude() {
            return None;
        }
        let seed = self.seeds.next()?;
        self.running = Some(seed);
        MACHINE.set(Some(Machine::new(self.setup.clone(), seed)));
        Some(Schedule::new(seed))
    }

    fn next_task(&mut self, _: &[&Task], _: Option<TaskId>, _: bool) -> Option<TaskId> {
        with(|machine| machine.halted.is_none().then(|| machine.current.into()))
    }

    fn next_u64(&mut self) -> u64 {
        with(|machine| machine.rng.u64(..))
    }
}
