//! A mutex guard that can let go and take hold again.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;
use std::time::Duration;

mod sealed {
    pub trait Sealed {}
    impl<T: ?Sized> Sealed for parking_lot::Mutex<T> {}
    impl<T: ?Sized> Sealed for parking_lot::ReentrantMutex<T> {}
    impl<T: ?Sized> Sealed for std::sync::Mutex<T> {}
}

/// A mutex that a [`MutexLocker`] can hold: parking_lot's plain and reentrant ones, and std's.
///
/// This trait is sealed.
pub trait Lockable: sealed::Sealed {
    /// What the mutex protects.
    type Data: ?Sized;
    /// The mutex's own guard.
    type Guard<'a>: Deref<Target = Self::Data>
    where
        Self: 'a;

    #[doc(hidden)]
    fn lock_guard(&self) -> Self::Guard<'_>;
}

impl<T: ?Sized> Lockable for parking_lot::Mutex<T> {
    type Data = T;
    type Guard<'a>
        = parking_lot::MutexGuard<'a, T>
    where
        T: 'a;

    fn lock_guard(&self) -> Self::Guard<'_> {
        self.lock()
    }
}

impl<T: ?Sized> Lockable for parking_lot::ReentrantMutex<T> {
    type Data = T;
    type Guard<'a>
        = parking_lot::ReentrantMutexGuard<'a, T>
    where
        T: 'a;

    fn lock_guard(&self) -> Self::Guard<'_> {
        self.lock()
    }
}

impl<T: ?Sized> Lockable for std::sync::Mutex<T> {
    type Data = T;
    type Guard<'a>
        = std::sync::MutexGuard<'a, T>
    where
        T: 'a;

    fn lock_guard(&self) -> Self::Guard<'_> {
        self.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A mutex guard that can unlock and relock, and unlocks on drop only if it holds the lock.
///
/// The data is reachable only while locked. A poisoned std mutex is locked like any other.
///
/// ```
/// use tercet::MutexLocker;
///
/// let queue = std::sync::Mutex::new(vec![1, 2]);
/// let mut locker = MutexLocker::new(&queue);
/// while let Some(item) = locker.get_mut().and_then(Vec::pop) {
///     locker.unlock();
///     println!("working on {item} with the queue open to others");
///     locker.relock();
/// }
/// ```
///
/// A borrow of the data cannot outlive the lock:
///
/// ```compile_fail,E0502
/// let mutex = std::sync::Mutex::new(1);
/// let mut locker = tercet::MutexLocker::new(&mutex);
/// let data = locker.get();
/// locker.unlock();
/// println!("{data:?}");
/// ```
#[must_use = "dropping a locker unlocks at once"]
pub struct MutexLocker<'a, M: Lockable + ?Sized> {
    mutex: Option<&'a M>,
    guard: Option<M::Guard<'a>>,
}

impl<'a, M: Lockable + ?Sized> MutexLocker<'a, M> {
    /// Blocks until it has locked `mutex`.
    pub fn new(mutex: &'a M) -> Self {
        Self::optional(Some(mutex))
    }

    /// Locks `mutex` if there is one. A locker of no mutex is never locked, and does nothing.
    pub fn optional(mutex: Option<&'a M>) -> Self {
        Self { mutex, guard: mutex.map(M::lock_guard) }
    }

    /// Unlocks, if it holds the lock.
    pub fn unlock(&mut self) {
        self.guard = None;
    }

    /// Blocks until it holds the lock again, unless it already does.
    pub fn relock(&mut self) {
        if self.guard.is_none() {
            self.guard = self.mutex.map(M::lock_guard);
        }
    }

    /// Whether this locker holds the lock.
    pub fn is_locked(&self) -> bool {
        self.guard.is_some()
    }

    /// The mutex, if there is one.
    pub fn mutex(&self) -> Option<&'a M> {
        self.mutex
    }

    /// The data, while locked.
    pub fn get(&self) -> Option<&M::Data> {
        self.guard.as_deref()
    }

    /// The data, while locked. A reentrant mutex has no mutable access.
    pub fn get_mut(&mut self) -> Option<&mut M::Data>
    where
        M::Guard<'a>: DerefMut<Target = M::Data>,
    {
        self.guard.as_deref_mut()
    }

    /// Locks if need be, then sleeps on `condvar` with the mutex unlocked. It can wake for no
    /// reason; [`wait_while`](Self::wait_while) allows for that.
    pub fn wait(&mut self, condvar: &impl CondvarFor<M>) {
        self.wait_timeout(condvar, Duration::MAX);
    }

    /// As [`wait`](Self::wait), for at most `timeout`. Returns `false` if that ran out, or if there
    /// is no mutex.
    pub fn wait_timeout(&mut self, condvar: &impl CondvarFor<M>, timeout: Duration) -> bool {
        self.relock();
        let Some(guard) = self.guard.take() else { return false };
        let (guard, timed_out) = condvar.sleep(guard, timeout);
        self.guard = Some(guard);
        !timed_out
    }

    /// Locks if need be, then sleeps on `condvar` for as long as `condition` holds.
    pub fn wait_while(
        &mut self,
        condvar: &impl CondvarFor<M>,
        mut condition: impl FnMut(&M::Data) -> bool,
    ) {
        self.relock();
        while self.get().is_some_and(&mut condition) {
            self.wait(condvar);
        }
    }
}

/// A locker of no mutex.
impl<M: Lockable + ?Sized> Default for MutexLocker<'_, M> {
    fn default() -> Self {
        Self::optional(None)
    }
}

impl<M: Lockable + ?Sized> fmt::Debug for MutexLocker<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MutexLocker").field("is_locked", &self.is_locked()).finish_non_exhaustive()
    }
}

/// The condition variable that goes with the mutex `M`. A reentrant mutex has none, because a wait
/// could give up only one of its locks.
///
/// This trait is sealed.
pub trait CondvarFor<M: Lockable + ?Sized>: sealed::Sealed {
    #[doc(hidden)]
    fn sleep<'a>(&self, guard: M::Guard<'a>, timeout: Duration) -> (M::Guard<'a>, bool)
    where
        M: 'a;
}

impl sealed::Sealed for parking_lot::Condvar {}
impl sealed::Sealed for std::sync::Condvar {}

impl<T: ?Sized> CondvarFor<parking_lot::Mutex<T>> for parking_lot::Condvar {
    fn sleep<'a>(
        &self,
        mut guard: parking_lot::MutexGuard<'a, T>,
        timeout: Duration,
    ) -> (parking_lot::MutexGuard<'a, T>, bool)
    where
        parking_lot::Mutex<T>: 'a,
    {
        let timed_out = self.wait_for(&mut guard, timeout).timed_out();
        (guard, timed_out)
    }
}

impl<T> CondvarFor<std::sync::Mutex<T>> for std::sync::Condvar {
    fn sleep<'a>(
        &self,
        guard: std::sync::MutexGuard<'a, T>,
        timeout: Duration,
    ) -> (std::sync::MutexGuard<'a, T>, bool)
    where
        std::sync::Mutex<T>: 'a,
    {
        let (guard, result) =
            self.wait_timeout(guard, timeout).unwrap_or_else(PoisonError::into_inner);
        (guard, result.timed_out())
    }
}
