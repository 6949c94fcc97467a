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
//! 2. A record with a filled slot is watched, and writers scan every watched record.

use std::cell::Cell;
use std::{iter, ptr};

use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::shim::atomic::{AtomicPtr, AtomicU32, AtomicUsize};
use crate::shim::{CachePadded, GUARD_SLOTS, RECORDS_PER_BLOCK, array_of, const_fn, global, local};

const EMPTY: usize = 0;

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
    members: AtomicU32,
    /// Null, or a leaked `Box`.
    next: AtomicPtr<Block>,
    records: [CachePadded<Record>; RECORDS_PER_BLOCK],
}

const fn leased(index: usize) -> u32 {
    1 << index
}

const fn watched(index: usize) -> u32 {
    1 << (index + RECORDS_PER_BLOCK)
}

impl Block {
    const_fn! {
        fn new() -> Self {
            Self {
                members: AtomicU32::new(0),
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
}

impl Drop for Lease {
    fn drop(&mut self) {
        // Later reads on this thread, from other destructors, must not use the record.
        let _ = RECORD.try_with(|record| record.set(None));
        let mut given_up = leased(self.index);
        if self.record().slots().all(Slot::is_empty) {
            given_up |= watched(self.index);
        }
        // ORDERING: pairs with `try_lease`, and with `any_watched`, which skips an unwatched
        // record and so learns only from here that its reads ended.
        self.block.members.fetch_and(!given_up, Release);
    }
}

local! {
    /// The record of `LEASE`. It has no destructor, so reading it needs no check of its state.
    static RECORD: Cell<Option<&'static Record>> = Cell::new(None);
}

local! {
    static LEASE: Cell<Option<Lease>> = Cell::new(None);
}

#[inline]
fn leased_record() -> Option<&'static Record> {
    RECORD.try_with(Cell::get).ok().flatten()
}

/// This thread's first slot, if it has one and that is empty.
#[inline]
pub(super) fn first_slot() -> Option<&'static Slot> {
    leased_record().map(|record| &record.guards[0]).filter(|slot| slot.is_empty())
}

/// Calls `read` with a record that this thread leases for at least the call.
#[inline]
pub(super) fn with_record<R>(read: impl FnOnce(&'static Record) -> R) -> R {
    let (record, _brief_lease) = match leased_record() {
        Some(record) => (record, None),
        None => lease_record(),
    };
    read(record)
}

/// Leases a record until the thread exits. If it is exiting already, the caller gets the lease.
#[cold]
fn lease_record() -> (&'static Record, Option<Lease>) {
    let lease = Lease::new();
    let record = lease.record();
    let mut lease = Some(lease);
    if LEASE.try_with(|kept| kept.set(lease.take())).is_ok() {
        let _ = RECORD.try_with(|cached| cached.set(Some(record)));
    }
    (record, lease)
}

/// Whether any slot holds `address`. The caller has issued the writer's fence.
#[inline]
pub(super) fn is_announced(address: usize) -> bool {
    any_watched(|record| record.slots().any(|slot| slot.get() == address))
}

/// Reports every announced address. The caller has issued the writer's fence.
pub(super) fn for_each_announced(mut report: impl FnMut(usize)) {
    any_watched(|record| {
        record.slots().map(Slot::get).filter(|&address| address != EMPTY).for_each(&mut report);
        false
    });
}

#[inline]
fn any_watched(mut test: impl FnMut(&Record) -> bool) -> bool {
    iter::successors(Some(Block::first()), |block| block.next()).any(|block| {
        // ORDERING: pairs with `Lease::drop`.
        let mut watched = block.members.load(Acquire) >> RECORDS_PER_BLOCK;
        while watched != 0 {
            if test(&block.records[watched.trailing_zeros() as usize]) {
                return true;
            }
            watched &= watched - 1;
        }
        false
    })
}
