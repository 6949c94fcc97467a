//! What a value does about misuse and surprises.
//!
//! The kit first recovers, then tells the value's policy, so no policy can leave a value
//! inconsistent or a waiter hanging.
//!
//! ```
//! use tercet::policy::Record;
//! use tercet::{AsyncValue, Progress, Violation};
//!
//! let record = Record::new();
//! let value = AsyncValue::builder().policy(record.clone()).value(1);
//! drop(value.start(Progress::new("forgets to finish")));
//!
//! assert!(value.read().error().is_some());
//! assert_eq!(record.take(), [Violation::IncompleteProgress]);
//! ```

use std::sync::Arc;
use std::{fmt, mem};

use crate::shim::Mutex;

/// Something that a value recovered from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Violation {
    /// A listener wrote to its own value. The write was applied.
    ReentrantWrite,
    /// The last handle went during a run, and the run was asked to stop. Readers and pending waits
    /// count as handles; completions and subscriptions do not.
    DroppedInProgress,
    /// `start` or `run` was called during a run, and returned an error.
    AlreadyInProgress,
    /// A superseded run completed. Its result was dropped.
    StaleCompletion,
    /// The current run's guard was dropped with nothing staged. The state became an error.
    IncompleteProgress,
    /// A listener panicked. The other listeners still ran, and this one stays subscribed.
    #[non_exhaustive]
    ListenerPanicked {
        /// The panic's message.
        message: String,
    },
}

impl Violation {
    /// Whether this points to a bug. Correct programs can cause the others, through a race.
    pub fn is_misuse(&self) -> bool {
        matches!(self, Self::IncompleteProgress | Self::ListenerPanicked { .. })
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::ReentrantWrite => "a listener wrote to its own value",
            Self::DroppedInProgress => "a value was dropped during a run",
            Self::AlreadyInProgress => "a run was started during another",
            Self::StaleCompletion => "a superseded run completed",
            Self::IncompleteProgress => "a run's guard was dropped without a result",
            Self::ListenerPanicked { message } => {
                return write!(f, "a listener panicked: {message}");
            }
        })
    }
}

/// Hears a value's violations. Set one with [`Builder::policy`](crate::Builder::policy).
pub trait ErrorPolicy {
    /// Called on the thread that caused the violation, with no lock held, so it may use the value.
    ///
    /// A panic reaches that thread's caller, unless the thread is already unwinding.
    fn report(&self, violation: Violation);
}

impl<P: ErrorPolicy + ?Sized> ErrorPolicy for &P {
    fn report(&self, violation: Violation) {
        (**self).report(violation);
    }
}

impl<P: ErrorPolicy + ?Sized> ErrorPolicy for Box<P> {
    fn report(&self, violation: Violation) {
        (**self).report(violation);
    }
}

impl<P: ErrorPolicy + ?Sized> ErrorPolicy for Arc<P> {
    fn report(&self, violation: Violation) {
        (**self).report(violation);
    }
}

/// The default: logs misuse as a warning and the rest at debug level, through the `log` crate.
#[derive(Clone, Copy, Debug, Default)]
pub struct Log;

impl ErrorPolicy for Log {
    fn report(&self, violation: Violation) {
        let level = if violation.is_misuse() { log::Level::Warn } else { log::Level::Debug };
        log::log!(level, "{violation}");
    }
}

/// Does nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ignore;

impl ErrorPolicy for Ignore {
    fn report(&self, _: Violation) {}
}

/// Panics on [misuse](Violation::is_misuse), unless the thread is already unwinding.
#[derive(Clone, Copy, Debug, Default)]
pub struct Panic;

impl Panic {
    /// A policy that panics on every violation, misuse or not.
    pub fn strict() -> Strict {
        Strict(())
    }
}

impl ErrorPolicy for Panic {
    fn report(&self, violation: Violation) {
        if violation.is_misuse() {
            Self::strict().report(violation);
        }
    }
}

/// The policy of [`Panic::strict`].
#[derive(Clone, Copy, Debug)]
pub struct Strict(());

impl ErrorPolicy for Strict {
    fn report(&self, violation: Violation) {
        if !std::thread::panicking() {
            panic!("tercet: {violation}");
        }
    }
}

/// Keeps every violation, for tests. Clones share one list.
#[derive(Clone)]
pub struct Record(Arc<Mutex<Vec<Violation>>>);

impl Record {
    /// An empty record.
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Vec::new())))
    }

    /// Copies the violations so far, oldest first.
    pub fn violations(&self) -> Vec<Violation> {
        self.0.lock().clone()
    }

    /// Removes and returns the violations so far, oldest first.
    pub fn take(&self) -> Vec<Violation> {
        mem::take(&mut self.0.lock())
    }
}

impl Default for Record {
    fn default() -> Self {
        Self::new()
    }
}

// No foreign code runs under its lock.
impl std::panic::UnwindSafe for Record {}
impl std::panic::RefUnwindSafe for Record {}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Record").field(&self.violations()).finish()
    }
}

impl ErrorPolicy for Record {
    fn report(&self, violation: Violation) {
        self.0.lock().push(violation);
    }
}

/// Makes a policy of a closure.
pub fn from_fn<F: Fn(Violation)>(report: F) -> FromFn<F> {
    FromFn(report)
}

/// The policy of [`from_fn`].
#[derive(Clone, Copy)]
pub struct FromFn<F>(F);

impl<F: Fn(Violation)> ErrorPolicy for FromFn<F> {
    fn report(&self, violation: Violation) {
        (self.0)(violation);
    }
}

impl<F> fmt::Debug for FromFn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FromFn").finish_non_exhaustive()
    }
}
