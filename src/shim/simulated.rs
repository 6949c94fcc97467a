//! The shim under `cargo simulate`: shuttle's threads, in virtual time. Only the manifest in
//! `loom-tests/simulator/kit` builds this. Capacities are tiny, so that rare paths become common.

#![allow(dead_code, reason = "it mirrors the native face, used or not")]

use std::cell::Cell;
use std::ops::Deref;
use std::time::Duration;

pub(crate) use machine::{Condvar, Mutex, MutexGuard, atomic, now, thread};
pub(crate) use std::sync::Arc;

pub(crate) const GUARD_SLOTS: usize = 2;
pub(crate) const RECORDS_PER_BLOCK: usize = 4;
pub(crate) const READS_PER_SAMPLE: u32 = 2;
/// Zero, since the clock stands still while threads run.
pub(crate) const PASSING_TIME: Duration = Duration::ZERO;
pub(crate) const OVERTIME: Duration = Duration::from_millis(10);
pub(crate) const UNRESERVED_TRIES: u32 = 1;
pub(crate) const SPINS: usize = 1;
pub(crate) const YIELDS: usize = 0;

/// Less than a thread really gets.
pub(crate) fn default_stack_size() -> usize {
    if machine::is_stack_short() { 4 << 10 } else { 1 << 20 }
}

pub(crate) fn random() -> u64 {
    machine::random()
}

pub(crate) fn light_fence(ordering: atomic::Ordering) {
    atomic::fence(ordering);
}

/// Half of all schedules refuse it: from the start, or after it has worked a few times.
pub(crate) fn heavy_fence(_: atomic::Ordering, _system_call: fn() -> bool) -> bool {
    machine::process_barrier()
}

pub(crate) fn has_heavy_fence(_ask_system: fn() -> bool) -> bool {
    machine::process_barrier()
}

pub(crate) fn lock_with_deference<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock()
}

/// A spin phase of one turn.
pub(crate) struct Backoff(Cell<bool>);

impl Backoff {
    pub(crate) fn new() -> Self {
        Self(Cell::new(false))
    }

    pub(crate) fn snooze(&self) {
        self.0.set(true);
        thread::yield_now();
    }

    pub(crate) fn is_completed(&self) -> bool {
        self.0.get()
    }
}

/// Unpadded, because every execution leaks its globals.
pub(crate) struct CachePadded<T>(T);

impl<T> CachePadded<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(value)
    }
}

impl<T> Deref for CachePadded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct ThreadKey(thread::ThreadId);

impl ThreadKey {
    pub(crate) fn current() -> Self {
        Self(thread::current().id())
    }
}

macro_rules! const_fn {
    ($function:item) => {
        $function
    };
}

macro_rules! local {
    ($(#[$attribute:meta])* static $name:ident: $type:ty = $value:expr;) => {
        $(#[$attribute])* static $name: machine::Local<$type> = machine::Local(|| $value);
    };
}

macro_rules! global {
    ($type:ty = $value:expr) => {{
        static KEY: u8 = 0;
        machine::global::<$type>(&KEY, || $value)
    }};
}

macro_rules! array_of {
    ($value:expr) => {
        std::array::from_fn(|_| $value)
    };
}

pub(crate) use {array_of, const_fn, global, local};
