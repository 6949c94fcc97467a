//! The snapshot cell: an atomic pointer to an immutable node, read without a lock.
//!
//! A reader and a writer each store, fence, and load what the other stores:
//!
//! | Reader | Writer |
//! |---|---|
//! | announce the node's address in a hazard slot | point the cell at a new node |
//! | fence | fence |
//! | load the pointer again, and start over if it moved | scan the slots for the old address |
//!
//! If the reader's fence comes first, the scan sees the slot and the old node is kept. If the
//! writer's comes first, the second load sees that the pointer moved and the old node is never used.
//!
//! Who pays for the fences depends on the node's heat, which is in the pointer's two low bits. Only
//! readers raise it. The writer swaps the pointer, so it learns the last heat that any reader saw.
//!
//! | Heat | A reader | The write that replaces the node |
//! |---|---|---|
//! | `UNREAD` | makes it `COLD` first | neither fences nor scans |
//! | `COLD`, `WARM` | signs the [`Roll`], and fences | fences, and scans the threads on the roll |
//! | `HOT` | needs only a light fence | issues the [`barrier`], and scans every thread |
//!
//! A thread raises the heat by one step in every `READS_PER_SAMPLE` reads that fence. So thousands
//! of reads come before each barrier, and a cell that is written flat out never gets hot.
//!
//! Invariants:
//!
//! 1. The pointer names the node that `Owner::current` owns.
//! 2. A replaced node that was read keeps that reference, in [`Retired`], until a scan that follows
//!    its replacement does not find its address, or the cell is dropped.
//! 3. A thread that holds a node is on the roll, unless the node is hot and current. The scan that
//!    follows a barrier signs for those.
//! 4. A guard borrows the cell, so none is left when the cell is dropped.

use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ops::Deref;
use std::task::Context;

use super::counted::{Counted, Inner, Vacant};
use super::hazard::{self, Groups, Slot};
use super::prefetch::prefetch_at;
use super::retired::Retired;
use super::roll::{Roll, Signed};
use super::{Monitor, Wakers, barrier, contain};
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::shim::atomic::{AtomicPtr, fence};
use crate::shim::{READS_PER_SAMPLE, RECORDS_PER_BLOCK, light_fence, local};

/// Using an allocation again means moving its node out first, which only pays for small ones.
const LARGEST_REUSED_NODE: usize = 256;
/// The roll is renewed once this many records have been scanned, which pays for signing it again.
const SCANS_PER_ROLL: usize = 2 * RECORDS_PER_BLOCK;

/// Zero, so that the fastest read has no bits to mask.
const HOT: usize = 0;
const WARM: usize = 1;
const COLD: usize = 2;
const UNREAD: usize = 3;
const HEAT: usize = 3;

#[inline(always)]
fn heat<N>(pointer: *mut Inner<N>) -> usize {
    pointer.addr() & HEAT
}

#[inline(always)]
fn with_heat<N>(pointer: *mut Inner<N>, heat: usize) -> *mut Inner<N> {
    const { assert!(align_of::<Inner<N>>() > HEAT) };
    pointer.map_addr(|address| address & !HEAT | heat)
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

/// Publishes nodes of type `N`. Writers take turns under a lock that also guards an `S`.
///
/// The fields are ordered so that the `S` lies between what readers load and what every write
/// dirties. That keeps the two on different cache lines with no padding.
#[repr(C)]
pub(crate) struct SnapshotCell<N, S> {
    writer: Monitor<Locked<N, S>>,
    front: Front<N>,
}

#[repr(C)]
struct Locked<N, S> {
    owner: Owner<N>,
    state: S,
}

#[repr(C)]
struct Owner<N> {
    current: Counted<N>,
    vacant: Option<Vacant<N>>,
    /// How many records have been scanned since the roll was renewed.
    scanned: usize,
    retired: Retired<N>,
}

/// What readers use.
struct Front<N> {
    pointer: AtomicPtr<Inner<N>>,
    roll: Roll,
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

impl<N, S> SnapshotCell<N, S> {
    #[inline]
    pub(crate) fn new(node: N, state: S) -> Self {
        let current = Vacant::allocate().fill(node, |_| ());
        let pointer = AtomicPtr::new(with_heat(current.as_ptr(), UNREAD));
        let owner = Owner { current, vacant: None, scanned: 0, retired: Retired::new() };
        let front = Front { pointer, roll: Roll::new() };
        Self { writer: Monitor::new(Locked { owner, state }), front }
    }

    /// Borrows the current node.
    #[inline(always)]
    pub(crate) fn read(&self) -> Guard<'_, N> {
        let guess = self.front.pointer.load(Relaxed);
        if heat(guess) == HOT
            && let Some((slot, _)) = hazard::first_slot()
        {
            match self.front.try_without_fence(guess, slot) {
                Attempt::Won(node) => return Guard { node, slot: Some(slot), cell: PhantomData },
                Attempt::Lost => slot.clear(),
            }
        }
        self.front.read(guess)
    }

    /// Takes a reference to the current node.
    #[inline]
    pub(crate) fn load(&self) -> Counted<N> {
        hazard::with_record(|record, group| self.front.count_through(&record.spare, group))
    }

    /// `node` is alive, so no other node can have its address.
    #[inline]
    pub(crate) fn is_current(&self, node: &Counted<N>) -> bool {
        self.front.pointer.load(Relaxed).addr() & !HEAT == node.as_ptr().addr()
    }

    /// Runs `write` under the writers' lock. Nodes that it frees are dropped after the lock.
    #[inline(always)]
    pub(crate) fn write<R>(
        &self,
        write: impl FnOnce(&mut Publisher<'_, N>, &mut S, &mut Wakers) -> R,
    ) -> R {
        let mut garbage = Garbage { moved_out: None, shared: None };
        let result = self.writer.with(|Locked { owner, state }, wakers| {
            write(
                &mut Publisher { front: &self.front, owner, garbage: &mut garbage },
                state,
                wakers,
            )
        });
        if garbage.moved_out.is_some() || garbage.shared.is_some() {
            garbage.throw_away();
        }
        // It owns nothing by now, and this spares a call.
        mem::forget(garbage);
        result
    }

    /// As [`Monitor::poll`], with the current node.
    pub(crate) fn poll<R>(
        &self,
        context: &Context<'_>,
        poll: impl FnOnce(&Counted<N>, &mut S, &mut Wakers) -> R,
    ) -> R {
        self.writer
            .poll(context, |Locked { owner, state }, wakers| poll(&owner.current, state, wakers))
    }
}

impl<N> Front<N> {
    /// The usual read of a node that is not hot. It makes no call but the last, so saves no register.
    #[cold]
    #[inline(never)]
    fn read(&self, guess: *mut Inner<N>) -> Guard<'_, N> {
        if heat(guess) != UNREAD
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
            let guess = self.pointer.load(Relaxed);
            let attempt = match heat(guess) {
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
    fn try_without_fence(&self, hot: *mut Inner<N>, slot: &Slot) -> Attempt<N> {
        slot.announce(hot.addr());
        // ORDERING: pairs with the barrier in `retire`; the module's docs have the proof.
        light_fence(SeqCst);
        // ORDERING: pairs with the swap in `publish`, and carries the node.
        let checked = self.pointer.load(Acquire);
        // SAFETY: the node was current and hot after its address was announced, so the cell owns it
        // until the slot changes (invariants 1 to 3). Only the second pointer is used: the first
        // may have named an earlier node at the same address.
        if checked == hot { Attempt::Won(unsafe { Counted::view(checked) }) } else { Attempt::Lost }
    }

    /// `guess` is not an unread node.
    #[inline(always)]
    fn try_with_fence(&self, guess: *mut Inner<N>, slot: &Slot, signed: Signed) -> Attempt<N> {
        // If the node is new, it can be on its way while the fence waits for the slot.
        prefetch_at(guess);
        prefetch_at(guess.wrapping_byte_add(size_of::<N>().min(64)));
        slot.announce(guess.addr() & !HEAT);
        // ORDERING: pairs with the fence in `retire`; the module's docs have the proof.
        fence(SeqCst);
        // ORDERING: pairs with the swap in `publish`, and carries the node.
        let checked = self.pointer.load(Acquire);
        if checked != guess || !self.roll.is_still(signed) {
            return Attempt::Lost;
        }
        // SAFETY: as in `try_without_fence`, for a node that was marked as read, by a thread that
        // is on the roll.
        Attempt::Won(unsafe { Counted::view(with_heat(checked, 0)) })
    }

    /// Takes a node that is not hot one step further, unless the pointer has changed.
    #[cold]
    fn raise_heat(&self, seen: *mut Inner<N>) {
        if heat(seen) != UNREAD {
            let _ = READS_TO_SAMPLE.try_with(|left| left.set(READS_PER_SAMPLE));
        }
        if heat(seen) != WARM || barrier::is_available() {
            let raised = with_heat(seen, heat(seen) - 1);
            let _ = self.pointer.compare_exchange(seen, raised, Relaxed, Relaxed);
        }
    }
}

/// Replaced nodes that no guard holds.
struct Garbage<N> {
    moved_out: Option<N>,
    /// The first is apart from the rest, so that the usual write allocates no list.
    shared: Option<(Counted<N>, Vec<Counted<N>>)>,
}

impl<N> Garbage<N> {
    fn push(&mut self, node: Counted<N>) {
        match &mut self.shared {
            None => self.shared = Some((node, Vec::new())),
            Some((_, rest)) => rest.push(node),
        }
    }

    #[inline(never)]
    fn throw_away(&mut self) {
        self.shared = None;
        contain(|| self.moved_out = None);
    }
}

/// A writer's turn at the cell.
pub(crate) struct Publisher<'a, N> {
    front: &'a Front<N>,
    owner: &'a mut Owner<N>,
    garbage: &'a mut Garbage<N>,
}

impl<N> Publisher<'_, N> {
    #[inline]
    pub(crate) fn current(&self) -> &Counted<N> {
        &self.owner.current
    }

    /// Makes `node` current, once `finish` has seen it beside the node that it replaces.
    #[inline(always)]
    pub(crate) fn publish(&mut self, node: N, finish: impl FnOnce(&mut N, &Counted<N>)) {
        let vacant = self.owner.vacant.take().unwrap_or_else(Vacant::allocate);
        let new = vacant.fill(node, |new| finish(new, &self.owner.current));
        // Marking a node as read takes the cache line from the writer, so regular readers skip it.
        let new_heat = if self.front.roll.groups() == 0 { UNREAD } else { COLD };
        // ORDERING: pairs with the second load of each read, and carries the node.
        let replaced = self.front.pointer.swap(with_heat(new.as_ptr(), new_heat), Release);
        let old = mem::replace(&mut self.owner.current, new);
        if heat(replaced) == UNREAD && self.owner.retired.is_empty() {
            self.release(old);
        } else {
            self.retire(old, heat(replaced) == HOT);
        }
    }

    #[inline(never)]
    fn retire(&mut self, old: Counted<N>, was_hot: bool) {
        let (roll, mut groups) = (&self.front.roll, 0);
        if self.owner.scanned >= SCANS_PER_ROLL {
            self.owner.scanned = 0;
            groups = roll.renew();
        }
        // ORDERING: pairs with the fence in `try_with_fence`; this module's docs and the roll's
        // have the proofs.
        fence(SeqCst);
        if !was_hot {
            self.scan(groups | roll.groups(), Some(old));
        } else if barrier::issue() {
            self.scan(Groups::MAX, Some(old));
        } else {
            // No scan can tell whether it is held.
            self.owner.retired.keep_for_good(old);
            self.scan(groups | roll.groups(), None);
        }
    }

    /// Frees the replaced nodes whose guards have gone. The fence that followed each replacement
    /// still counts, because the writers' lock orders it before this scan.
    #[inline]
    pub(crate) fn sweep(&mut self) {
        if !self.owner.retired.is_empty() {
            self.scan(self.front.roll.groups(), None);
        }
    }

    /// Frees whichever of `old` and the retired nodes no thread in `groups` holds.
    #[inline]
    fn scan(&mut self, groups: Groups, old: Option<Counted<N>>) {
        let (old_address, mut old_is_held) = (old.as_ref().map(|old| old.as_ptr().addr()), false);
        let scan = hazard::scan(groups, |address| {
            old_is_held |= Some(address) == old_address;
            self.owner.retired.mark_held(address);
        });
        self.owner.scanned += scan.records;
        if scan.reading != 0 {
            self.front.roll.sign(scan.reading);
        }
        if !self.owner.retired.is_empty() {
            let mut retired = mem::replace(&mut self.owner.retired, Retired::new());
            retired.take_unmarked(|node| self.release(node));
            self.owner.retired = retired;
        }
        match old {
            Some(old) if old_is_held => self.owner.retired.insert(old),
            Some(old) => self.release(old),
            None => {}
        }
    }

    #[inline(always)]
    fn release(&mut self, node: Counted<N>) {
        if size_of::<N>() > LARGEST_REUSED_NODE {
            return self.garbage.push(node);
        }
        match node.try_vacate(&mut self.garbage.moved_out) {
            Ok(vacant) => self.owner.vacant = Some(vacant),
            Err(shared) => self.garbage.push(shared),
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
