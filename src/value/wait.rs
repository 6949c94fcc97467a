//! Waiting for a run to settle.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::graph::Time;
use super::handle::Handle;
use super::waiters::Waiter;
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
    /// On a derived value, it first waits until that reflects every earlier write to its sources,
    /// except those in another thread's open [`batch`](crate::batch).
    ///
    /// [`Snapshot::try_value`] turns the outcome into a `Result`.
    ///
    /// # Panics
    ///
    /// In a listener that is hearing of the start of this very run. The run's work begins only after
    /// the listener returns, so the wait could never end.
    pub fn wait(&self) -> Snapshot<T, E, P> {
        self.block(self.wait_async(), None).expect("a wait with no deadline does not time out")
    }

    /// As [`wait`](Self::wait), but `None` after `timeout`. Zero checks once, and `Duration::MAX`
    /// has no deadline.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Snapshot<T, E, P>> {
        match self.wait_async().into_settled() {
            Ok(state) => Some(state),
            Err(wait) => self.block(wait, deadline_after(timeout)),
        }
    }

    /// As [`wait`](Self::wait), on any runtime. The wait begins now, not at the first poll.
    /// Dropping the future leaves nothing behind, and stops the run only if it was the last handle.
    /// `value.await` and `(&value).await` do the same.
    pub fn wait_async(&self) -> Wait<T, E, P> {
        let due = self.shared.due();
        if due == 0
            && let Some(state) = self.settled()
        {
            return Wait(Stage::Settled(state));
        }
        self.join(Waiter::Settled(due), due)
    }

    /// Asks the run to stop, and blocks until there is a value or an error. A run that supersedes
    /// it is asked to stop too.
    ///
    /// # Panics
    ///
    /// Where [`wait`](Self::wait) does. The stop has been requested by then.
    pub fn stop_and_wait(&self) -> Snapshot<T, E, P> {
        let wait = self.stop_and_wait_async();
        self.block(wait, None).expect("a wait with no deadline does not time out")
    }

    /// As [`stop_and_wait`](Self::stop_and_wait), but `None` after `timeout`.
    pub fn stop_and_wait_timeout(&self, timeout: Duration) -> Option<Snapshot<T, E, P>> {
        self.block(self.stop_and_wait_async(), deadline_after(timeout))
    }

    /// As [`stop_and_wait`](Self::stop_and_wait), on any runtime. The stop is requested now. Once
    /// the future is dropped, later runs are left alone.
    pub fn stop_and_wait_async(&self) -> Wait<T, E, P> {
        let due = self.shared.due();
        self.join(Waiter::Stopping(due), due)
    }

    pub(super) fn settled(&self) -> Option<Snapshot<T, E, P>> {
        let state = self.read();
        state.progress().is_none().then(|| state.snapshot())
    }

    fn join(&self, waiter: Waiter<T, E, P>, due: Time) -> Wait<T, E, P> {
        Wait(self.shared.cell.write(|publisher, locked, wakers| {
            match publisher.current().run() {
                None if due <= locked.as_of() => {
                    return Stage::Settled(Snapshot::of(publisher.current()));
                }
                Some(run) if matches!(waiter, Waiter::Stopping(_)) => {
                    run.control.request_stop_within(wakers);
                }
                _ => {}
            }
            Stage::Queued(self.handle(), locked.waiters.join(waiter))
        }))
    }

    /// Lends a pool worker's slot to the work of the run that the value shows.
    fn block(&self, wait: Wait<T, E, P>, deadline: Option<Instant>) -> Option<Snapshot<T, E, P>> {
        let wait = match wait.into_settled() {
            Ok(state) => return Some(state),
            Err(wait) => wait,
        };
        let wait = self.shared.unless_starting(wait, deadline);
        lending::block_on_for(wait, deadline, |follow| {
            // Under the lock, so that a change of run wakes whoever has followed the old one.
            self.shared.cell.write(|publisher, _, _| {
                publisher.current().run().into_iter().for_each(|run| follow(&run.trail));
            });
        })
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

impl<T, E, P> Wait<T, E, P> {
    fn into_settled(mut self) -> Result<Snapshot<T, E, P>, Self> {
        match std::mem::replace(&mut self.0, Stage::Done) {
            Stage::Settled(state) => Ok(state),
            queued => Err(Self(queued)),
        }
    }
}

impl<T, E, P> Future for Wait<T, E, P> {
    type Output = Snapshot<T, E, P>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        lending::poll_work(context, |context| self.get_mut().0.poll(context))
    }
}

impl<T, E, P> Stage<T, E, P> {
    fn poll(&mut self, context: &Context<'_>) -> Poll<Snapshot<T, E, P>> {
        if let Stage::Queued(handle, place) = self {
            match handle.cell.poll(context, |_, locked, wakers| locked.waiters.poll(place, wakers))
            {
                Poll::Ready(Waiter::Served(state)) => *self = Stage::Settled(state),
                Poll::Ready(_) => unreachable!("a run's waiter is served with its outcome"),
                Poll::Pending => {
                    return Poll::Pending;
                }
            }
        }
        match std::mem::replace(self, Stage::Done) {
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
