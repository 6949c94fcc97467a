//! Lets a slow update get its turn.
//!
//! An update that keeps losing to other writes *reserves* the value for its next try. Other threads
//! hold their values back until that try ends. The oldest update wins a contested reservation, so
//! each needs a bounded number of tries.
//!
//! A reservation is not a lock: it lapses if the try takes much longer than the last one did. So a
//! closure that waits for another writer is only slow, and correctness never depends on it.

use std::sync::Arc;
use std::time::Instant;

use crate::raw::{Monitor, WaitQueue, Wakers, block_on_until};
use crate::shim::{ThreadKey, now};

pub(super) struct Reservation {
    pub(super) thread: ThreadKey,
    /// When its update first lost.
    since: Instant,
    lapses: Option<Instant>,
    locked: Monitor<Locked>,
}

struct Locked {
    has_ended: bool,
    writers: WaitQueue,
}

impl Reservation {
    pub(super) fn new(since: Instant, lapses: Option<Instant>) -> Arc<Self> {
        let locked = Monitor::new(Locked { has_ended: false, writers: WaitQueue::new() });
        Arc::new(Self { thread: ThreadKey::current(), since, lapses, locked })
    }

    pub(super) fn holds_back_this_thread(&self) -> bool {
        self.thread != ThreadKey::current() && self.lapses.is_none_or(|lapses| now() < lapses)
    }

    pub(super) fn beats(&self, other: &Self) -> bool {
        self.since < other.since || !other.holds_back_this_thread()
    }

    pub(super) fn end(&self, wakers: &mut Wakers) {
        self.locked.within(wakers, |locked, wakers| {
            locked.has_ended = true;
            locked.writers.wake_all(wakers);
        });
    }

    /// Blocks until it has ended or lapsed.
    pub(super) fn wait(&self) {
        let ended = self
            .locked
            .until(|locked| &mut locked.writers, |locked, _| locked.has_ended.then_some(()));
        block_on_until(ended, self.lapses);
    }
}
