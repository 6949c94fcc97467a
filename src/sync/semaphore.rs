//! The counting semaphore.

use std::fmt;
use std::task::{Context, Poll};

use super::Closed;
use super::count::{self, Count, Mode};
use super::waiters::{Desk, Overflow, Waiters};
use crate::raw::{Monitor, Place};
use crate::shim::const_fn;

/// A counting semaphore that threads and futures can share.
///
/// It limits how much of something is in use at once. Acquiring takes permits, and waits if too
/// few are free. Dropping the [`Permit`](super::Permit) gives them back.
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
    pub(super) count: Count,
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

impl Semaphore {
    #[inline]
    pub(super) fn try_take(&self, n: usize) -> bool {
        match n {
            0 => !self.is_closed(),
            _ => n <= Self::MAX_PERMITS && self.count.try_take(n, self.barrier),
        }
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
