//! The part of a snapshot cell that readers use. The cell's docs have the protocol.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use super::hazard::{self, Groups, Slot};
use super::prefetch::prefetch_at;
use super::roll::{Roll, Signed};
use super::{Counted, barrier};
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::shim::atomic::{AtomicUsize, fence};
use crate::shim::{READS_PER_SAMPLE, light_fence, local};

/// Zero, so that the fastest read has no bits to mask.
const HOT: usize = 0;
const WARM: usize = 1;
const COLD: usize = 2;
const UNREAD: usize = 3;
const HEAT: usize = 3;

/// How a node was being read when it was replaced.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Readers {
    None,
    Fenced,
    Unfenced,
}

local! {
    static READS_TO_SAMPLE: Cell<u32> = Cell::new(READS_PER_SAMPLE);
}

/// Counts a read that fences, unless it is this thread's turn to raise the heat.
#[inline(always)]
fn count_unsampled_read() -> bool {
    let count_down = |left: &Cell<u32>| left.get().checked_sub(1).map(|less| left.set(less));
    !matches!(READS_TO_SAMPLE.try_with(count_down), Ok(None))
}

pub(super) struct Front<N> {
    /// The current node's address and heat. It is no pointer, because a reader that raises the heat
    /// may have loaded the same bits from an earlier node, whose provenance it would then store.
    word: AtomicUsize,
    pub(super) roll: Roll,
    nodes: PhantomData<fn(N) -> N>,
}

/// A node that may be used until the slot that protects it changes.
type Protected<N> = ManuallyDrop<Counted<N>>;

/// Unlike an `Option` it has a tag of its own, so the fastest read does not test for null.
#[repr(u8)]
enum Attempt<N> {
    Won(Protected<N>),
    /// The cell changed meanwhile.
    Lost,
}

impl<N> Front<N> {
    #[inline]
    pub(super) fn new(node: &Counted<N>) -> Self {
        const { assert!(align_of::<AtomicUsize>() > HEAT, "a node's count aligns it") };
        barrier::prepare();
        Self {
            word: AtomicUsize::new(node.address() | UNREAD),
            roll: Roll::new(),
            nodes: PhantomData,
        }
    }

    /// Makes `node` current. The caller keeps it, and the one before, as the cell's invariants say.
    #[inline(always)]
    #[must_use]
    pub(super) fn point_at(&self, node: &Counted<N>) -> Readers {
        // Marking a node as read takes the cache line from the writer, so regular readers skip it.
        let heat = if self.roll.groups() == 0 { UNREAD } else { COLD };
        // ORDERING: pairs with the second load of each read, and carries the node.
        match self.word.swap(node.address() | heat, Release) & HEAT {
            UNREAD => Readers::None,
            HOT => Readers::Unfenced,
            _ => Readers::Fenced,
        }
    }

    /// `node` is alive, so no other node can have its address.
    #[inline]
    pub(super) fn is_current(&self, node: &Counted<N>) -> bool {
        self.word.load(Relaxed) & !HEAT == node.address()
    }

    #[inline]
    pub(super) fn load(&self) -> Counted<N> {
        hazard::with_record(|record, group| self.count_through(&record.spare, group))
    }

    #[inline(always)]
    pub(super) fn read(&self) -> Guard<'_, N> {
        let guess = self.word.load(Relaxed);
        if guess & HEAT == HOT
            && let Some((slot, _)) = hazard::first_slot()
        {
            match self.try_without_fence(guess, slot) {
                Attempt::Won(node) => return Guard { node, slot: Some(slot), cell: PhantomData },
                Attempt::Lost => slot.clear(),
            }
        }
        self.read_with_fence(guess)
    }

    /// The usual read of a node that is not hot. It makes no call but the last, so saves no register.
    #[cold]
    #[inline(never)]
    fn read_with_fence(&self, guess: usize) -> Guard<'_, N> {
        if guess & HEAT != UNREAD
            && let Some((slot, group)) = hazard::first_slot()
            && let Some(signed) = self.roll.signed_by(group)
            && count_unsampled_read()
        {
            match self.try_with_fence(guess, slot, signed) {
                Attempt::Won(node) => return Guard { node, slot: Some(slot), cell: PhantomData },
                Attempt::Lost => slot.clear(),
            }
        }
        self.read_slowly()
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self) -> Guard<'_, N> {
        hazard::with_record(|record, group| {
            let slot = record.empty_slot();
            let node = match slot {
                Some(slot) => self.protect(slot, group),
                None => ManuallyDrop::new(self.count_through(&record.spare, group)),
            };
            Guard { node, slot, cell: PhantomData }
        })
    }

    #[inline]
    fn count_through(&self, slot: &Slot, group: Groups) -> Counted<N> {
        let counted = Counted::clone(&self.protect(slot, group));
        slot.clear();
        counted
    }

    /// It goes round again only if another thread has made progress.
    #[inline(always)]
    fn protect(&self, slot: &Slot, group: Groups) -> Protected<N> {
        loop {
            let guess = self.word.load(Relaxed);
            let attempt = match guess & HEAT {
                HOT => self.try_without_fence(guess, slot),
                heat => {
                    // First, since a writer that finds the roll signed publishes no unread node.
                    let signed = self.roll.sign(group);
                    if heat == UNREAD || !count_unsampled_read() {
                        self.raise_heat(guess);
                        continue;
                    }
                    self.try_with_fence(guess, slot, signed)
                }
            };
            if let Attempt::Won(node) = attempt {
                return node;
            }
        }
    }

    #[inline(always)]
    fn try_without_fence(&self, hot: usize, slot: &Slot) -> Attempt<N> {
        slot.announce(hot);
        // ORDERING: pairs with the barrier in `fence_and_scan`; the cell's docs have the proof.
        light_fence(SeqCst);
        // ORDERING: pairs with the swap in `point_at`, and carries the node.
        let checked = self.word.load(Acquire);
        // SAFETY: the node was current and hot after its address was announced, so the cell owns it
        // until the slot changes (the cell's invariants 1 to 3).
        if checked == hot { Attempt::Won(unsafe { Counted::view(checked) }) } else { Attempt::Lost }
    }

    /// `guess` is not an unread node.
    #[inline(always)]
    fn try_with_fence(&self, guess: usize, slot: &Slot, signed: Signed) -> Attempt<N> {
        // If the node is new, it can be on its way while the fence waits for the slot.
        prefetch_at(guess);
        prefetch_at(guess + size_of::<N>().min(64));
        slot.announce(guess & !HEAT);
        // ORDERING: pairs with the fence in `fence_and_scan`; the cell's docs have the proof.
        fence(SeqCst);
        // ORDERING: pairs with the swap in `point_at`, and carries the node.
        let checked = self.word.load(Acquire);
        if checked != guess || !self.roll.is_still(signed) {
            return Attempt::Lost;
        }
        // SAFETY: as in `try_without_fence`, for a node that was marked as read, by a thread that
        // is on the roll.
        Attempt::Won(unsafe { Counted::view(checked & !HEAT) })
    }

    /// Takes a node that is not hot one step further, unless the pointer has changed.
    #[cold]
    fn raise_heat(&self, seen: usize) {
        if seen & HEAT != UNREAD {
            let _ = READS_TO_SAMPLE.try_with(|left| left.set(READS_PER_SAMPLE));
        }
        if seen & HEAT != WARM || barrier::is_available() {
            let _ = self.word.compare_exchange(seen, seen - 1, Relaxed, Relaxed);
        }
    }
}

/// Keeps one node alive: through a hazard slot, or with no slot through a reference of its own.
pub(crate) struct Guard<'a, N> {
    node: ManuallyDrop<Counted<N>>,
    slot: Option<&'static Slot>,
    cell: PhantomData<&'a ()>,
}

impl<N> Deref for Guard<'_, N> {
    type Target = Counted<N>;

    #[inline]
    fn deref(&self) -> &Counted<N> {
        &self.node
    }
}

impl<N> Drop for Guard<'_, N> {
    #[inline]
    fn drop(&mut self) {
        match self.slot {
            Some(slot) => slot.clear(),
            // SAFETY: with no slot the guard owns its reference, and `node` is not used again.
            None => drop_counted(unsafe { ManuallyDrop::take(&mut self.node) }),
        }
    }
}

/// Out of line and by value, so that the usual guard stays in registers.
#[cold]
#[inline(never)]
fn drop_counted<N>(node: Counted<N>) {
    drop(node);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raw::SnapshotCell;
    use crate::shim::GUARD_SLOTS;

    // From outside, a read that took the slow path would only be slow.
    #[test]
    fn reads_count_references_only_past_the_last_slot() {
        let cell = SnapshotCell::new(0, ());
        assert!(cell.is_current(&cell.load()));
        assert!(hazard::first_slot().is_some());

        let guards: Vec<_> = (0..=GUARD_SLOTS).map(|_| cell.read()).collect();
        assert_eq!(guards.iter().position(|guard| guard.slot.is_none()), Some(GUARD_SLOTS));
    }
}
