//! Who holds a pool's slots, and what may start. This is arithmetic only.
//!
//! Work starts in one of four ways:
//!
//! 1. Any work starts in a free slot. A lent slot is free while the pool is below its cap.
//! 2. Work that a blocked job has named starts in the slot of any blocked job. It passes the cap
//!    only if no job is running.
//! 3. When no job is running, work that follows from other work starts on one thread past the cap.
//! 4. A pool that stands still while a blocked job keeps a slot starts one piece of work each
//!    [`PATIENCE`]. This too passes the cap only if no job is running.

use std::time::Duration;

use super::config::Settings;

/// How long a pool stands still, with work queued, before it sets a limit aside.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// Why a job is blocked.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reason {
    /// For work that it has named, which will get a thread without more help. It lends its slot,
    /// but only `max_threads` such slots count as free. So waiters do not draw in more waiters.
    Named,
    /// For something that any queued work might do. It lends its slot.
    Unknown,
    /// For a permit, or for another crate's future. It keeps its slot.
    Permit,
    /// For room in another pool. It keeps its slot, and that pool will move, so this is no stall.
    Room,
}

#[derive(Default)]
pub(super) struct Ledger {
    /// Work that is admitted or running, blocked or not.
    pub(super) busy: usize,
    pub(super) reserved: usize,
    blocked: usize,
    by_reason: [usize; 4],
    /// Set when the pool has stood still for want of the slots that `Named` holds back.
    pub(super) lends_freely: bool,
}

impl Ledger {
    pub(super) fn block(&mut self, reason: Reason) {
        self.blocked += 1;
        self.by_reason[reason as usize] += 1;
    }

    pub(super) fn unblock(&mut self, reason: Reason) {
        self.blocked -= 1;
        self.by_reason[reason as usize] -= 1;
        self.lends_freely &= self.count(Reason::Named) > 0;
    }

    #[inline]
    pub(super) fn has_blocked(&self) -> bool {
        self.blocked > 0
    }

    fn count(&self, reason: Reason) -> usize {
        self.by_reason[reason as usize]
    }

    #[inline]
    pub(super) fn running(&self) -> usize {
        self.busy.saturating_sub(self.blocked)
    }

    /// The slots that are not reserved. There is always one.
    #[inline]
    pub(super) fn slots(&self, settings: &Settings) -> usize {
        settings.max_threads.saturating_sub(self.reserved).max(1)
    }

    /// How many of the extra threads have work.
    pub(super) fn extra(&self, settings: &Settings) -> usize {
        self.busy.saturating_sub(self.slots(settings))
    }

    pub(super) fn is_below_cap(&self, settings: &Settings) -> bool {
        self.busy < self.slots(settings).saturating_add(settings.max_extra_threads)
    }

    pub(super) fn is_past_cap(&self, settings: &Settings) -> bool {
        self.extra(settings) > settings.max_extra_threads
    }

    /// Whether a job waits for something that queued work might do.
    pub(super) fn has_lender(&self) -> bool {
        self.count(Reason::Named) + self.count(Reason::Unknown) > 0
    }

    fn lent(&self, settings: &Settings, most_named: usize) -> usize {
        let lent = self.count(Reason::Unknown) + self.count(Reason::Named).min(most_named);
        lent.min(settings.max_extra_threads)
    }

    pub(super) fn active(&self, settings: &Settings) -> usize {
        self.busy.saturating_sub(self.lent(settings, usize::MAX)) + self.reserved
    }

    #[inline]
    pub(super) fn free_slots(&self, settings: &Settings) -> usize {
        let lent = match (self.blocked, self.lends_freely) {
            (0, _) => 0,
            (_, false) => self.lent(settings, settings.max_threads),
            (_, true) => self.lent(settings, usize::MAX),
        };
        self.slots(settings).saturating_add(lent).saturating_sub(self.busy)
    }

    pub(super) fn may_start_awaited(&self, settings: &Settings) -> bool {
        self.running() == 0 || self.running() < self.slots(settings) && self.is_below_cap(settings)
    }

    /// Whether lending freely would free a slot.
    pub(super) fn is_holding_back(&self, settings: &Settings) -> bool {
        self.free_slots(settings) == 0
            && self.busy < self.slots(settings).saturating_add(self.lent(settings, usize::MAX))
    }

    /// Whether a slot lies unused under a job that queued work might set going.
    pub(super) fn may_relieve(&self, settings: &Settings) -> bool {
        let in_use = self.running() + self.count(Reason::Room);
        self.has_stalled() || in_use < self.slots(settings) && self.is_below_cap(settings)
    }

    pub(super) fn has_stalled(&self) -> bool {
        self.running() == 0 && self.count(Reason::Room) == 0
    }
}
