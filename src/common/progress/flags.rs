//! A progress's requests and status, in one word that a worker checks with one load.
//!
//! | Flag | Set by | Cleared by |
//! |---|---|---|
//! | `STOP` | a stop; a rerun, once no shield is up | never |
//! | `RERUN` | a rerun, unless a stop came first | a stop |
//! | `SHIELD` | `shield` | `unshield` |
//! | `SUSPEND` | `suspend`, unless stopped | `resume`, a stop or a rerun |
//! | `UNSTOPPABLE` | `set_stoppable` | `set_stoppable` |
//! | `FINISHED` | the end of the run | never |
//! | `OBSERVED` | the first observer | never |
//! | `DIRTY` | a tick, once observed | an observer, before it looks |
//!
//! All but `DIRTY` change under the progress's lock, so a waiter that checks them there misses nothing.

use crate::shim::atomic::AtomicU32;
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release};

const STOP: u32 = 1;
const RERUN: u32 = 1 << 1;
const SUSPEND: u32 = 1 << 2;
const UNSTOPPABLE: u32 = 1 << 3;
const FINISHED: u32 = 1 << 4;
const OBSERVED: u32 = 1 << 5;
const DIRTY: u32 = 1 << 6;
const SHIELD: u32 = 1 << 7;

pub(super) struct Flags(AtomicU32);

impl Flags {
    pub(super) fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub(super) fn load(&self) -> Status {
        // ORDERING: pairs with `update`, so a worker sees what was done before it was told to stop.
        Status(self.0.load(Acquire))
    }

    /// Returns whether anything changed. The caller holds the progress's lock.
    #[must_use]
    pub(super) fn update(&self, change: impl Fn(Status) -> Status) -> bool {
        let changed = |word| Some(change(Status(word)).0).filter(|&new| new != word);
        // ORDERING: pairs with `load`.
        self.0.try_update(Release, Relaxed, changed).is_ok()
    }

    #[inline]
    pub(super) fn is_observed(&self) -> bool {
        self.0.load(Relaxed) & OBSERVED != 0
    }

    /// Records a tick. On `true` it is the first since an observer looked, and must wake them.
    #[must_use]
    pub(super) fn mark_dirty(&self) -> bool {
        // ORDERING: pairs with `mark_clean`, and carries the tick. Either that comes later and sees
        // the tick, or it came first and this finds the flag clear.
        self.0.fetch_or(DIRTY, Release) & DIRTY == 0
    }

    pub(super) fn mark_clean(&self) {
        // ORDERING: pairs with `mark_dirty`.
        self.0.fetch_and(!DIRTY, Acquire);
    }
}

#[derive(Clone, Copy)]
pub(super) struct Status(u32);

impl Status {
    #[inline]
    pub(super) fn is_stop_requested(self) -> bool {
        self.0 & STOP != 0
    }

    pub(super) fn is_rerun_requested(self) -> bool {
        self.0 & (STOP | RERUN) == STOP | RERUN
    }

    #[inline]
    pub(super) fn is_suspend_requested(self) -> bool {
        self.0 & SUSPEND != 0
    }

    pub(super) fn is_stoppable(self) -> bool {
        self.0 & UNSTOPPABLE == 0
    }

    pub(super) fn is_finished(self) -> bool {
        self.0 & FINISHED != 0
    }

    pub(super) fn stop(self) -> Self {
        Self((self.0 | STOP) & !(SUSPEND | RERUN))
    }

    pub(super) fn rerun(self) -> Self {
        if self.is_stop_requested() {
            self
        } else if self.0 & SHIELD != 0 {
            // The run's successor takes its place in the value, so nobody would resume it.
            Self(self.resume().0 | RERUN)
        } else {
            Self(self.stop().0 | RERUN)
        }
    }

    pub(super) fn shield(self) -> Self {
        Self(self.0 | SHIELD)
    }

    pub(super) fn unshield(self) -> Self {
        let bare = Self(self.0 & !SHIELD);
        if self.0 & RERUN != 0 { bare.rerun() } else { bare }
    }

    pub(super) fn suspend(self) -> Self {
        if self.is_stop_requested() { self } else { Self(self.0 | SUSPEND) }
    }

    pub(super) fn resume(self) -> Self {
        Self(self.0 & !SUSPEND)
    }

    pub(super) fn set_stoppable(self, stoppable: bool) -> Self {
        Self(if stoppable { self.0 & !UNSTOPPABLE } else { self.0 | UNSTOPPABLE })
    }

    pub(super) fn finish(self) -> Self {
        Self(self.0 | FINISHED)
    }

    pub(super) fn observe(self) -> Self {
        Self(self.0 | OBSERVED)
    }
}
