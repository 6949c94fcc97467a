//! Waiting for a run to settle.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use super::handle::Handle;
use super::shared::Waiter;
use super::{AsyncValue, Snapshot};
use crate::common::lending;
use crate::raw::{Place, deadline_after};
use crate::{Error, Progress};

impl<T, E, P> AsyncValue<T, E, P> {
    /// Blocks until there is a value or an error, and returns that state.
    ///
    /// A wait that began during a run gets that run's outcome, even if another has started since.
    /// If the run is superseded, the wait follows its successor. The run's own work must not call
    /// this, since it would wait for itself.
    ///
    /// [`Snapshot::try_value`] turns the outcome into a `Result`.
    pub fn wait(&self) -> Snapshot<T, E, P> {
        self.settled().unwrap_or_else(|| lending::block_on(self.join(Waiter::Settled)))
    }

    /// As [`wait`](Self::wait), but `None` after `timeout`. Zero checks once, and `Duration::MAX`
    /// has no deadline.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Snapshot<T, E, P>> {
        self.settled().or_else(|| {
            lending::block_on_until(self.join(Waiter::Settled), deadline_after(timeout))
        })
    }

    /// As [`wait`](Self::wait), on any runtime. The wait begins now, not at the first poll.
    /// Dropping the future leaves nothing behind, and stops the run only if it was the last handle.
    /// `value.await` and `(&value).await` do the same.
    pub fn wait_async(&self) -> Wait<T, E, P> {
        self.settled()
            .map_or_else(|| self.join(Waiter::Settled), |state| Wait(Stage::Settled(state)))
    }

    /// Asks the run to stop, and blocks until there is a value or an error. A run that supersedes
    /// it is asked to stop too.
    pub fn stop_and_wait(&self) -> Snapshot<T, E, P> {
        lending::block_on(self.stop_and_wait_async())
    }

    /// As [`stop_and_wait`](Self::stop_and_wait), but `None` after `timeout`.
    pub fn stop_and_wait_timeout(&self, timeout: Duration) -> Option<Snapshot<T, E, P>> {
        lending::block_on_until(self.stop_and_wait_async(), deadline_after(timeout))
    }

    /// As [`stop_and_wait`](Self::stop_and_wait), on any runtime. The stop is requested now. Once
    /// the future is dropped, later runs are left alone.
    pub fn stop_and_wait_async(&self) -> Wait<T, E, P> {
        self.join(Waiter::Stopping)
    }

    pub(super) fn settled(&self) -> Option<Snapshot<T, E, P>> {
        let state = self.read();
        state.progress().is_none().then(|| state.snapshot())
    }

    fn join(&self, waiter: Waiter<T, E, P>) -> Wait<T, E, P> {
        Wait(self.shared.cell.write(|publisher, locked, wakers| {
            let Some(run) = publisher.current().run() else {
                return Stage::Settled(Snapshot::of(publisher.current()));
            };
            if matches!(waiter, Waiter::Stopping) {
                run.control.request_stop_within(wakers);
            }
            Stage::Queued(self.handle(), locked.waiters.join(waiter))
        }))
    }
}

impl<T, E, P> IntoFuture for AsyncValue<T, E, P> {
    type Output = Snapshot<T, E, P>;
    type IntoFuture = Wait<T, E, P>;

    fn into_future(self) -> Self::IntoFuture {
        self.wait_async()
    }
}

impl<T, E, P> IntoFuture for &AsyncValue<T, E, P> {
    type Output = Snapshot<T, E, P>;
    type IntoFuture = Wait<T, E, P>;

    fn into_future(self) -> Self::IntoFuture {
        self.wait_async()
    }
}

/// The future of [`AsyncValue::wait_async`] and [`AsyncValue::stop_and_wait_async`].
///
/// While it is pending it counts as a handle of the value. It panics if it is polled after it has
/// completed.
#[must_use = "dropping the future ends the wait"]
pub struct Wait<T, E = Error, P = Progress>(Stage<T, E, P>);

enum Stage<T, E, P> {
    Settled(Snapshot<T, E, P>),
    Queued(Handle<T, E, P>, Place),
    Done,
}

impl<T, E, P> Future for Wait<T, E, P> {
    type Output = Snapshot<T, E, P>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let stage = &mut self.get_mut().0;
        if let Stage::Queued(handle, place) = stage {
            match handle.cell.poll(context, |_, locked, wakers| locked.waiters.poll(place, wakers))
            {
                Poll::Ready(Waiter::Served(state)) => *stage = Stage::Settled(state),
                Poll::Ready(_) => unreachable!("a run's waiter is served with its outcome"),
                Poll::Pending => {
                    return Poll::Pending;
                }
            }
        }
        match std::mem::replace(stage, Stage::Done) {
            Stage::Settled(state) => Poll::Ready(state),
            _ => panic!("`Wait` was polled after it completed"),
        }
    }
}

impl<T, E, P> Drop for Wait<T, E, P> {
    fn drop(&mut self) {
        if let Stage::Queued(handle, place) = &mut self.0 {
            handle.leave(place);
        }
    }
}

impl<T, E, P> Unpin for Wait<T, E, P> {}

impl<T, E, P> fmt::Debug for Wait<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Wait").finish_non_exhaustive()
    }
}
