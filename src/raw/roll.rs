//! A cell's roll of readers, which spares a write from scanning threads that read other cells, or
//! that read this one long ago.
//!
//! The word is `generation << 32 | groups`. A reader signs with the bit of its thread's group
//! before its fence, and checks after the fence that the word has not changed. It stays signed, so
//! its later reads only load the word. Now and then a writer begins a new generation with no
//! groups, fences, and signs again for each group in which it finds a slot filled.
//!
//! If the reader's fence comes before that writer's, the writer finds its slot and signs for it. If
//! it comes after, the reader sees the new generation and starts over. So a reader that holds a node
//! is on the roll, for every writer that does not have the lock at that moment.

use super::hazard::Groups;
use crate::shim::atomic::AtomicU64;
use crate::shim::atomic::Ordering::Relaxed;

pub(super) struct Roll(AtomicU64);

/// The roll as a reader saw it, with its own group on it.
#[derive(Clone, Copy)]
pub(super) struct Signed(u64);

impl Roll {
    pub(super) fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub(super) fn groups(&self) -> Groups {
        self.0.load(Relaxed) as Groups
    }

    #[inline]
    pub(super) fn signed_by(&self, groups: Groups) -> Option<Signed> {
        let word = self.0.load(Relaxed);
        (word as Groups & groups == groups).then_some(Signed(word))
    }

    #[inline]
    pub(super) fn sign(&self, groups: Groups) -> Signed {
        let add = |groups| Signed(self.0.fetch_or(groups, Relaxed) | groups);
        self.signed_by(groups).unwrap_or_else(|| add(groups.into()))
    }

    #[inline]
    pub(super) fn is_still(&self, signed: Signed) -> bool {
        self.0.load(Relaxed) == signed.0
    }

    /// Begins a new generation, and returns the groups of the last. It needs the writers' lock.
    #[must_use]
    pub(super) fn renew(&self) -> Groups {
        let next = (self.0.load(Relaxed) | u64::from(Groups::MAX)).wrapping_add(1);
        self.0.swap(next, Relaxed) as Groups
    }
}
