//! The shim under loom. Capacities are tiny, so that small models reach the rare paths.

use std::ops::Deref;
use std::sync::PoisonError;
use std::time::Instant;

pub(crate) use loom::sync::{Arc, MutexGuard, atomic};
pub(crate) use loom::thread;

pub(crate) const GUARD_SLOTS: usize = 1;
pub(crate) const RECORDS_PER_BLOCK: usize = 2;

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(data: T) -> Self {
        Self(loom::sync::Mutex::new(data))
    }

    #[track_caller]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Condvar(loom::sync::Condvar);

impl Condvar {
    pub(crate) fn new() -> Self {
        Self(loom::sync::Condvar::new())
    }

    /// loom has no clock, so a wait with a deadline times out as soon as it would sleep. loom
    /// still tries every placement of that moment among the other threads' steps.
    #[track_caller]
    pub(crate) fn wait<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> (MutexGuard<'a, T>, bool) {
        if deadline.is_some() {
            return (guard, true);
        }
        (self.0.wait(guard).unwrap_or_else(PoisonError::into_inner), false)
    }

    #[track_caller]
    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }
}

/// A spin phase of length zero, or loom would never reach the sleep behind it.
pub(crate) struct Backoff;

impl Backoff {
    pub(crate) fn new() -> Self {
        Self
    }

    pub(crate) fn snooze(&self) {}

    pub(crate) fn is_completed(&self) -> bool {
        true
    }
}

/// Unpadded, because every execution leaks its globals.
pub(crate) struct CachePadded<T>(T);

impl<T> CachePadded<T> {
    pub(crate) fn new(value: T) -> Self {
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
        loom::thread_local!(static $name: $type = $value);
    };
}

/// The value is leaked, since loom drops its statics before the thread-locals that point into them.
macro_rules! global {
    ($type:ty = $value:expr) => {{
        loom::lazy_static! {
            static ref GLOBAL: &'static $type = Box::leak(Box::new($value));
        }
        *GLOBAL
    }};
}

macro_rules! array_of {
    ($value:expr) => {
        std::array::from_fn(|_| $value)
    };
}

pub(crate) use {array_of, const_fn, global, local};
