//! The counting semaphore.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::count::{self, Count, Mode};
use super::permit::Source;
use super::waiters::{Desk, Overflow, Waiters};
use super::{Acquire, Closed, Permit};
use crate::common::lending::block_on_keeping_slot;
use crate::raw::{Monitor, Place, deadline_after};
use crate::shim::{Backoff, const_fn, now};

/// A counting semaphore that threads and futures can share.
///
/// It limits how much of something is in use at once. Acquiring takes permits, and waits if too
/// few are free. Dropping the [`Permit`] gives them back.
///
/// ```
/// use tercet::Semaphore;
///
/// static CONNECTIONS: Semaphore = Semaphore::new(3);
///
/// let permit = CONNECTIONS.acquire(2);
/// assert!(CONNECTIONS.try_acquire(2).is_none());
/// drop(permit);
/// assert_eq!(CONNECTIONS.available(), 3);
/// ```
///
/// A request for several permits is met all at once or not at all, so two large requests cannot
/// deadlock on half each. A request for none never waits. Whatever a thread did before it released
/// permits is visible to the thread that acquires them.
///
/// [`new`](Self::new) and [`fair`](Self::fair) differ in the order in which requests are served.
/// [`close`](Self::close) ends every wait, for a shutdown.
pub struct Semaphore {
    count: Count,
    /// The first mode in which a new request cannot help itself to free permits.
    barrier: Mode,
    waiters: Monitor<Waiters>,
}

impl Semaphore {
    /// The most permits that a semaphore can hold.
    pub const MAX_PERMITS: usize = count::MAX_PERMITS;

    const_fn! {
        /// A semaphore on which a request that fits may pass those that are waiting. This is the
        /// faster kind.
        ///
        /// A release wakes the oldest waiter that fits, and a newer request may take the permits
        /// before that waiter runs. Once a waiter has kept losing in this way for a millisecond,
        /// the next release that makes room for it hands it the permits directly.
        ///
        /// Free permits are never held back for a request that does not fit. So a large request
        /// waits for as long as small ones overlap and leave too few free. If that matters, use
        /// [`fair`](Self::fair).
        ///
        /// # Panics
        ///
        /// If `permits` is over [`MAX_PERMITS`](Self::MAX_PERMITS).
        pub fn new(permits: usize) -> Self {
            Self::with_barrier(permits, Mode::Closed)
        }
    }

    const_fn! {
        /// A semaphore that serves requests in the order that they came. While any is waiting,
        /// [`try_acquire`](Self::try_acquire) fails too.
        ///
        /// **A request that can never be met blocks every request behind it.** On `fair(10)`,
        /// `acquire(11)` waits for an eleventh permit, and later requests wait too although ten
        /// are free. It is not refused, because [`release`](Self::release) may add permits. If a
        /// size comes from outside your program, check it against your limit first.
        ///
        /// # Panics
        ///
        /// If `permits` is over [`MAX_PERMITS`](Self::MAX_PERMITS).
        pub fn fair(permits: usize) -> Self {
            Self::with_barrier(permits, Mode::Waiting)
        }
    }

    const_fn! {
        fn with_barrier(permits: usize, barrier: Mode) -> Self {
            assert!(permits <= Self::MAX_PERMITS, "a semaphore cannot hold more than MAX_PERMITS");
            Self { count: Count::new(permits), barrier, waiters: Monitor::new(Waiters::new()) }
        }
    }

    /// Blocks until it has `n` permits.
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

    /// Adds `n` permits, whether or not they were ever acquired.
    ///
    /// # Panics
    ///
    /// If the count would pass [`MAX_PERMITS`](Self::MAX_PERMITS). It is then unchanged. On a thread
    /// that is already unwinding, the permits are dropped without a panic.
    #[inline]
    #[track_caller]
    pub fn release(&self, n: usize) {
        if !self.count.try_add(n) {
            self.release_to_waiters(n);
        }
    }

    /// A guard that acquires nothing, and releases `n` permits when it is dropped.
    ///
    /// A producer makes one before it starts, so that the consumer is signalled on every way out.
    /// [`Permit::cancel`] calls the release off.
    #[inline]
    pub fn release_on_drop(&self, n: usize) -> Permit<'_> {
        Permit::new(Source::Borrowed(self), n)
    }

    /// Lowers the limit by `n`, without waiting. What is not available now is withheld from the
    /// next releases.
    ///
    /// # Panics
    ///
    /// If `n`, or all that is to be withheld, is over [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn reduce(&self, n: usize) {
        assert!(self.count.subtract(n), "a semaphore cannot owe more than MAX_PERMITS");
    }

    /// How many permits are free at this moment.
    pub fn available(&self) -> usize {
        self.count.available()
    }

    /// Whether it was made with [`fair`](Self::fair).
    pub fn is_fair(&self) -> bool {
        self.barrier == Mode::Waiting
    }

    /// Ends every wait, and refuses every later request. A semaphore cannot be opened again.
    ///
    /// | Form | Once the semaphore is closed |
    /// |---|---|
    /// | `try_acquire`, `try_acquire_for`, `try_acquire_until` | returns `None` |
    /// | `acquire_async(n).or_closed()` | gives `Err(Closed)` |
    /// | `acquire`, `acquire_async` | panics |
    ///
    /// The owned forms do the same. On a thread that is already unwinding, a form that would panic
    /// returns a guard of no permits.
    ///
    /// Permits that are out stay valid, and [`available`](Self::available) counts them as they come
    /// back. Whatever a thread did before it closed is visible to one that finds it closed through
    /// [`is_closed`](Self::is_closed) or [`Closed`].
    ///
    /// ```
    /// use std::{thread, time::Duration};
    ///
    /// let orders = tercet::Semaphore::new(0);
    /// thread::scope(|scope| {
    ///     scope.spawn(|| {
    ///         // With no deadline, `None` means that the semaphore was closed.
    ///         while let Some(order) = orders.try_acquire_for(1, Duration::MAX) {
    ///             order.forget();
    ///         }
    ///     });
    ///     orders.release(3);
    ///     orders.close();
    /// });
    /// ```
    pub fn close(&self) {
        self.at_desk(|desk| desk.close());
    }

    /// Whether [`close`](Self::close) has been called.
    ///
    /// ```
    /// let semaphore = tercet::Semaphore::new(1);
    /// semaphore.close();
    /// assert!(semaphore.is_closed() && semaphore.try_acquire(1).is_none());
    /// ```
    pub fn is_closed(&self) -> bool {
        self.count.is_closed()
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
    #[inline]
    pub(super) fn try_take(&self, n: usize) -> bool {
        match n {
            0 => !self.is_closed(),
            _ => n <= Self::MAX_PERMITS && self.count.try_take(n, self.barrier),
        }
    }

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

    /// Takes `n` permits, or holds `place` among the waiters.
    pub(super) fn poll_take(
        &self,
        n: usize,
        place: &mut Place,
        context: &Context<'_>,
    ) -> Poll<Result<(), Closed>> {
        // A fair waiter that is polled again has nearly always been served, and needs no waker.
        if place.is_held() && self.is_fair() && self.at_desk(|desk| desk.collect_grant(place)) {
            return Poll::Ready(Ok(()));
        }
        self.waiters.poll(context, |waiters, wakers| {
            let mut desk = waiters.desk(&self.count, self.is_fair(), wakers);
            let poll = desk.take(n, place);
            if poll.is_pending() {
                desk.keep_waker(place);
            }
            poll
        })
    }

    #[cold]
    pub(super) fn leave(&self, place: &mut Place) {
        if let Err(Overflow) = self.at_desk(|desk| desk.leave(place)) {
            overflowed();
        }
    }

    #[inline(never)]
    #[track_caller]
    fn release_to_waiters(&self, n: usize) {
        if let Err(Overflow) = self.at_desk(|desk| desk.release(n)) {
            overflowed();
        }
    }

    #[inline(always)]
    fn at_desk<R>(&self, critical: impl FnOnce(&mut Desk<'_>) -> R) -> R {
        self.waiters.with(|waiters, wakers| {
            critical(&mut waiters.desk(&self.count, self.is_fair(), wakers))
        })
    }
}

/// Panics, unless the thread is unwinding already. Returns the permits that the request gets then.
#[cold]
#[track_caller]
pub(super) fn refuse_closed() -> usize {
    assert!(std::thread::panicking(), "cannot acquire from a semaphore that is closed");
    0
}

#[inline]
#[track_caller]
pub(super) fn check_request(n: usize) {
    assert!(n <= Semaphore::MAX_PERMITS, "cannot acquire more than MAX_PERMITS");
}

#[cold]
#[track_caller]
fn overflowed() {
    assert!(std::thread::panicking(), "a semaphore cannot hold more than MAX_PERMITS");
}

// Its state is consistent at every point where foreign code can panic.
impl std::panic::UnwindSafe for Semaphore {}
impl std::panic::RefUnwindSafe for Semaphore {}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Semaphore");
        fields.field("available", &self.available()).field("fair", &self.is_fair());
        if self.is_closed() {
            fields.field("closed", &true);
        }
        fields.finish()
    }
}
