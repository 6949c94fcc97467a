//! The snapshot cell: an atomic pointer to an immutable node, read without a lock.
//!
//! A reader and a writer each store, fence, and load what the other stores:
//!
//! | Reader | Writer |
//! |---|---|
//! | announce the node's address in a hazard slot | point the cell at a new node |
//! | `fence(SeqCst)` | `fence(SeqCst)` |
//! | load the pointer again, and start over if it moved | scan the slots for the old address |
//!
//! If the reader's fence comes first, the scan sees the slot and the old node is kept. If the
//! writer's comes first, the second load sees that the pointer moved and the old node is never used.
//!
//! Invariants:
//!
//! 1. The pointer names the node that `Owner::current` owns.
//! 2. A replaced node keeps that reference, in `Owner::retired`, until a scan that follows its
//!    replacement does not find its address, or the cell is dropped.
//! 3. A guard borrows the cell, so none is left when the cell is dropped.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ops::Deref;
use std::ptr;
use std::task::Context;

use super::counted::{Counted, Inner, Vacant};
use super::hazard::{self, Slot};
use super::{Monitor, Wakers, contain};
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::shim::atomic::{AtomicPtr, fence};

/// Using an allocation again means moving its node out first, which only pays for small ones.
const LARGEST_REUSED_NODE: usize = 256;

/// Publishes nodes of type `N`. Writers take turns under a lock that also guards an `S`.
///
/// The fields are ordered so that the `S` lies between what readers load and what every write
/// dirties. That keeps the two on different cache lines with no padding.
#[repr(C)]
pub(crate) struct SnapshotCell<N, S> {
    writer: Monitor<Locked<N, S>>,
    pointer: AtomicPtr<Inner<N>>,
}

#[repr(C)]
struct Locked<N, S> {
    owner: Owner<N>,
    state: S,
}

struct Owner<N> {
    current: Counted<N>,
    retired: Vec<Counted<N>>,
    vacant: Option<Vacant<N>>,
}

impl<N, S> SnapshotCell<N, S> {
    pub(crate) fn new(node: N, state: S) -> Self {
        let current = Vacant::allocate().fill(node, |_| ());
        let pointer = AtomicPtr::new(current.as_ptr());
        let owner = Owner { current, retired: Vec::new(), vacant: None };
        Self { writer: Monitor::new(Locked { owner, state }), pointer }
    }

    /// Borrows the current node.
    #[inline(always)]
    pub(crate) fn read(&self) -> Guard<'_, N> {
        if let Some(slot) = hazard::first_slot() {
            match self.try_protect(slot) {
                Some(node) => return Guard { node, slot: Some(slot), cell: PhantomData },
                None => slot.clear(),
            }
        }
        self.read_slowly()
    }

    #[cold]
    #[inline(never)]
    fn read_slowly(&self) -> Guard<'_, N> {
        hazard::with_record(|record| {
            let slot = record.empty_slot();
            let node = match slot {
                Some(slot) => self.protect(slot),
                None => ManuallyDrop::new(self.count_through(&record.spare)),
            };
            Guard { node, slot, cell: PhantomData }
        })
    }

    /// Takes a reference to the current node.
    #[inline]
    pub(crate) fn load(&self) -> Counted<N> {
        hazard::with_record(|record| self.count_through(&record.spare))
    }

    /// `node` is alive, so no other node can have its address.
    #[inline]
    pub(crate) fn is_current(&self, node: &Counted<N>) -> bool {
        ptr::eq(self.pointer.load(Relaxed), node.as_ptr())
    }

    #[inline]
    fn count_through(&self, slot: &Slot) -> Counted<N> {
        let counted = Counted::clone(&self.protect(slot));
        slot.clear();
        counted
    }

    #[inline]
    fn protect(&self, slot: &Slot) -> ManuallyDrop<Counted<N>> {
        loop {
            if let Some(node) = self.try_protect(slot) {
                return node;
            }
        }
    }

    /// The result may be used until `slot` changes. It fails only if a write got in between.
    #[inline(always)]
    fn try_protect(&self, slot: &Slot) -> Option<ManuallyDrop<Counted<N>>> {
        let guess = self.pointer.load(Relaxed).addr();
        slot.announce(guess);
        // ORDERING: pairs with the fence in `publish`; the module's docs have the proof.
        fence(SeqCst);
        // ORDERING: pairs with the store in `publish`, and carries the node.
        let checked = self.pointer.load(Acquire);
        // SAFETY: the node was current after its address was announced, so the cell owns it until
        // the slot changes (invariants 1 and 2). Only the second pointer is used: the first may
        // have named an earlier node at the same address.
        (checked.addr() == guess).then(|| unsafe { Counted::view(checked) })
    }

    /// Runs `write` under the writers' lock. Nodes that it frees are dropped after the lock.
    #[inline(always)]
    pub(crate) fn write<R>(
        &self,
        write: impl FnOnce(&mut Publisher<'_, N>, &mut S, &mut Wakers) -> R,
    ) -> R {
        let mut garbage = Garbage { moved_out: None, first: None, rest: Vec::new() };
        let result = self.writer.with(|Locked { owner, state }, wakers| {
            let mut publisher = Publisher { pointer: &self.pointer, owner, garbage: &mut garbage };
            write(&mut publisher, state, wakers)
        });
        contain(|| garbage.moved_out = None);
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

/// Replaced nodes that no guard holds.
struct Garbage<N> {
    moved_out: Option<N>,
    /// Apart from the rest, so that the usual write allocates no list.
    first: Option<Counted<N>>,
    rest: Vec<Counted<N>>,
}

impl<N> Garbage<N> {
    fn push(&mut self, node: Counted<N>) {
        match self.first {
            None => self.first = Some(node),
            Some(_) => self.rest.push(node),
        }
    }
}

/// A writer's turn at the cell.
pub(crate) struct Publisher<'a, N> {
    pointer: &'a AtomicPtr<Inner<N>>,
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
        // ORDERING: pairs with the second load in `try_protect`, and carries the node.
        self.pointer.store(new.as_ptr(), Release);
        let old = mem::replace(&mut self.owner.current, new);
        // ORDERING: pairs with the fence in `try_protect`; the module's docs have the proof.
        fence(SeqCst);

        if !self.owner.retired.is_empty() {
            self.owner.retired.push(old);
            self.sweep();
        } else if hazard::is_announced(old.as_ptr().addr()) {
            self.owner.retired.push(old);
        } else {
            self.release(old);
        }
    }

    /// Frees the replaced nodes whose guards have gone. The fence that followed each replacement
    /// still counts, because the writers' lock orders it before this scan.
    pub(crate) fn sweep(&mut self) {
        // Nodes that are still held gather at the front.
        let mut held = 0;
        let retired = &mut self.owner.retired;
        hazard::for_each_announced(|address| {
            let unclaimed = &retired[held..];
            if let Some(offset) = unclaimed.iter().position(|node| node.as_ptr().addr() == address)
            {
                retired.swap(held, held + offset);
                held += 1;
            }
        });
        while self.owner.retired.len() > held
            && let Some(node) = self.owner.retired.pop()
        {
            self.release(node);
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
