//! The calls that take a semaphore's permits.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::closed::refuse_closed;
use super::permit::Source;
use super::semaphore::check_request;
use super::{Acquire, Permit, Semaphore};
use crate::common::lending::block_on_keeping_slot;
use crate::raw::deadline_after;
use crate::shim::{Backoff, now};

/// Taking permits.
impl Semaphore {
    /// Blocks until it has `n` permits. A pool's job keeps its slot while it waits.
    ///
    /// # Panics
    ///
    /// If `n` is over [`MAX_PERMITS`](Self::MAX_PERMITS), which could never be met.
    ///
    /// If the semaphore is [closed](Self::close), before or during the wait. To get `None` instead,
    /// call [`try_acquire_for`](Self::try_acquire_for) with `Duration::MAX`.
    #[inline]
    #[track_caller]
    pub fn acquire(&self, n: usize) -> Permit<'_> {
        self.release_on_drop(self.take(n))
    }

    /// Takes `n` permits if that needs no wait, and the semaphore is not [closed](Self::close).
    #[inline]
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire(&self, n: usize) -> Option<Permit<'_>> {
        self.try_take(n).then(|| self.release_on_drop(n))
    }

    /// Blocks for at most `timeout`. Zero checks once, and `Duration::MAX` has no deadline.
    ///
    /// Returns `None` if the time runs out, or as soon as the semaphore is [closed](Self::close).
    #[inline]
    #[doc(alias = "acquire_timeout")]
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire_for(&self, n: usize, timeout: Duration) -> Option<Permit<'_>> {
        self.take_for(n, timeout).then(|| self.release_on_drop(n))
    }

    /// Blocks until `deadline` at the latest. One that has passed checks once.
    ///
    /// Returns `None` if the time runs out, or as soon as the semaphore is [closed](Self::close).
    #[inline]
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire_until(&self, n: usize, deadline: Instant) -> Option<Permit<'_>> {
        self.take_until(n, deadline).then(|| self.release_on_drop(n))
    }

    /// Waits for `n` permits on any runtime. It joins the queue when it is first polled.
    ///
    /// Dropping the future gives up its place, and [releases](Self::release) any permits that it
    /// had been given. Once it has been woken it stands in the way of other waiters for that many
    /// permits, so poll it or drop it: one that is forgotten can hold them up for good.
    ///
    /// # Panics
    ///
    /// If `n` is over [`MAX_PERMITS`](Self::MAX_PERMITS).
    ///
    /// The future panics if the semaphore is [closed](Self::close). To get an error instead, call
    /// [`Acquire::or_closed`].
    #[inline]
    #[track_caller]
    pub fn acquire_async(&self, n: usize) -> Acquire<'_> {
        Acquire::new(Source::Borrowed(self), n)
    }

    /// A guard that acquires nothing, and releases `n` permits when it is dropped.
    ///
    /// A producer makes one before it starts, so that the consumer is signalled on every way out.
    /// [`Permit::cancel`] calls the release off.
    #[inline]
    pub fn release_on_drop(&self, n: usize) -> Permit<'_> {
        Permit::new(Source::Borrowed(self), n)
    }
}

/// Forms whose permit owns an `Arc` of the semaphore, so that it can move to any thread or task.
impl Semaphore {
    /// The owned form of [`acquire`](Self::acquire).
    #[track_caller]
    pub fn acquire_owned(self: &Arc<Self>, n: usize) -> Permit<'static> {
        self.release_on_drop_owned(self.take(n))
    }

    /// The owned form of [`try_acquire`](Self::try_acquire).
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire_owned(self: &Arc<Self>, n: usize) -> Option<Permit<'static>> {
        self.try_take(n).then(|| self.release_on_drop_owned(n))
    }

    /// The owned form of [`try_acquire_for`](Self::try_acquire_for).
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire_owned_for(
        self: &Arc<Self>,
        n: usize,
        timeout: Duration,
    ) -> Option<Permit<'static>> {
        self.take_for(n, timeout).then(|| self.release_on_drop_owned(n))
    }

    /// The owned form of [`try_acquire_until`](Self::try_acquire_until).
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire_owned_until(
        self: &Arc<Self>,
        n: usize,
        deadline: Instant,
    ) -> Option<Permit<'static>> {
        self.take_until(n, deadline).then(|| self.release_on_drop_owned(n))
    }

    /// The owned form of [`acquire_async`](Self::acquire_async).
    #[track_caller]
    pub fn acquire_owned_async(self: &Arc<Self>, n: usize) -> Acquire<'static> {
        Acquire::new(Source::Owned(Arc::clone(self)), n)
    }

    /// The owned form of [`release_on_drop`](Self::release_on_drop).
    pub fn release_on_drop_owned(self: &Arc<Self>, n: usize) -> Permit<'static> {
        Permit::new(Source::Owned(Arc::clone(self)), n)
    }
}

impl Semaphore {
    /// Returns how many permits it took.
    #[inline]
    #[track_caller]
    fn take(&self, n: usize) -> usize {
        if !self.try_take(n) {
            check_request(n);
            if !self.take_slowly(n, None) {
                return refuse_closed();
            }
        }
        n
    }

    #[inline]
    fn take_for(&self, n: usize, timeout: Duration) -> bool {
        self.try_take(n) || self.take_slowly(n, deadline_after(timeout))
    }

    #[inline]
    fn take_until(&self, n: usize, deadline: Instant) -> bool {
        self.try_take(n) || self.take_slowly(n, Some(deadline))
    }

    #[cold]
    fn take_slowly(&self, n: usize, deadline: Option<Instant>) -> bool {
        if n > Self::MAX_PERMITS || deadline.is_some_and(|deadline| now() >= deadline) {
            return false;
        }
        // A fair waiter queues at once, to fix its turn. Nor is spinning worth it once others have
        // tried and given up.
        let backoff = Backoff::new();
        while !self.is_fair() && !backoff.is_completed() && self.count.is_open() {
            backoff.snooze();
            if self.try_take(n) {
                return true;
            }
        }
        let outcome = block_on_keeping_slot(self.acquire_async(n).or_closed(), deadline);
        outcome.and_then(Result::ok).map(Permit::forget).is_some()
    }
}
