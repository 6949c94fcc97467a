//! The counting semaphore.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use super::count::{self, Added, Count};
use super::permit::Source;
use super::{Acquire, Permit};
use crate::raw::{Monitor, Place, Turn, WaitQueue, Wakers, block_on_until, deadline_after};
use crate::shim::{Backoff, const_fn, now};

/// A counting semaphore that threads and futures can share.
///
/// A request for several permits is met all at once or not at all, so two large requests cannot
/// deadlock on half each. A request for none always succeeds. Whatever a thread did before it
/// released permits is visible to the one that acquires them.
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
pub struct Semaphore {
    count: Count,
    fair: bool,
    waiters: Monitor<Waiters>,
}

struct Waiters {
    /// Each request is a number of permits.
    queue: WaitQueue<usize>,
    /// On a passing semaphore, the permits wanted by those that were woken and have yet to look.
    woken_for: usize,
}

impl Semaphore {
    /// The most permits that a semaphore can hold.
    pub const MAX_PERMITS: usize = count::MAX_PERMITS;

    const_fn! {
        /// A semaphore on which any request that fits may pass those that are waiting.
        ///
        /// This is the faster kind, but a large request can wait for ever behind small ones.
        ///
        /// # Panics
        ///
        /// If `permits` is over [`MAX_PERMITS`](Self::MAX_PERMITS).
        pub fn new(permits: usize) -> Self {
            Self::with_fairness(permits, false)
        }
    }

    const_fn! {
        /// A semaphore that serves requests in the order that they came. While any is waiting,
        /// [`try_acquire`](Self::try_acquire) fails too.
        ///
        /// # Panics
        ///
        /// If `permits` is over [`MAX_PERMITS`](Self::MAX_PERMITS).
        pub fn fair(permits: usize) -> Self {
            Self::with_fairness(permits, true)
        }
    }

    const_fn! {
        fn with_fairness(permits: usize, fair: bool) -> Self {
            assert!(permits <= Self::MAX_PERMITS, "a semaphore cannot hold more than MAX_PERMITS");
            let waiters = Monitor::new(Waiters { queue: WaitQueue::new(), woken_for: 0 });
            Self { count: Count::new(permits), fair, waiters }
        }
    }

    /// Blocks until it has `n` permits.
    ///
    /// # Panics
    ///
    /// If `n` is over [`MAX_PERMITS`](Self::MAX_PERMITS), which could never be met.
    #[inline]
    #[track_caller]
    pub fn acquire(&self, n: usize) -> Permit<'_> {
        self.take(n);
        self.release_on_drop(n)
    }

    /// Takes `n` permits if that needs no wait.
    #[inline]
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire(&self, n: usize) -> Option<Permit<'_>> {
        self.try_take(n).then(|| self.release_on_drop(n))
    }

    /// Blocks for at most `timeout`. Zero checks once, and `Duration::MAX` has no deadline.
    #[inline]
    #[doc(alias = "acquire_timeout")]
    #[must_use = "dropping a permit releases it at once"]
    pub fn try_acquire_for(&self, n: usize, timeout: Duration) -> Option<Permit<'_>> {
        self.take_for(n, timeout).then(|| self.release_on_drop(n))
    }

    /// Blocks until `deadline` at the latest. One that has passed checks once.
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
        match self.count.add(n) {
            Added::Done => {}
            Added::ServeWaiters => self.serve_waiters(),
            Added::Overflow => overflowed(),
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
        self.fair
    }
}

/// Forms whose permit owns an `Arc` of the semaphore, so that it can move to any thread or task.
impl Semaphore {
    /// The owned form of [`acquire`](Self::acquire).
    #[track_caller]
    pub fn acquire_owned(self: &Arc<Self>, n: usize) -> Permit<'static> {
        self.take(n);
        self.release_on_drop_owned(n)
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

// The protocol. A fair semaphore hands permits to the head of its queue. A passing one only wakes
// the waiters that fit, and they compete again; one that loses or leaves serves the queue in its
// turn, so a wake-up is never spent on nobody. Until then, nobody else is woken for its permits.
impl Semaphore {
    #[inline]
    pub(super) fn try_take(&self, n: usize) -> bool {
        n == 0 || (n <= Self::MAX_PERMITS && self.count.try_take(n, self.fair))
    }

    #[inline]
    #[track_caller]
    fn take(&self, n: usize) {
        if !self.try_take(n) {
            check_request(n);
            self.take_slowly(n, None);
        }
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
        while !self.fair && !backoff.is_completed() && !self.count.has_waiters() {
            backoff.snooze();
            if self.try_take(n) {
                return true;
            }
        }
        block_on_until(self.acquire_async(n), deadline).map(Permit::forget).is_some()
    }

    /// Takes `n` permits, or holds `place` in the queue.
    pub(super) fn poll_take(&self, n: usize, place: &mut Place, context: &Context<'_>) -> Poll<()> {
        self.waiters.poll(context, |waiters, wakers| {
            let was_woken = place.is_held();
            if was_woken {
                std::task::ready!(waiters.queue.poll(place, wakers));
                if self.fair {
                    return Poll::Ready(());
                }
                self.count_out_woken(waiters, n);
            }
            while !self.fair || waiters.queue.is_empty() {
                if self.count.try_take(n, false) {
                    return Poll::Ready(());
                }
                if self.count.flag_if_short(n) {
                    break;
                }
            }
            *place = waiters.queue.join(n);
            let pending = waiters.queue.poll(place, wakers).map(drop);
            if was_woken {
                self.serve(waiters, wakers);
            }
            pending
        })
    }

    #[cold]
    pub(super) fn leave(&self, place: &mut Place) {
        let handed_over = self.waiters.with(|waiters, wakers| {
            let left = waiters.queue.leave(place, wakers)?;
            if left.was_served && !self.fair {
                self.count_out_woken(waiters, left.request);
            }
            self.serve(waiters, wakers);
            (self.fair && left.was_served).then_some(left.request)
        });
        if let Some(n) = handed_over {
            self.release(n);
        }
    }

    fn count_out_woken(&self, waiters: &mut Waiters, n: usize) {
        waiters.woken_for -= n;
        if waiters.woken_for == 0 {
            self.count.clear_woken();
        }
    }

    #[cold]
    fn serve_waiters(&self) {
        self.waiters.with(|waiters, wakers| self.serve(waiters, wakers));
    }

    fn serve(&self, Waiters { queue, woken_for }: &mut Waiters, wakers: &mut Wakers) {
        if self.fair {
            queue.serve(wakers, |&mut n| {
                if self.count.try_take(n, false) { Turn::Serve } else { Turn::Stop }
            });
        } else {
            let available = self.count.available();
            queue.serve(wakers, |&mut n| match available.saturating_sub(*woken_for) {
                0 => Turn::Stop,
                unclaimed if unclaimed < n => Turn::Skip,
                _ => {
                    if *woken_for == 0 {
                        self.count.set_woken();
                    }
                    *woken_for += n;
                    Turn::Serve
                }
            });
        }
        if queue.is_empty() {
            self.count.clear_waiters();
        }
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
        f.debug_struct("Semaphore")
            .field("available", &self.available())
            .field("fair", &self.fair)
            .finish()
    }
}
