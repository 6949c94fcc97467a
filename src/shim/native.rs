//! The shim of a normal build.

use std::time::{Duration, Instant};

pub(crate) use crossbeam_utils::{Backoff, CachePadded};
pub(crate) use parking_lot::{Mutex, MutexGuard};
pub(crate) use std::sync::{Arc, atomic};
pub(crate) use std::thread;

/// How many read guards a thread can hold before its reads start to count references.
pub(crate) const GUARD_SLOTS: usize = 4;
/// How many threads share one block of the hazard registry.
pub(crate) const RECORDS_PER_BLOCK: usize = 32;
/// How many reads with a fence a thread makes for each step that it takes a state towards hot. It is
/// prime, so that a loop over several values samples them all.
pub(crate) const READS_PER_SAMPLE: u32 = 16_381;
/// How long a semaphore's waiter goes on losing to newer requests before it is served first.
pub(crate) const PASSING_TIME: Duration = Duration::from_millis(1);

/// How long a thread works on other threads' writes before it asks to be relieved.
pub(crate) const OVERTIME: Duration = Duration::from_millis(10);
/// How many tries an update can lose before it reserves the value.
pub(crate) const UNRESERVED_TRIES: u32 = 32;

#[inline]
pub(crate) fn now() -> Instant {
    Instant::now()
}

/// The stack that std gives a new thread.
pub(crate) fn default_stack_size() -> usize {
    static SIZE: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    let configured = || std::env::var("RUST_MIN_STACK").ok()?.parse().ok();
    *SIZE.get_or_init(|| configured().unwrap_or(2 << 20))
}

/// Each `RandomState` has keys of its own, which is random enough to spread retries.
pub(crate) fn random() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}

/// How often a waiter looks for its wake-up before it sleeps: first spinning, then yielding.
pub(crate) const SPINS: usize = 16;
pub(crate) const YIELDS: usize = 24;

/// Locks, but first leaves a holder alone for a microsecond or two.
#[inline]
pub(crate) fn lock_with_deference<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.try_lock().unwrap_or_else(|| {
        (0..4).for_each(|_| thread::yield_now());
        mutex.lock()
    })
}

/// A reader's half of a fence. It orders only against [`heavy_fence`].
#[inline(always)]
pub(crate) fn light_fence(ordering: atomic::Ordering) {
    atomic::compiler_fence(ordering);
}

/// A writer's half, which the system supplies. On `false` it refused.
pub(crate) fn heavy_fence(ordering: atomic::Ordering, system_call: fn() -> bool) -> bool {
    atomic::fence(ordering);
    let was_issued = system_call();
    atomic::fence(ordering);
    was_issued
}

pub(crate) fn has_heavy_fence(ask_system: fn() -> bool) -> bool {
    ask_system()
}

pub(crate) struct Condvar(parking_lot::Condvar);

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self(parking_lot::Condvar::new())
    }

    /// Returns the guard, and whether the deadline passed.
    pub(crate) fn wait<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> (MutexGuard<'a, T>, bool) {
        let timed_out = match deadline {
            Some(deadline) => self.0.wait_until(&mut guard, deadline).timed_out(),
            None => {
                self.0.wait(&mut guard);
                false
            }
        };
        (guard, timed_out)
    }

    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }
}

/// Tells live threads apart. Unlike `thread::current`, it is free and works in any destructor.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) struct ThreadKey(usize);

impl ThreadKey {
    pub(crate) fn current() -> Self {
        std::thread_local!(static MARK: u8 = const { 0 });
        MARK.with(|mark| Self(std::ptr::from_ref(mark).addr()))
    }
}

/// Declares a function that is `const`, except under loom.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        $(#[$attribute])* $visibility const fn $($rest)*
    };
}

/// Declares a thread-local with a constant initial value.
macro_rules! local {
    ($(#[$attribute:meta])* static $name:ident: $type:ty = $value:expr;) => {
        std::thread_local!($(#[$attribute])* static $name: $type = const { $value });
    };
}

/// Evaluates to a `&'static` to one value for the whole process, or for one loom execution.
macro_rules! global {
    ($type:ty = $value:expr) => {{
        static GLOBAL: $type = $value;
        &GLOBAL
    }};
}

/// An array of a constant expression that need not be `Copy`.
macro_rules! array_of {
    ($value:expr) => {
        [const { $value }; _]
    };
}

pub(crate) use {array_of, const_fn, global, local};
