//! Decides which thread runs next, and when the clock moves.

use std::any::Any;
use std::backtrace::Backtrace;
use std::cell::RefCell;
use std::time::Duration;

use fastrand::Rng;

use crate::Setup;
use crate::storage::Slot;

/// Past this many steps every schedule is fair, so that only a real livelock reaches the limit.
const UNFAIR_STEPS: u64 = 100_000;
const MAX_STEPS: u64 = 2_000_000;

thread_local! {
    pub(crate) static MACHINE: RefCell<Option<Machine>> = const { RefCell::new(None) };
}

pub(crate) fn with<R>(f: impl FnOnce(&mut Machine) -> R) -> R {
    MACHINE.with_borrow_mut(|machine| f(machine.as_mut().expect("no execution is running")))
}

/// Hands over to the thread that is now `current`.
pub(crate) fn switch() {
    // To shuttle, a sleep is a plain scheduling point.
    shuttle::thread::sleep(Duration::ZERO);
    // It resumes a halted thread only to finish unwinding, and leaks one that blocks instead.
    while with(|machine| machine.halted.is_some()) {
        shuttle::thread::park();
    }
}

/// Blocks this thread in `state`, and returns whether its deadline woke it.
pub(crate) fn block(state: State) -> bool {
    let backtrace = with(|machine| machine.setup.backtraces).then(Backtrace::force_capture);
    with(|machine| {
        let me = machine.me();
        (me.state, me.timed_out, me.backtrace) = (state, false, backtrace);
        machine.choose();
    });
    switch();
    with(|machine| machine.me().timed_out)
}

/// Why an execution ended early.
#[derive(Clone, Debug)]
pub enum Halt {
    /// [`halt`](crate::halt) was called.
    Requested,
    /// Threads went on running, far beyond what any program needs.
    Livelock,
    /// Code panicked with `panic!`, whether or not that was caught. `resume_unwind` does not count.
    Panic(String),
    /// A thread blocked or spun on something that is not simulated.
    Escaped,
}

/// What happened in one execution.
#[derive(Clone, Copy, Debug, Default)]
pub struct Statistics {
    pub steps: u64,
    pub most_threads: usize,
    pub idle_jumps: u64,
    pub restless_jumps: u64,
    pub threads_refused: u64,
    pub barriers_granted: u64,
    pub barriers_refused: u64,
}

/// What a blocked thread is waiting for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Signal {
    /// A lock or a condition variable.
    Address(usize),
    EndOf(usize),
    Never,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum State {
    Ready,
    Blocked { on: Signal, deadline: Option<Duration> },
    Watching { horizon: Duration },
    Ended,
}

pub(crate) struct Thread {
    pub(crate) name: Option<String>,
    pub(crate) state: State,
    /// Kept here until the thread starts, since shuttle would drop it after a halt.
    pub(crate) body: Option<Box<dyn FnOnce()>>,
    pub(crate) locals: Vec<Slot>,
    pub(crate) locks_held: usize,
    pub(crate) backtrace: Option<Backtrace>,
    timed_out: bool,
    priority: i64,
}

#[derive(Clone, Copy)]
enum Strategy {
    /// At one step in `period`, any ready thread takes over.
    Random { period: u32 },
    /// The ready thread of highest priority runs, and at one step in `period` it falls to the
    /// lowest. As in PCT, this can hold one thread back while the others go a long way.
    Priorities { period: u32 },
}

pub(crate) struct Machine {
    /// Indexed as shuttle numbers its tasks: in order of creation.
    pub(crate) threads: Vec<Thread>,
    /// The threads that have not ended.
    pub(crate) live: Vec<usize>,
    pub(crate) current: usize,
    pub(crate) clock: Duration,
    pub(crate) is_restless: bool,
    pub(crate) is_stack_short: bool,
    pub(crate) globals: Vec<(usize, &'static dyn Any)>,
    pub(crate) halted: Option<Halt>,
    pub(crate) statistics: Statistics,
    pub(crate) rng: Rng,
    setup: Setup,
    strategy: Strategy,
    threads_requested: u32,
    barriers_left: u64,
}

impl Machine {
    pub(crate) fn new(setup: Setup, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let strategy = match rng.bool() {
            true => Strategy::Random { period: 1 << rng.u32(0..7) },
            false => Strategy::Priorities { period: 1 << rng.u32(4..11) },
        };
        let mut machine = Self {
            threads: Vec::new(),
            live: Vec::new(),
            current: 0,
            clock: Duration::ZERO,
            is_restless: rng.u8(..3) == 0,
            is_stack_short: rng.u8(..3) == 0,
            globals: Vec::new(),
            halted: None,
            statistics: Statistics::default(),
            barriers_left: if rng.bool() { u64::MAX } else { rng.u64(..4) },
            rng,
            setup,
            strategy,
            threads_requested: 0,
        };
        machine.add_thread(None, None);
        machine
    }

    pub(crate) fn me(&mut self) -> &mut Thread {
        &mut self.threads[self.current]
    }

    pub(crate) fn add_thread(
        &mut self,
        name: Option<String>,
        body: Option<Box<dyn FnOnce()>>,
    ) -> usize {
        let id = self.threads.len();
        self.threads.push(Thread {
            name,
            state: State::Ready,
            body,
            locals: Vec::new(),
            locks_held: 0,
            backtrace: None,
            timed_out: false,
            priority: self.rng.i64(1..),
        });
        self.live.push(id);
        self.statistics.most_threads = self.statistics.most_threads.max(self.live.len() - 1);
        id
    }

    pub(crate) fn end_thread(&mut self) {
        let id = self.current;
        self.me().state = State::Ended;
        self.live.retain(|&live| live != id);
        self.wake(Signal::EndOf(id), usize::MAX);
        self.choose();
    }

    pub(crate) fn grant_thread(&mut self) -> bool {
        let is_refused = self.setup.refused_threads.contains(&self.threads_requested);
        self.threads_requested += 1;
        self.statistics.threads_refused += u64::from(is_refused);
        !is_refused
    }

    pub(crate) fn grant_barrier(&mut self) -> bool {
        let is_granted = self.statistics.barriers_granted < self.barriers_left;
        self.statistics.barriers_granted += u64::from(is_granted);
        self.statistics.barriers_refused += u64::from(!is_granted);
        is_granted
    }

    pub(crate) fn halt(&mut self, reason: Halt) {
        self.halted.get_or_insert(reason);
    }

    /// Wakes up to `count` of the threads that wait for `signal`.
    pub(crate) fn wake(&mut self, signal: Signal, mut count: usize) {
        for &id in &self.live {
            let state = &mut self.threads[id].state;
            if count > 0 && matches!(*state, State::Blocked { on, .. } if on == signal) {
                *state = State::Ready;
                count -= 1;
            }
        }
    }

    /// Counts a step, and returns whether this thread must hand over.
    pub(crate) fn preempt(&mut self) -> bool {
        let before = self.current;
        self.statistics.steps += 1;
        match self.statistics.steps {
            UNFAIR_STEPS => self.strategy = Strategy::Random { period: 4 },
            MAX_STEPS => self.halt(Halt::Livelock),
            _ => {}
        }
        if self.is_restless && self.rng.u8(..) == 0 {
            // From a microsecond to half a minute, with each order of magnitude as likely.
            let jump = Duration::from_micros(1 << self.rng.u32(..26));
            self.statistics.restless_jumps += 1;
            self.move_clock_to(self.clock + jump);
        }
        // All simulated threads share one `panicking()`, so unwinding is left undisturbed.
        if !std::thread::panicking() {
            match self.strategy {
                Strategy::Random { period } if self.rng.u32(..period) != 0 => {}
                Strategy::Priorities { period } if self.rng.u32(..period) != 0 => self.choose(),
                _ => self.stand_back(),
            }
        }
        self.current != before || self.halted.is_some()
    }

    pub(crate) fn stand_back(&mut self) {
        self.me().priority = -self.statistics.steps.cast_signed();
        self.choose();
    }

    /// Makes a ready thread current. If there is none, time passes first.
    fn choose(&mut self) {
        loop {
            let ready = self.live.iter().filter(|&&id| self.threads[id].state == State::Ready);
            let chosen = match self.strategy {
                Strategy::Random { .. } => ready.max_by_key(|_| self.rng.u32(..)),
                Strategy::Priorities { .. } => ready.max_by_key(|&&id| self.threads[id].priority),
            };
            match chosen {
                Some(&id) => return self.current = id,
                None => self.pass_idle_time(),
            }
        }
    }

    fn pass_idle_time(&mut self) {
        let State::Watching { horizon } = self.threads[0].state else {
            unreachable!("the first thread blocks only in `wait_until_quiet`")
        };
        let deadlines = self.live.iter().filter_map(|&id| match self.threads[id].state {
            State::Blocked { deadline, .. } => deadline,
            _ => None,
        });
        match deadlines.min().filter(|next| next.saturating_sub(self.clock) <= horizon) {
            Some(next) => {
                self.statistics.idle_jumps += 1;
                self.move_clock_to(next.max(self.clock));
            }
            None => self.threads[0].state = State::Ready,
        }
    }

    fn move_clock_to(&mut self, time: Duration) {
        self.clock = time;
        for &id in &self.live {
            let thread = &mut self.threads[id];
            if matches!(thread.state, State::Blocked { deadline: Some(due), .. } if due <= time) {
                (thread.state, thread.timed_out) = (State::Ready, true);
            }
        }
    }
}
