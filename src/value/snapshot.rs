//! Views of one state of a value.

use std::fmt;

use super::node::{Body, Node};
use crate::raw::{Counted, Guard};
use crate::{Error, Fault, Progress};

/// The three states of an [`AsyncValue`](crate::AsyncValue).
#[derive(Debug, PartialEq, Eq)]
pub enum State<'a, T, E = Error, P = Progress> {
    /// The last write or run gave a value.
    Value(&'a T),
    /// The last write or run gave an error.
    Error(&'a E),
    /// A run is in progress.
    InProgress(&'a P),
}

impl<T, E, P> Clone for State<'_, T, E, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, E, P> Copy for State<'_, T, E, P> {}

/// One state of an [`AsyncValue`](crate::AsyncValue), which later writes do not change.
///
/// It is a counted reference: cheap to clone, and free to outlive the value.
pub struct Snapshot<T, E = Error, P = Progress> {
    pub(super) node: Counted<Node<T, E, P>>,
}

/// A borrowed [`Snapshot`], from [`AsyncValue::read`](crate::AsyncValue::read).
///
/// It holds up nobody. It can be kept for any time, across writes and across an `.await`.
/// Calling `mem::forget` on a guard is safe, but it leaks memory. Any later state that has the same
/// address, in any value, may be kept until that value is dropped.
///
/// ```compile_fail,E0505
/// let value = tercet::AsyncValue::new(1);
/// let guard = value.read();
/// drop(value); // A guard cannot outlive its handle; a snapshot can.
/// assert_eq!(guard.value(), Some(&1));
/// ```
#[must_use = "a guard only reads"]
pub struct ReadGuard<'a, T, E = Error, P = Progress> {
    pub(super) node: Guard<'a, Node<T, E, P>>,
}

macro_rules! accessors {
    () => {
        /// The state, to match on.
        #[inline]
        pub fn state(&self) -> State<'_, T, E, P> {
            match &self.node.body {
                Body::Value(value) => State::Value(value),
                Body::Error(error, _) => State::Error(error),
                Body::InProgress(run, _) => State::InProgress(&run.progress),
            }
        }

        /// The value, if that is the state.
        #[inline]
        pub fn value(&self) -> Option<&T> {
            self.result()?.ok()
        }

        /// The error, if that is the state.
        #[inline]
        pub fn error(&self) -> Option<&E> {
            self.result()?.err()
        }

        /// The value or the error, unless a run is in progress.
        #[inline]
        pub fn result(&self) -> Option<Result<&T, &E>> {
            match self.state() {
                State::Value(value) => Some(Ok(value)),
                State::Error(error) => Some(Err(error)),
                State::InProgress(_) => None,
            }
        }

        /// The value, or else a clone of the error, ready for `?`.
        ///
        /// # Errors
        ///
        /// The error, if that is the state. During a run, [`Fault::InProgress`], which the outcome
        /// of a [`wait`](crate::AsyncValue::wait) never gives.
        pub fn try_value(&self) -> Result<&T, E>
        where
            E: Clone + From<Fault>,
        {
            self.result().ok_or(Fault::InProgress)?.map_err(E::clone)
        }

        /// Whether a run is in progress.
        #[inline]
        pub fn is_in_progress(&self) -> bool {
            self.node.run().is_some()
        }

        /// The run's progress, if that is the state. It is live: ticks show through it.
        #[inline]
        pub fn progress(&self) -> Option<&P> {
            self.node.run().map(|run| &run.progress)
        }

        /// The newest good value, also during a run or after an error, unless
        /// [`keep_last_value`](crate::Builder::keep_last_value) was turned off.
        pub fn last_value(&self) -> Option<&T> {
            self.node.last_value()
        }

        /// A number that starts at zero, and rises by one with every change of state.
        #[inline]
        pub fn version(&self) -> u64 {
            self.node.version
        }
    };
}

impl<T, E, P> Snapshot<T, E, P> {
    accessors!();

    #[inline]
    pub(super) fn of(node: &Counted<Node<T, E, P>>) -> Self {
        Self { node: node.clone() }
    }
}

impl<T, E, P> ReadGuard<'_, T, E, P> {
    accessors!();

    /// The same state, as an owned snapshot.
    pub fn snapshot(&self) -> Snapshot<T, E, P> {
        Snapshot::of(&self.node)
    }
}

// As for the value itself: a panic cannot expose half of a state.
impl<T, E, P> std::panic::UnwindSafe for Snapshot<T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for Snapshot<T, E, P> {}
impl<T, E, P> std::panic::UnwindSafe for ReadGuard<'_, T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for ReadGuard<'_, T, E, P> {}

impl<T, E, P> Clone for Snapshot<T, E, P> {
    #[inline]
    fn clone(&self) -> Self {
        Self::of(&self.node)
    }
}

impl<T: fmt::Debug, E: fmt::Debug, P: fmt::Debug> fmt::Debug for Snapshot<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("version", &self.version())
            .field("state", &self.state())
            .finish()
    }
}

impl<T: fmt::Debug, E: fmt::Debug, P: fmt::Debug> fmt::Debug for ReadGuard<'_, T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ReadGuard").field(&self.snapshot()).finish()
    }
}
