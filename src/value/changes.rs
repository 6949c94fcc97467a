//! Waiting for changes of state: the next one, one that meets a condition, or all as a stream.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::{FusedStream, Stream};

use super::graph::Time;
use super::handle::Handle;
use super::waiters::Waiter;
use super::{AsyncValue, Snapshot};
use crate::common::lending;
use crate::raw::{Place, deadline_after};
use crate::{Error, Progress};

impl<T, E, P> AsyncValue<T, E, P> {
    /// Blocks until the version is above `since`, and returns the newest state.
    ///
    /// # Panics
    ///
    /// Where [`wait`](Self::wait) does.
    pub fn wait_changed(&self, since: u64) -> Snapshot<T, E, P> {
        lending::block_on(self.shared.unless_starting(self.wait_changed_async(since), None))
    }

    /// As [`wait_changed`](Self::wait_changed), but `None` after `timeout`.
    pub fn wait_changed_timeout(&self, since: u64, timeout: Duration) -> Option<Snapshot<T, E, P>> {
        lending::block_on_until(self.wait_changed_async(since), deadline_after(timeout))
    }

    /// As [`wait_changed`](Self::wait_changed), on any runtime. The future can be dropped at any
    /// time. If nobody is left to write, it stays pending; [`changes`](Self::changes) would end.
    pub fn wait_changed_async(&self, since: u64) -> WaitChanged<T, E, P> {
        WaitChanged(Cursor::new(self.handle(), Some(since)))
    }

    /// Blocks until `condition` holds for a state, and returns that state.
    ///
    /// The condition runs with no lock held. Like a stream, it can miss a state that passes quickly.
    ///
    /// ```
    /// let level = tercet::AsyncValue::new(0);
    /// let tap = level.clone();
    /// std::thread::spawn(move || (1..=100).for_each(|n| tap.set_value(n)));
    /// let full = level.wait_for(|state| state.value() >= Some(&50));
    /// assert!(full.value() >= Some(&50));
    /// ```
    ///
    /// # Panics
    ///
    /// Where [`wait`](Self::wait) does.
    pub fn wait_for(&self, condition: impl FnMut(&Snapshot<T, E, P>) -> bool) -> Snapshot<T, E, P> {
        lending::block_on(self.shared.unless_starting(self.wait_for_async(condition), None))
    }

    /// As [`wait_for`](Self::wait_for), but `None` after `timeout`.
    pub fn wait_for_timeout(
        &self,
        condition: impl FnMut(&Snapshot<T, E, P>) -> bool,
        timeout: Duration,
    ) -> Option<Snapshot<T, E, P>> {
        lending::block_on_until(self.wait_for_async(condition), deadline_after(timeout))
    }

    /// As [`wait_for`](Self::wait_for), on any runtime. The current state is tested now. The future
    /// can be dropped at any time. If nobody is left to write, it stays pending.
    pub fn wait_for_async<F>(&self, mut condition: F) -> WaitFor<F, T, E, P>
    where
        F: FnMut(&Snapshot<T, E, P>) -> bool,
    {
        let mut cursor = Cursor::new(self.handle(), None);
        let current = (cursor.due == 0).then(|| self.snapshot());
        cursor.seen = current.as_ref().map(Snapshot::version);
        let met = current.filter(&mut condition);
        if met.is_none() {
            cursor.join();
        }
        WaitFor { cursor, condition, met }
    }

    /// A stream of the current state and those that follow. A slow consumer skips to the newest.
    ///
    /// It ends after the last state, once every `AsyncValue` handle is gone and no run is left.
    pub fn changes(&self) -> Changes<T, E, P> {
        Changes { cursor: Cursor::new(self.handle(), None), ended: false }
    }
}

/// A position among a value's versions.
pub(super) struct Cursor<T, E, P> {
    handle: Handle<T, E, P>,
    /// `None` if even the first version is news.
    seen: Option<u64>,
    /// It ignores a derived value's states until this time.
    due: Time,
    place: Place,
}

/// What a cursor finds when it moves.
pub(super) struct Found<T, E, P> {
    /// The state that woke it, if it was waiting and that is not the newest.
    first: Option<Snapshot<T, E, P>>,
    pub(super) newest: Snapshot<T, E, P>,
}

impl<T, E, P> Cursor<T, E, P> {
    pub(super) fn new(handle: Handle<T, E, P>, seen: Option<u64>) -> Self {
        Self { due: handle.due(), handle, seen, place: Place::NONE }
    }

    /// Queues before the first poll, so as to be handed the very next state.
    fn join(&mut self) {
        self.handle.cell.write(|publisher, locked, _| {
            if self.due > locked.as_of() {
                self.place = locked.waiters.join(Waiter::UpToDate(self.due));
            } else if Some(publisher.current().version) <= self.seen {
                self.place = locked.waiters.join(Waiter::Changed);
            }
        });
    }

    /// Moves to the newest state if that is news. `None` means that there will never be any.
    pub(super) fn poll(&mut self, context: &mut Context<'_>) -> Poll<Option<Found<T, E, P>>> {
        lending::poll_work(context, |context| self.advance(context))
    }

    fn advance(&mut self, context: &Context<'_>) -> Poll<Option<Found<T, E, P>>> {
        let Self { handle, seen, due, place } = self;
        let mut first = None;
        let newest = handle.cell.poll(context, |current, locked, wakers| {
            loop {
                if place.is_held()
                    && let Waiter::Served(state) = ready!(locked.waiters.poll(place, wakers))
                {
                    first = Some(state);
                }
                if *due > locked.as_of() {
                    *place = locked.waiters.join(Waiter::UpToDate(*due));
                    continue;
                }
                if Some(current.version) > *seen {
                    // Every task that one write woke would otherwise count the same node twice.
                    let served = first.take_if(|first| first.version() == current.version);
                    return Poll::Ready(Some(served.unwrap_or_else(|| Snapshot::of(current))));
                }
                if locked.is_final() {
                    return Poll::Ready(None);
                }
                *place = locked.waiters.join(Waiter::Changed);
            }
        });
        Poll::Ready(ready!(newest).map(|newest| {
            *seen = Some(newest.version());
            Found { first, newest }
        }))
    }
}

impl<T, E, P> Drop for Cursor<T, E, P> {
    fn drop(&mut self) {
        self.handle.leave(&mut self.place);
    }
}

impl<T, E, P> Unpin for Cursor<T, E, P> {}

/// The future of [`AsyncValue::wait_changed_async`].
#[must_use = "futures do nothing unless polled"]
pub struct WaitChanged<T, E = Error, P = Progress>(Cursor<T, E, P>);

impl<T, E, P> Future for WaitChanged<T, E, P> {
    type Output = Snapshot<T, E, P>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        ready!(self.get_mut().0.poll(context))
            .map_or(Poll::Pending, |news| Poll::Ready(news.newest))
    }
}

/// The future of [`AsyncValue::wait_for_async`].
#[must_use = "futures do nothing unless polled"]
pub struct WaitFor<F, T, E = Error, P = Progress> {
    cursor: Cursor<T, E, P>,
    condition: F,
    met: Option<Snapshot<T, E, P>>,
}

impl<F, T, E, P> Unpin for WaitFor<F, T, E, P> {}

impl<F: FnMut(&Snapshot<T, E, P>) -> bool, T, E, P> Future for WaitFor<F, T, E, P> {
    type Output = Snapshot<T, E, P>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        if this.met.is_some() {
            return lending::poll_work(context, |_| {
                this.met.take().map_or(Poll::Pending, Poll::Ready)
            });
        }
        let Some(Found { first, newest }) = ready!(this.cursor.poll(context)) else {
            return Poll::Pending;
        };
        if let Some(state) = first.into_iter().chain([newest]).find(&mut this.condition) {
            return Poll::Ready(state);
        }
        // Yielding, not looping, lets a deadline or a runtime in while a writer runs flat out.
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

/// The stream of [`AsyncValue::changes`]. It counts as a handle of the value, and loses nothing if
/// a wait for its next item is cancelled.
#[must_use = "streams do nothing unless polled"]
pub struct Changes<T, E = Error, P = Progress> {
    cursor: Cursor<T, E, P>,
    ended: bool,
}

impl<T, E, P> Stream for Changes<T, E, P> {
    type Item = Snapshot<T, E, P>;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        let news = ready!(this.cursor.poll(context));
        this.ended = news.is_none();
        Poll::Ready(news.map(|news| news.newest))
    }
}

impl<T, E, P> FusedStream for Changes<T, E, P> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T, E, P> fmt::Debug for WaitChanged<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WaitChanged").field("since", &self.0.seen).finish_non_exhaustive()
    }
}

impl<F, T, E, P> fmt::Debug for WaitFor<F, T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WaitFor").field("seen", &self.cursor.seen).finish_non_exhaustive()
    }
}

impl<T, E, P> fmt::Debug for Changes<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("seen", &self.cursor.seen).finish_non_exhaustive()
    }
}
