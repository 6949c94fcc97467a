//! The semaphore's state word: `permits << 2 | WOKEN | WAITERS`.
//!
//! `permits` is negative while a lowered limit is still being paid off. The flags change only under
//! the queue's lock.
//!
//! | Flag | Is set exactly while | So a release |
//! |---|---|---|
//! | `WAITERS` | the queue is not empty | must serve the queue |
//! | `WOKEN` | a waiter has been woken to compete, and has yet to | can leave a single permit to it |
//!
//! A waiter changes its flag before it looks at the permits. Because all are in one word, it either
//! sees the permits of a release, or that release sees the flag.

use crate::shim::atomic::AtomicIsize;
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::shim::const_fn;

pub(super) const MAX_PERMITS: usize = usize::MAX >> 3;

const WAITERS: isize = 1;
const WOKEN: isize = 2;

const fn permits(word: isize) -> isize {
    word >> 2
}

/// `n` is at most `MAX_PERMITS`, so this does not overflow.
const fn shifted(n: usize) -> isize {
    (n as isize) << 2
}

pub(super) struct Count(AtomicIsize);

/// What the caller of [`Count::add`] now owes.
#[must_use]
pub(super) enum Added {
    Done,
    /// It must serve the queue.
    ServeWaiters,
    /// Nothing changed, because the count would pass `MAX_PERMITS`.
    Overflow,
}

impl Count {
    const_fn! {
        pub(super) fn new(permits: usize) -> Self {
            Self(AtomicIsize::new(shifted(permits)))
        }
    }

    pub(super) fn available(&self) -> usize {
        permits(self.0.load(Relaxed)).max(0) as usize
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.0.load(Relaxed) & WAITERS != 0
    }

    /// Takes `n` permits if they are there. With `behind_waiters`, only if nobody is queued.
    #[inline]
    pub(super) fn try_take(&self, n: usize, behind_waiters: bool) -> bool {
        let take = |word| {
            let must_queue = behind_waiters && word & WAITERS != 0;
            (permits(word) >= n as isize && !must_queue).then(|| word - shifted(n))
        };
        // ORDERING: pairs with `add`, and carries what the permits' last holders did.
        self.0.try_update(Acquire, Relaxed, take).is_ok()
    }

    /// Sets `WAITERS` unless `n` permits are there. On `true` the caller must queue.
    #[must_use]
    pub(super) fn flag_if_short(&self, n: usize) -> bool {
        let flag = |word| (permits(word) < n as isize).then_some(word | WAITERS);
        self.0.try_update(Relaxed, Relaxed, flag).is_ok()
    }

    pub(super) fn clear_waiters(&self) {
        self.0.fetch_and(!WAITERS, Relaxed);
    }

    pub(super) fn set_woken(&self) {
        self.0.fetch_or(WOKEN, Relaxed);
    }

    pub(super) fn clear_woken(&self) {
        self.0.fetch_and(!WOKEN, Relaxed);
    }

    #[inline]
    pub(super) fn add(&self, n: usize) -> Added {
        if n > MAX_PERMITS {
            return Added::Overflow;
        }
        let add = |word| (permits(word) <= (MAX_PERMITS - n) as isize).then(|| word + shifted(n));
        // ORDERING: pairs with `try_take`.
        match self.0.try_update(Release, Relaxed, add) {
            Ok(word) if word & WAITERS == 0 => Added::Done,
            Ok(word) if word & WOKEN != 0 && permits(word + shifted(n)) <= 1 => Added::Done,
            Ok(_) => Added::ServeWaiters,
            Err(_) => Added::Overflow,
        }
    }

    /// Takes `n` permits, on credit if need be. It fails if the debt would pass `MAX_PERMITS`.
    #[must_use]
    pub(super) fn subtract(&self, n: usize) -> bool {
        let subtract =
            |word| (permits(word) >= n as isize - MAX_PERMITS as isize).then(|| word - shifted(n));
        n <= MAX_PERMITS && self.0.try_update(Relaxed, Relaxed, subtract).is_ok()
    }
}
