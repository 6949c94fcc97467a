//! The shim under loom. Capacities are tiny, so that small models reach the rare paths.

use std::ops::Deref;
use std::sync::{LazyLock, PoisonError};
use std::time::{Duration, Instant};

#[cfg(not(tercet_audit))]
pub(crate) use loom::sync::atomic;
pub(crate) use loom::sync::{Arc, MutexGuard};
pub(crate) use loom::thread;

#[cfg(tercet_audit)]
pub(crate) use super::audit as atomic;
use super::globals;
pub(crate) use super::halves::{has_heavy_fence, heavy_fence, light_fence};

pub(crate) const GUARD_SLOTS: usize = 1;
pub(crate) const RECORDS_PER_BLOCK: usize = 2;
/// More reads than a model makes, unless it means to make a state hot.
pub(crate) const READS_PER_SAMPLE: u32 = 16;
pub(crate) const PASSING_TIME: Duration = Duration::ZERO;
pub(crate) const OVERTIME: Duration = Duration::ZERO;
pub(crate) const UNRESERVED_TRIES: u32 = 1;
pub(crate) const SPINS: usize = 0;
pub(crate) const YIELDS: usize = 0;

/// loom makes new stacks for every execution.
pub(crate) fn default_stack_size() -> usize {
    8 << 10
}

/// A clock that stands still. A real one would let a short timeout pass in one replay of an
/// execution and not in the next.
pub(crate) fn now() -> Instant {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    *START
}

/// The same in every replay of an execution.
pub(crate) fn random() -> u64 {
    u64::MAX / 2
}

pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(data: T) -> Self {
        // Everything in the kit has a lock, so this comes before any thread can need a global.
        globals::watch_main_thread();
        Self(loom::sync::Mutex::new(data))
    }

    #[track_caller]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

#[track_caller]
pub(crate) fn lock_with_deference<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock()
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

/// A thread-local that is not made once its thread is exiting, since loom would never drop it.
pub(crate) struct Local<T: 'static>(pub(crate) &'static thread::LocalKey<LeakOnFailure<T>>);

/// loom drops a failed model's thread-locals outside the model. A destructor that touched an atomic
/// there would abort the process, and the test's own message would be lost.
pub(crate) struct LeakOnFailure<T>(pub(crate) Option<T>);

impl<T> Drop for LeakOnFailure<T> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::mem::forget(self.0.take());
        }
    }
}

impl<T> Local<T> {
    pub(crate) fn try_with<R>(&self, f: impl FnOnce(&T) -> R) -> Result<R, thread::AccessError> {
        loom::thread_local!(static ALIVE: () = ());
        ALIVE.try_with(|()| ())?;
        self.0.try_with(|kept| f(kept.0.as_ref().expect("it is taken only when dropped")))
    }

    #[allow(dead_code, reason = "it mirrors std's `LocalKey`")]
    pub(crate) fn with<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        self.try_with(f).expect("the thread is exiting")
    }
}

macro_rules! const_fn {
    ($function:item) => {
        $function
    };
}

macro_rules! local {
    ($(#[$attribute:meta])* static $name:ident: $type:ty = $value:expr;) => {
        static $name: $crate::shim::Local<$type> = {
            use $crate::shim::LeakOnFailure;
    loom::thread_local!(static KEY: LeakOnFailure<$type> = LeakOnFailure(Some($value)));
            $crate::shim::Local(&KEY)
        };
    };
}

macro_rules! global {
    ($type:ty = $value:expr) => {{
        fn get() -> &'static $type {
            $crate::shim::globals::get_or_make(concat!(module_path!(), line!()), || $value)
        }
        loom::lazy_static! {
            static ref GLOBAL: &'static $type = get();
        }
        if $crate::shim::globals::watch_main_thread() { *GLOBAL } else { get() }
    }};
}

macro_rules! array_of {
    ($value:expr) => {
        std::array::from_fn(|_| $value)
    };
}

pub(crate) use {array_of, const_fn, global, local};
