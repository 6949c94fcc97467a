//! The read-only handle of a value.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, mem};

use super::changes::Cursor;
use super::handle::Handle;
use super::shared::Shared;
use super::{AsyncValue, Snapshot};
use crate::common::lending;
use crate::raw::deadline_after;
use crate::{Error, Progress};

impl<T, E, P> AsyncValue<T, E, P> {
    /// A read-only handle for hot loops, whose reads are one load while nothing changes.
    pub fn reader(&self) -> Reader<T, E, P> {
        Reader::new(self.handle())
    }
}

/// The read-only handle of a value, from [`AsyncValue::reader`](crate::AsyncValue::reader). Hand
/// one to each thread or task that must follow the value but not write to it.
///
/// ```
/// let limit = tercet::AsyncValue::new(10);
/// let mut reader = limit.reader();
/// let follower = std::thread::spawn(move || {
///     while let Some(state) = reader.changed() {
///         println!("the limit is {:?}", state.value());
///     }
///     reader.read().value().copied()
/// });
/// limit.set_value(20);
/// drop(limit); // Nothing can write any more, so the loop ends.
/// assert_eq!(follower.join().unwrap(), Some(20));
/// ```
///
/// A reader keeps the last state that it read, which makes it the fastest way to read in a loop.
/// That state stays alive until its next read. A new reader, or a clone, has read the current state.
pub struct Reader<T, E = Error, P = Progress> {
    kept: Snapshot<T, E, P>,
    handle: Handle<T, E, P>,
}

impl<T, E, P> Reader<T, E, P> {
    pub(super) fn new(handle: Handle<T, E, P>) -> Self {
        Self { kept: handle.snapshot(), handle }
    }

    /// The current state. While it has not changed, this is one atomic load.
    #[inline]
    pub fn read(&mut self) -> &Snapshot<T, E, P> {
        if !self.handle.cell.is_current(&self.kept.node) {
            // The slow calls borrow nothing of `self`, so a hot loop can keep it in registers.
            release(mem::replace(&mut self.kept, reload(&self.handle)));
        }
        &self.kept
    }

    /// Whether the state has changed since this reader last read it.
    ///
    /// ```
    /// let limit = tercet::AsyncValue::new(10);
    /// let mut reader = limit.reader();
    /// limit.set_value(20);
    /// assert!(reader.has_changed());
    /// reader.read();
    /// assert!(!reader.has_changed());
    /// ```
    #[inline]
    pub fn has_changed(&self) -> bool {
        !self.handle.cell.is_current(&self.kept.node)
    }

    /// Blocks until the state has changed since this reader last read it, and reads it.
    ///
    /// It returns `None` once it has read the last state: every `AsyncValue` handle is gone, no run
    /// is left, and for a derived value the same is true of its sources.
    ///
    /// # Panics
    ///
    /// Where [`wait`](AsyncValue::wait) does.
    pub fn changed(&mut self) -> Option<Snapshot<T, E, P>> {
        let handle = self.handle.clone();
        lending::block_on(handle.unless_starting(self.changed_async(), None))
    }

    /// What [`changed`](Self::changed) would return, or `None` after `timeout`.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let limit = tercet::AsyncValue::new(10);
    /// let mut reader = limit.reader();
    /// assert!(reader.changed_timeout(Duration::ZERO).is_none());
    /// drop(limit);
    /// assert!(matches!(reader.changed_timeout(Duration::ZERO), Some(None)));
    /// ```
    pub fn changed_timeout(&mut self, timeout: Duration) -> Option<Option<Snapshot<T, E, P>>> {
        lending::block_on_until(self.changed_async(), deadline_after(timeout))
    }

    /// As [`changed`](Self::changed), on any runtime. Dropping the future loses no change.
    ///
    /// ```
    /// # futures_lite::future::block_on(async {
    /// let limit = tercet::AsyncValue::new(10);
    /// let mut reader = limit.reader();
    /// limit.set_value(20);
    /// assert_eq!(reader.changed_async().await.unwrap().value(), Some(&20));
    /// # });
    /// ```
    pub fn changed_async(&mut self) -> Changed<'_, T, E, P> {
        let cursor = Cursor::new(self.handle.clone(), Some(self.kept.version()));
        Changed { kept: &mut self.kept, cursor }
    }
}

#[cold]
#[inline(never)]
fn reload<T, E, P>(shared: &Shared<T, E, P>) -> Snapshot<T, E, P> {
    shared.snapshot()
}

#[cold]
#[inline(never)]
fn release<T, E, P>(_stale: Snapshot<T, E, P>) {}

/// The future of [`Reader::changed_async`].
#[must_use = "futures do nothing unless polled"]
pub struct Changed<'a, T, E = Error, P = Progress> {
    kept: &'a mut Snapshot<T, E, P>,
    cursor: Cursor<T, E, P>,
}

impl<T, E, P> Future for Changed<'_, T, E, P> {
    type Output = Option<Snapshot<T, E, P>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { kept, cursor } = self.get_mut();
        let newest = ready!(cursor.poll(context)).map(|found| found.newest);
        Poll::Ready(newest.inspect(|newest| **kept = newest.clone()))
    }
}

impl<T, E, P> fmt::Debug for Changed<'_, T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changed").field("since", &self.kept.version()).finish_non_exhaustive()
    }
}

impl<T, E, P> Clone for Reader<T, E, P> {
    fn clone(&self) -> Self {
        Self::new(self.handle.clone())
    }
}

// As for the value itself: a panic cannot expose half of a state.
impl<T, E, P> std::panic::UnwindSafe for Reader<T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for Reader<T, E, P> {}

impl<T, E, P> fmt::Debug for Reader<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("version", &self.kept.version()).finish_non_exhaustive()
    }
}
