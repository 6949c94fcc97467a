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
//! Once in `READS_PER_SAMPLE` reads that fence, a thread takes the node that it is reading one step
//! from `COLD` towards `HOT`. So there is at most one barrier for twice that many such reads.
//!
//! Invariants:
//!
//! 1. The pointer names the node that `Owner::current` owns.
//! 2. A replaced node that was read keeps that reference, in [`Retired`], until a scan that follows
//!    its replacement does not find its address, or the cell is dropped.
//! 3. A thread that holds a node is on the roll, unless the node is hot and current. The scan that
//!    follows a barrier signs for those.
//! 4. A guard borrows the cell, so none is left when the cell is dropped.

use std::mem;
use std::task::Context;

use super::counted::{Counted, Vacant};
use super::front::{Front, Guard, Readers};
use super::hazard::{self, Groups};
use super::retired::Retired;
use super::roll::Roll;
use super::{Monitor, Wakers, barrier, contain};
use crate::shim::atomic::Ordering::SeqCst;
use crate::shim::atomic::fence;
use crate::shim::{MutexGuard, RECORDS_PER_BLOCK};

/// The roll is renewed once this many records have been scanned, which pays for signing it again.
const SCANS_PER_ROLL: usize = 2 * RECORDS_PER_BLOCK;

/// Using an allocation again means moving its node out first, which only pays for small ones.
const fn is_reused<N>() -> bool {
    size_of::<N>() <= 256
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

impl<N, S> SnapshotCell<N, S> {
    #[inline]
    pub(crate) fn new(node: N, state: S) -> Self {
        let current = Vacant::allocate().fill(node, |_| ());
        let front = Front::new(&current);
        let owner = Owner { current, vacant: None, scanned: 0, retired: Retired::new() };
        Self { writer: Monitor::new(Locked { owner, state }), front }
    }

    /// Borrows the current node.
    #[inline(always)]
    pub(crate) fn read(&self) -> Guard<'_, N> {
        self.front.read()
    }

    /// Takes a reference to the current node.
    #[inline]
    pub(crate) fn load(&self) -> Counted<N> {
        self.front.load()
    }

    #[inline]
    pub(crate) fn is_current(&self, node: &Counted<N>) -> bool {
        self.front.is_current(node)
    }

    #[inline(always)]
    pub(crate) fn lock(&self) -> Writer<'_, N, S> {
        Writer { front: &self.front, locked: self.writer.lock() }
    }

    /// Runs `write` under the writers' lock. Nodes that it frees are dropped after the lock.
    #[inline(always)]
    pub(crate) fn write<R>(
        &self,
        write: impl FnOnce(&mut Publisher<'_, N>, &mut S, &mut Wakers) -> R,
    ) -> R {
        self.lock().write(write)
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

/// The writers' lock, held. Nothing foreign may run until it has been used up or dropped.
pub(crate) struct Writer<'a, N, S> {
    front: &'a Front<N>,
    locked: MutexGuard<'a, Locked<N, S>>,
}

impl<N, S> Writer<'_, N, S> {
    #[inline]
    pub(crate) fn current(&self) -> &Counted<N> {
        &self.locked.owner.current
    }

    #[inline]
    pub(crate) fn state(&self) -> &S {
        &self.locked.state
    }

    /// Runs `write` and unlocks. Then it wakes whom that served, and drops the nodes that it freed.
    #[inline(always)]
    pub(crate) fn write<R>(
        self,
        write: impl FnOnce(&mut Publisher<'_, N>, &mut S, &mut Wakers) -> R,
    ) -> R {
        let mut garbage = Garbage { moved_out: None, shared: None };
        let result = Wakers::around(None, |wakers| {
            let Self { front, mut locked } = self;
            let Locked { owner, state } = &mut *locked;
            write(&mut Publisher { front, owner, garbage: &mut garbage }, state, wakers)
        });
        if garbage.moved_out.is_some() || garbage.shared.is_some() {
            garbage.throw_away();
        }
        // It owns nothing by now, and this spares a call.
        mem::forget(garbage);
        result
    }

    /// Publishes a node and unlocks. An old node that is free at once may be returned, for the
    /// caller to drop. That can cost nothing, if the caller knows what is in it.
    #[inline(always)]
    pub(crate) fn replace(mut self, make: impl FnOnce() -> N) -> Option<N> {
        let owner = &mut self.locked.owner;
        let (old, readers) = owner.swap_in(self.front, make, |_, _| ());
        let must_sweep = !owner.retired.is_empty();
        let mut free = owner.retire(self.front, old, readers);
        if is_reused::<N>() && !must_sweep {
            match free?.try_vacate() {
                Ok((node, vacant)) => {
                    owner.vacant = Some(vacant);
                    return Some(node);
                }
                Err(shared) => free = Some(shared),
            }
        }
        self.release(free);
        None
    }

    #[inline(never)]
    fn release(self, free: Option<Counted<N>>) {
        self.write(|publisher, _, _| publisher.release_all(free));
    }
}

impl<N> Owner<N> {
    #[inline(always)]
    fn swap_in(
        &mut self,
        front: &Front<N>,
        make: impl FnOnce() -> N,
        finish: impl FnOnce(&mut N, &Counted<N>),
    ) -> (Counted<N>, Readers) {
        let vacant = self.vacant.take().unwrap_or_else(Vacant::allocate);
        // Made only now, the node is written where it will stay.
        let new = vacant.fill(make(), |new| finish(new, &self.current));
        let readers = front.point_at(&new);
        (mem::replace(&mut self.current, new), readers)
    }

    /// Gives `old` back if no guard holds it, and finds out which retired nodes are still held.
    #[inline(always)]
    fn retire(
        &mut self,
        front: &Front<N>,
        old: Counted<N>,
        readers: Readers,
    ) -> Option<Counted<N>> {
        if readers == Readers::None && self.retired.is_empty() {
            return Some(old);
        }
        self.fence_and_scan(&front.roll, old, readers)
    }

    #[inline(never)]
    fn fence_and_scan(
        &mut self,
        roll: &Roll,
        old: Counted<N>,
        readers: Readers,
    ) -> Option<Counted<N>> {
        let mut groups = 0;
        if self.scanned >= SCANS_PER_ROLL {
            self.scanned = 0;
            groups = roll.renew();
        }
        // ORDERING: pairs with the fence in `Front::try_with_fence`; this module's docs and the
        // roll's have the proofs.
        fence(SeqCst);
        // A reader may have signed between the renewal and the fence.
        groups |= roll.groups();
        if readers == Readers::Unfenced {
            if !barrier::issue() {
                // No scan can tell whether it is held.
                self.retired.keep_for_good(old);
                self.scan(roll, groups, None);
                return None;
            }
            groups = Groups::MAX;
        }
        if self.scan(roll, groups, Some(old.address())) {
            self.retired.insert_held(old);
            return None;
        }
        Some(old)
    }

    /// Marks the retired nodes that threads in `groups` hold. Returns whether one holds `wanted`.
    #[inline]
    fn scan(&mut self, roll: &Roll, groups: Groups, wanted: Option<usize>) -> bool {
        let mut is_held = false;
        self.retired.clear_marks();
        let scan = hazard::scan(groups, |address| {
            is_held |= Some(address) == wanted;
            self.retired.mark_held(address);
        });
        self.scanned += scan.records;
        if scan.reading != 0 {
            roll.sign(scan.reading);
        }
        is_held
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
        let (old, readers) = self.owner.swap_in(self.front, || node, finish);
        let free = self.owner.retire(self.front, old, readers);
        self.release_all(free);
    }

    /// Frees the replaced nodes whose guards have gone. The fence that followed each replacement
    /// still counts, because the writers' lock orders it before this scan.
    #[inline]
    pub(crate) fn sweep(&mut self) {
        if !self.owner.retired.is_empty() {
            self.owner.scan(&self.front.roll, self.front.roll.groups(), None);
            self.release_unmarked();
        }
    }

    /// Releases `free`, and the retired nodes that the last scan did not find.
    #[inline(always)]
    fn release_all(&mut self, free: Option<Counted<N>>) {
        if let Some(node) = free {
            self.release(node);
        }
        if !self.owner.retired.is_empty() {
            self.release_unmarked();
        }
    }

    #[inline(never)]
    fn release_unmarked(&mut self) {
        let mut retired = mem::replace(&mut self.owner.retired, Retired::new());
        retired.take_unmarked(|node| self.release(node));
        self.owner.retired = retired;
    }

    #[inline(always)]
    fn release(&mut self, node: Counted<N>) {
        if !is_reused::<N>() || self.garbage.moved_out.is_some() {
            return self.garbage.push(node);
        }
        match node.try_vacate() {
            Ok((node, vacant)) => {
                // An assignment would copy the node twice, round the drop of this `None`.
                mem::forget(self.garbage.moved_out.replace(node));
                self.owner.vacant = Some(vacant);
            }
            Err(shared) => self.garbage.push(shared),
        }
    }
}
