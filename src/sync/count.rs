//! The semaphore's state word: `permits << 2 | mode`.
//!
//! `permits` is negative while a lowered limit is still being paid off. The [`Mode`] changes only
//! under the waiters' lock, and whoever changes it looks at the permits afterwards. Because both
//! are in one word, it either sees the permits of a release, or that release sees the mode.

use crate::shim::atomic::AtomicIsize;
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::shim::const_fn;

pub(super) const MAX_PERMITS: usize = usize::MAX >> 3;

/// What a release must do about the waiters. A later mode stands in the way of more requests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Nobody is asleep, so a release only adds its permits.
    Open,
    /// Somebody is asleep, so a release goes through the lock.
    Waiting,
    /// The same, but a waiter has been woken and has yet to look. A lone permit can be left to it.
    Woken,
    /// Nothing can be acquired, for good.
    Closed,
}

const MODE: isize = 3;

const fn permits(word: isize) -> isize {
    word >> 2
}

/// `n` is at most `MAX_PERMITS`, so this does not overflow.
const fn shifted(n: usize) -> isize {
    (n as isize) << 2
}

const fn has_room(word: isize, n: usize) -> bool {
    n <= MAX_PERMITS && permits(word) <= (MAX_PERMITS - n) as isize
}

pub(super) struct Count(AtomicIsize);

/// Why [`Count::trade`] changed nothing.
pub(super) enum Refused {
    /// Somebody took the permits first.
    Short,
    /// The count would pass `MAX_PERMITS`.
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

    pub(super) fn is_open(&self) -> bool {
        self.0.load(Relaxed) & MODE == Mode::Open as isize
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        // ORDERING: pairs with `close`, and carries what the closing thread did before. A waiter
        // asks this before it uses a grant, so it also pairs with the releases that made the grant.
        self.0.load(Acquire) & MODE == Mode::Closed as isize
    }

    pub(super) fn close(&self) {
        // ORDERING: pairs with `is_closed`.
        self.0.fetch_or(Mode::Closed as isize, Release);
    }

    /// Changes the mode, unless it is `Closed`, and then returns the permits.
    #[inline]
    #[must_use]
    pub(super) fn enter(&self, mode: Mode) -> isize {
        let word = self.0.load(Relaxed);
        if word & MODE == mode as isize || word & MODE == Mode::Closed as isize {
            return permits(word);
        }
        permits(self.0.fetch_xor(word & MODE ^ mode as isize, Relaxed))
    }

    /// Takes `n` permits, at most `MAX_PERMITS`, if they are there and the mode is below `barrier`.
    #[inline]
    pub(super) fn try_take(&self, n: usize, barrier: Mode) -> bool {
        let take = |word| {
            let fits = permits(word) >= n as isize && word & MODE < barrier as isize;
            fits.then(|| word - shifted(n))
        };
        // ORDERING: pairs with `try_add` and `trade`, and carries what the last holders did.
        self.0.try_update(Acquire, Relaxed, take).is_ok()
    }

    /// Adds `n` permits, unless they would overflow or a waiter may need them.
    #[inline]
    #[must_use]
    pub(super) fn try_add(&self, n: usize) -> bool {
        let add = |word| {
            let sum = has_room(word, n).then(|| word + shifted(n))?;
            let is_left_to_woken = || word & MODE == Mode::Woken as isize && permits(sum) <= 1;
            (word & MODE == Mode::Open as isize || is_left_to_woken()).then_some(sum)
        };
        // ORDERING: pairs with `try_take`, and with `is_closed` in a waiter that is granted these.
        self.0.try_update(Release, Relaxed, add).is_ok()
    }

    /// Adds some permits and takes some in one step, so that nobody can get in between.
    #[inline]
    pub(super) fn trade(&self, added: usize, taken: usize) -> Result<(), Refused> {
        let trade = |word| {
            let sum = has_room(word, added).then(|| word + shifted(added))?;
            (taken == 0 || permits(sum) >= taken as isize).then(|| sum - shifted(taken))
        };
        // ORDERING: pairs with `try_take`, and with `is_closed` in the waiter that gets the grant.
        match self.0.try_update(Release, Relaxed, trade) {
            Ok(_) => Ok(()),
            Err(word) if has_room(word, added) => Err(Refused::Short),
            Err(_) => Err(Refused::Overflow),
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
