//! The books of one execution, and the rules that they are checked against.
//!
//! All simulated threads share one real thread, and so these books. Keeping them takes no step, so
//! it neither orders the threads nor hides a race.

mod history;
mod work;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use machine::thread::{self, ThreadId};
use serde::{Deserialize, Serialize};

pub use history::{Datum, History, Moment, Shown, Stamp};
pub use work::{Fate, Token, Work, foreign};

use crate::events::{Event, Tally};
use crate::program::Op;

/// What can go wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Rule {
    /// A thread or some work is waiting, and no delay of the program's is left to run out. A
    /// timeout that would end the wait later does not excuse it.
    Hang,
    Livelock,
    /// The kit panicked.
    Panic,
    /// A waiter got an outcome that the work did not have, or a fault with no cause.
    WrongOutcome,
    /// A derived value was computed from two versions of one source.
    MixedState,
    /// A read or a wait gave a state from before a write that had returned.
    StaleState,
    /// Some other state that was never true, or was out of order.
    WrongState,
    Early,
    /// A timer, a timeout or a call that does not block was held up.
    Late,
    /// More slots, threads or permits were in use than there are.
    OverLimit,
    /// Foreign code ran under one of the kit's locks.
    UnderLock,
    /// A payload was dropped twice, never, or while in use.
    Memory,
}

#[derive(Clone, Debug)]
pub struct Violation {
    pub rule: Rule,
    pub detail: String,
}

#[derive(Default)]
pub struct Books {
    pub history: History,
    pub threads: BTreeMap<ThreadId, Activity>,
    /// Whether each token is alive.
    tokens: Vec<bool>,
    pub work: Vec<Fate>,
    /// For each pool, the jobs that are running and cannot have lent their slots.
    slots_in_use: BTreeMap<usize, usize>,
    pub permits_in_use: BTreeMap<usize, usize>,
    /// Whether anything has given the kit a reason to drop work.
    pub may_abandon: bool,
    /// Whether any value has been asked to stop, other than by a newer write.
    pub may_stop: bool,
    /// Whether the program's code has been called on one of the kit's timer threads.
    has_held_timer_thread: bool,
    /// The semaphores that are being closed, and whether `close` has returned.
    pub closed: BTreeMap<usize, bool>,
    /// The most threads that have been inside an operation in a callback at once.
    pub most_blocked: usize,
    /// How many threads a suspended `map` may hold between items, where no callback is running.
    pub held_between_items: usize,
    pub is_tracing: bool,
    pub tally: Tally,
    pub violation: Option<Violation>,
}

/// What one thread is doing.
#[derive(Default)]
pub struct Activity {
    /// The operations that it is inside, outermost first.
    pub ops: Vec<&'static Op>,
    /// How often the kit has called the program's code on it.
    callbacks: u64,
    callback_depth: usize,
    /// The pool whose `slots_in_use` counts it.
    slot: Option<usize>,
    /// Inside a batch, its writes: each with its source, and when it began.
    batch: Option<Vec<(usize, Moment)>>,
}

thread_local! {
    pub static BOOKS: RefCell<Books> = RefCell::default();
}

/// `f` must not call the kit.
pub fn books<R>(f: impl FnOnce(&mut Books) -> R) -> R {
    BOOKS.with_borrow_mut(f)
}

impl Books {
    pub fn me(&mut self) -> &mut Activity {
        self.threads.entry(thread::current().id()).or_default()
    }

    /// Whether a callback may have held the only timer thread that the system would grant.
    pub fn may_lack_timer_thread(&self) -> bool {
        self.has_held_timer_thread && machine::has_refused_thread()
    }

    pub fn enter(&mut self, op: &'static Op) {
        self.me().ops.push(op);
        if !matches!(op, Op::Sleep(_) | Op::Read(_) | Op::Repeat(..)) {
            self.may_lend_slot();
        }
    }

    /// Ends the execution with the first violation.
    pub fn fail(&mut self, rule: Rule, detail: impl fmt::Display) {
        let (thread, time) = (thread::current().id().0, machine::elapsed());
        let inside = self.me().ops.last().map(|op| format!(", in {op:?}")).unwrap_or_default();
        let detail = format!("{detail}\n  (at {time:?} on thread {thread}{inside})");
        self.violation.get_or_insert(Violation { rule, detail });
        machine::halt();
    }
}

/// Fails with a rule and a message, unless the condition holds.
macro_rules! require {
    ($condition:expr, $rule:ident, $($detail:tt)*) => {
        if !$condition {
            let detail = format!($($detail)*);
            $crate::oracle::books(|books| books.fail($crate::oracle::Rule::$rule, detail));
        }
    };
}
pub(crate) use require;

pub fn note(event: Event) {
    books(|books| books.tally.add(event, 1));
    trace(format_args!("  {event:?}"));
}

pub fn note_if(condition: bool, event: Event) {
    if condition {
        note(event);
    }
}

pub fn trace(line: fmt::Arguments<'_>) {
    if books(|books| books.is_tracing) {
        println!("{:>12?}  thread {:<2}  {line}", machine::elapsed(), thread::current().id().0);
    }
}

/// Measures virtual time on one thread.
#[derive(Clone, Copy)]
pub struct Stopwatch {
    start: Duration,
    callbacks: u64,
}

impl Stopwatch {
    pub fn start() -> Self {
        Self { start: machine::elapsed(), callbacks: books(|books| books.me().callbacks) }
    }

    pub fn elapsed(self) -> Duration {
        machine::elapsed() - self.start
    }

    pub fn at_least(self, limit: Duration, what: &str) {
        let took = self.elapsed();
        require!(took >= limit, Early, "{what} took {took:?}, and not {limit:?}");
    }

    /// A restless clock is an excuse, and so is the program's own code on this thread.
    pub fn at_most(self, limit: Duration, what: &str) {
        if !machine::is_clock_restless() && books(|books| books.me().callbacks) == self.callbacks {
            note(Event::PunctualityChecked);
            let took = self.elapsed();
            require!(took <= limit, Late, "{what} took {took:?}, and not {limit:?}");
        }
    }
}

/// Makes a call that must not block.
pub fn promptly<R>(what: &str, call: impl FnOnce() -> R) -> R {
    let stopwatch = Stopwatch::start();
    let result = call();
    stopwatch.at_most(Duration::ZERO, what);
    result
}

/// Runs a closure when it is dropped, also by a panic.
pub struct Finally<F: FnMut()>(pub F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}
