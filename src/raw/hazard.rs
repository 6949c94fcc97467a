//! Hazard slots: where each thread announces the addresses that it is reading.
//!
//! A thread leases a [`Record`] of slots on its first read and gives it back when it exits. Records
//! live in a list of blocks that only grows, to the largest number of threads that ever read at once.
//!
//! | A record is | `leased` | `watched` | and becomes |
//! |---|---|---|---|
//! | free | 0 | 0 | leased, by a thread's first read |
//! | leased | 1 | 1 | free when the thread exits, or orphaned if one of its guards outlives it |
//! | orphaned | 0 | 1 | leased, like a free one |
//!
//! Invariants:
//!
//! 1. Only the thread that leases a record fills its slots, and only empty ones. The guard that
//!    owns a slot empties it, from any thread.
//! 2. A record with a filled slot is watched, and a scan of its group looks at it.

use std::cell::Cell;
use std::{iter, ptr};

use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::shim::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
use crate::shim::{CachePadded, GUARD_SLOTS, RECORDS_PER_BLOCK, array_of, const_fn, global, local};

const EMPTY: usize = 0;

/// A set of groups of threads. Bit `i` stands for record `i` of every block, so a thread is alone in
/// its group until a second block is needed.
pub(super) type Groups = u32;

/// Holds one address. It is only ever compared, so it needs no provenance.
pub(super) struct Slot(AtomicUsize);

impl Slot {
    const_fn! {
        fn new() -> Self {
            Self(AtomicUsize::new(EMPTY))
        }
    }

    #[inline]
    pub(super) fn announce(&self, address: usize) {
        // ORDERING: pairs with `Slot::get` in a writer that misses the `clear` before this store.
        // That writer may free what the slot held then, so it must see that those reads ended.
        self.0.store(address, Release);
    }

    #[inline]
    pub(super) fn clear(&self) {
        // ORDERING: pairs with `Slot::get`, and releases the guard's reads of the node.
        self.0.store(EMPTY, Release);
    }

    #[inline]
    fn get(&self) -> usize {
        // ORDERING: pairs with `clear` and `announce`. The leasing thread acquires too, to pass on
        // the reads of a guard that another thread dropped.
        self.0.load(Acquire)
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.get() == EMPTY
    }
}

/// One thread's slots.
pub(super) struct Record {
    guards: [Slot; GUARD_SLOTS],
    /// Held only while a reference is being counted, so it is always empty when asked for.
    pub(super) spare: Slot,
}

impl Record {
    const_fn! {
        fn new() -> Self {
            Self { guards: array_of!(Slot::new()), spare: Slot::new() }
        }
    }

    #[inline]
    pub(super) fn empty_slot(&self) -> Option<&Slot> {
        self.guards.iter().find(|slot| slot.is_empty())
    }

    #[inline]
    fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.guards.iter().chain([&self.spare])
    }
}

struct Block {
    /// Bit `i` says that record `i` is leased, and bit `i + RECORDS_PER_BLOCK` that it is watched.
    members: AtomicU64,
    /// Null, or a leaked `Box`.
    next: AtomicPtr<Block>,
    records: [CachePadded<Record>; RECORDS_PER_BLOCK],
}

const fn leased(index: usize) -> u64 {
    1 << index
}

const fn watched(index: usize) -> u64 {
    1 << (index + RECORDS_PER_BLOCK)
}

impl Block {
    const_fn! {
        fn new() -> Self {
            Self {
                members: AtomicU64::new(0),
                next: AtomicPtr::new(ptr::null_mut()),
                records: array_of!(CachePadded::new(Record::new())),
            }
        }
    }

    #[inline]
    fn first() -> &'static Self {
        global!(Block = Block::new())
    }

    #[inline]
    fn next(&self) -> Option<&'static Self> {
        // ORDERING: pairs with the exchange in `append`, and carries the new block.
        let next = self.next.load(Acquire);
        // SAFETY: a block that has been linked is never freed or borrowed mutably.
        unsafe { next.as_ref() }
    }

    /// Makes sure that this block has a successor.
    fn append(&self) {
        let new = Box::into_raw(Box::new(Self::new()));
        // ORDERING: pairs with the load in `next`.
        if self.next.compare_exchange(ptr::null_mut(), new, Release, Relaxed).is_err() {
            // SAFETY: another thread linked its block first, so ours was never shared.
            drop(unsafe { Box::from_raw(new) });
        }
    }

    fn try_lease(&'static self) -> Option<Lease> {
        let mut members = self.members.load(Relaxed);
        loop {
            let index = members.trailing_ones() as usize;
            if index >= RECORDS_PER_BLOCK {
                return None;
            }
            let claimed = members | leased(index) | watched(index);
            // ORDERING: pairs with `Lease::drop`, so we see which slots the last tenant left filled.
            match self.members.compare_exchange(members, claimed, Acquire, Relaxed) {
                Ok(_) => return Some(Lease { block: self, index }),
                Err(actual) => members = actual,
            }
        }
    }
}

/// The right to fill one record's slots.
struct Lease {
    block: &'static Block,
    index: usize,
}

impl Lease {
    fn new() -> Self {
        let mut block = Block::first();
        loop {
            if let Some(lease) = block.try_lease() {
                return lease;
            }
            match block.next() {
                Some(next) => block = next,
                None => block.append(),
            }
        }
    }

    fn record(&self) -> &'static Record {
        &self.block.records[self.index]
    }

    fn group(&self) -> Groups {
        1 << self.index
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // Later reads on this thread, from other destructors, must not use the record.
        let _ = RECORD.try_with(|record| record.set(None));
        let mut given_up = leased(self.index);
        if self.record().slots().all(Slot::is_empty) {
            given_up |= watched(self.index);
        }
        // ORDERING: pairs with `try_lease`, and with `scan`, which skips an unwatched
        // record and so learns only from here that its reads ended.
        self.block.members.fetch_and(!given_up, Release);
    }
}

local! {
    /// The record and group of `LEASE`. It has no destructor, so reading it needs no check of its state.
    static RECORD: Cell<Option<(&'static Record, Groups)>> = Cell::new(None);
}

local! {
    static LEASE: Cell<Option<Lease>> = Cell::new(None);
}

#[inline]
fn leased_record() -> Option<(&'static Record, Groups)> {
    RECORD.try_with(Cell::get).ok().flatten()
}

/// This thread's first slot and its group, if it has a record and that slot is empty.
#[inline]
pub(super) fn first_slot() -> Option<(&'static Slot, Groups)> {
    leased_record()
        .map(|(record, group)| (&record.guards[0], group))
        .filter(|(slot, _)| slot.is_empty())
}

/// Calls `read` with a record that this thread leases for at least the call, and with its group.
#[inline(always)]
pub(super) fn with_record<R>(read: impl FnOnce(&'static Record, Groups) -> R) -> R {
    match leased_record() {
        Some((record, group)) => read(record, group),
        None => with_new_record(read),
    }
}

#[cold]
#[inline(never)]
fn with_new_record<R>(read: impl FnOnce(&'static Record, Groups) -> R) -> R {
    let (record, group, _brief_lease) = lease_record();
    read(record, group)
}

/// Leases a record until the thread exits. If it is exiting already, the caller gets the lease.
fn lease_record() -> (&'static Record, Groups, Option<Lease>) {
    let lease = Lease::new();
    let (record, group) = (lease.record(), lease.group());
    let mut lease = Some(lease);
    if LEASE.try_with(|kept| kept.set(lease.take())).is_ok() {
        let _ = RECORD.try_with(|cached| cached.set(Some((record, group))));
    }
    (record, group, lease)
}

/// What a scan met.
pub(super) struct Scan {
    pub(super) records: usize,
    /// The groups in which a slot was filled, with any address.
    pub(super) reading: Groups,
}

/// Reports every address that is announced in `groups`. The caller has issued the writer's fence.
#[inline]
pub(super) fn scan(groups: Groups, mut report: impl FnMut(usize)) -> Scan {
    let mut scan = Scan { records: 0, reading: 0 };
    for block in iter::successors(Some(Block::first()), |block| block.next()) {
        // ORDERING: pairs with `Lease::drop`.
        let mut left = (block.members.load(Acquire) >> RECORDS_PER_BLOCK) as Groups & groups;
        while left != 0 {
            let index = left.trailing_zeros() as usize;
            for address in block.records[index].slots().map(Slot::get) {
                if address != EMPTY {
                    scan.reading |= 1 << index;
                    report(address);
                }
            }
            scan.records += 1;
            left &= left - 1;
        }
    }
    // Even a group whose threads have all exited must come off a roll in the end.
    Scan { records: scan.records.max(1), ..scan }
}
