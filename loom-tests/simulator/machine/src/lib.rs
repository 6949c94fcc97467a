//! A simulated machine: threads, locks, atomics and a virtual clock.
//!
//! shuttle runs each simulated thread as a coroutine of one real thread. It has no time, so its
//! locks cannot time out. The locks here block in this crate's own scheduler, which owns the clock
//! and tells shuttle which thread is next. One seed decides a whole execution.

#![forbid(unsafe_code)]

pub mod atomic;
mod execution;
mod lock;
mod scheduler;
mod storage;
pub mod thread;

use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use execution::{Setup, execute};
pub use lock::{Condvar, Mutex, MutexGuard};
pub use scheduler::{Halt, Statistics};
pub use storage::{Local, global};

use scheduler::{State, switch, with};

/// Lets the scheduler run another thread here, or move a restless clock.
pub fn step() {
    if with(|machine| machine.preempt()) {
        switch();
    }
}

/// The virtual time.
pub fn now() -> Instant {
    origin() + elapsed()
}

/// The virtual time since the execution began.
pub fn elapsed() -> Duration {
    with(|machine| machine.clock)
}

fn origin() -> Instant {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    *ORIGIN
}

/// Whether the clock can move at any step. If not, it moves only when no thread can run, so
/// computing takes no time and a timer that is late was held up by something.
pub fn is_clock_restless() -> bool {
    with(|machine| machine.is_restless)
}

/// Whether threads should seem to have so little stack that a little nesting uses it up.
pub fn is_stack_short() -> bool {
    with(|machine| machine.is_stack_short)
}

/// Whether the system has refused a thread so far.
pub fn has_refused_thread() -> bool {
    with(|machine| machine.statistics.threads_refused > 0)
}

/// Blocks until no other thread can run, and none has a deadline within `horizon`.
pub fn wait_until_quiet(horizon: Duration) {
    scheduler::block(State::Watching { horizon });
}

/// Asks for a barrier on every thread, and returns whether the system granted it. Memory is
/// sequentially consistent here, so only the refusal has an effect.
pub fn process_barrier() -> bool {
    step();
    with(|machine| machine.grant_barrier())
}

/// A number that the execution's seed decides.
pub fn random() -> u64 {
    with(|machine| machine.rng.u64(..))
}

/// How many simulated locks this thread holds.
pub fn locks_held() -> usize {
    with(|machine| machine.me().locks_held)
}

/// Ends the execution at this thread's next step. Nothing that it owns is dropped.
pub fn halt() {
    with(|machine| machine.halt(Halt::Requested));
}
