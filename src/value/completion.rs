//! The guard of one run.

use std::fmt;

use super::node::{Body, Run};
use super::shared::Shared;
use super::write::When;
use crate::common::lending::Trail;
use crate::raw::{contain, discard};
use crate::shim::Arc;
use crate::{Error, Fault, Progress, Violation};

/// The right and the duty to end one run of an [`AsyncValue`](crate::AsyncValue).
///
/// However it goes, the run ends and its waiters wake. Dropped with nothing [staged](Self::stage),
/// it publishes a [`Fault`]: `Panicked` during unwinding, `Stopped` if a stop was requested, and
/// otherwise `Abandoned`. That needs `E::from` to return, so it must not panic.
///
/// ```
/// use tercet::{AsyncValue, Progress};
///
/// let (page, completion) = AsyncValue::pending(Progress::new("Loading"));
/// std::thread::spawn(move || completion.complete(Ok("<html>")));
/// assert_eq!(page.wait().value(), Some(&"<html>"));
/// ```
#[must_use = "dropping a completion ends its run with an error"]
pub struct Completion<T, E = Error, P = Progress> {
    shared: Arc<Shared<T, E, P>>,
    run: Run<P>,
    /// The version at which the run began. Any other means that it has been superseded.
    version: u64,
    staged: Option<Result<T, E>>,
    /// `E::from`, since `Drop` can have no bound. `None` once the run has been ended.
    to_error: Option<fn(Fault) -> E>,
    /// The kit's own runners report nothing when they are superseded or dropped.
    quiet: bool,
}

impl<T, E, P> Completion<T, E, P> {
    pub(super) fn new(shared: &Arc<Shared<T, E, P>>, run: Run<P>, version: u64) -> Self
    where
        E: From<Fault>,
    {
        Self {
            shared: Arc::clone(shared),
            run,
            version,
            staged: None,
            to_error: Some(E::from),
            quiet: false,
        }
    }

    /// The run's progress.
    pub fn progress(&self) -> &P {
        &self.run.progress
    }

    /// Whether a newer write or run has taken this run's place.
    pub fn is_superseded(&self) -> bool {
        self.shared.cell.read().version != self.version
    }

    /// Ends the run with `result`, and calls the listeners. If the run was superseded, it drops
    /// `result` and returns `false`.
    pub fn complete(mut self, result: Result<T, E>) -> bool {
        self.to_error = None;
        discard(self.staged.take());
        let published = self.publish(result);
        if !published && !self.quiet {
            self.shared.report(Violation::StaleCompletion);
        }
        published
    }

    /// Sets the result that is published when this is dropped, also by a panic. It replaces any
    /// that was staged before.
    pub fn stage(&mut self, result: Result<T, E>) {
        discard(self.staged.replace(result));
    }

    /// Makes this the guard of one of the kit's own runners.
    pub(crate) fn quiet(mut self) -> Self {
        self.quiet = true;
        self
    }

    pub(crate) fn control(&self) -> &Progress {
        &self.run.control
    }

    pub(super) fn trail(&self) -> &std::sync::Arc<Trail> {
        &self.run.trail
    }

    /// Ends the run with the outcome of work that may have faulted.
    pub(crate) fn finish(self, outcome: Result<Result<T, E>, Fault>) -> bool
    where
        E: From<Fault>,
    {
        self.complete(outcome.unwrap_or_else(|fault| Err(fault.into())))
    }

    /// Ends the run if it is still the current one, after which dropping the guard does nothing.
    pub(super) fn publish(&self, result: Result<T, E>) -> bool {
        Shared::write(&self.shared, Body::settled(result), When::Ends(self.version))
    }
}

impl<T, E, P> Drop for Completion<T, E, P> {
    fn drop(&mut self) {
        let Some(to_error) = self.to_error else { return };
        if let Some(staged) = self.staged.take() {
            self.publish(staged);
            return;
        }
        let fault = Fault::of_dropped_guard(self.control().is_stop_requested());
        let mut error = None;
        contain(|| error = Some(to_error(fault)));
        if error.is_some_and(|error| self.publish(Err(error))) && !self.quiet {
            self.shared.report(Violation::IncompleteProgress);
        }
    }
}

// As for the value itself: a panic cannot expose half of a state.
impl<T, E, P> std::panic::UnwindSafe for Completion<T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for Completion<T, E, P> {}

impl<T, E, P> fmt::Debug for Completion<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Completion").field("progress", self.control()).finish_non_exhaustive()
    }
}
