//! A mutex and a condition variable, whose waits the scheduler sees.

use std::ops::{Deref, DerefMut};
use std::sync::{PoisonError, TryLockError};
use std::time::Instant;
use std::{ptr, sync};

use crate::scheduler::{Signal, State, block, with};
use crate::{origin, step};

fn signal_of<T>(object: &T) -> Signal {
    Signal::Address(ptr::from_ref(object).addr())
}

/// A lock that is not fair, and that a panic does not poison.
#[derive(Debug, Default)]
pub struct Mutex<T>(sync::Mutex<T>);

impl<T> Mutex<T> {
    pub const fn new(data: T) -> Self {
        Self(sync::Mutex::new(data))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        step();
        loop {
            match self.take() {
                Some(guard) => return guard,
                None => block(State::Blocked { on: signal_of(self), deadline: None }),
            };
        }
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        step();
        self.take()
    }

    fn take(&self) -> Option<MutexGuard<'_, T>> {
        let held = match self.0.try_lock() {
            Ok(held) => held,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return None,
        };
        with(|machine| machine.me().locks_held += 1);
        Some(MutexGuard { mutex: self, held: Some(held) })
    }
}

pub struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    held: Option<sync::MutexGuard<'a, T>>,
}

impl<T> MutexGuard<'_, T> {
    fn unlock(&mut self) {
        self.held = None;
        with(|machine| {
            machine.me().locks_held -= 1;
            machine.wake(signal_of(self.mutex), usize::MAX);
        });
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().expect("a guard holds its lock")
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().expect("a guard holds its lock")
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        if self.held.is_some() {
            self.unlock();
            // What follows may use an `Arc`, which has no steps of its own.
            step();
        }
    }
}

/// A condition variable whose timed waits sleep in virtual time.
#[derive(Debug, Default)]
pub struct Condvar {
    /// Gives each one an address of its own.
    _size: u8,
}

impl Condvar {
    pub const fn new() -> Self {
        Self { _size: 0 }
    }

    /// Returns the guard, and whether the deadline passed.
    pub fn wait<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> (MutexGuard<'a, T>, bool) {
        step();
        guard.unlock();
        let deadline = deadline.map(|deadline| deadline.saturating_duration_since(origin()));
        let timed_out = block(State::Blocked { on: signal_of(self), deadline });
        (guard.mutex.lock(), timed_out)
    }

    pub fn notify_one(&self) {
        step();
        with(|machine| machine.wake(signal_of(self), 1));
    }

    pub fn notify_all(&self) {
        step();
        with(|machine| machine.wake(signal_of(self), usize::MAX));
    }
}
