//! Tells a job from the waiter that is running it on its own stack.
//!
//! Such a job must act as it would on another thread, so it is no part of its waiter's batch.

use std::cell::Cell;

use crate::shim::{ThreadKey, local};

local! {
    static GUESTS: Cell<usize> = Cell::new(0);
}

/// Names the code that is running: a thread, and how many waiters are below it on that stack.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Occupant(ThreadKey, usize);

impl Occupant {
    pub(crate) fn current() -> Self {
        Self(ThreadKey::current(), GUESTS.try_with(Cell::get).unwrap_or(0))
    }
}

/// Runs or ends a job on the stack of a waiter. `job` must contain its panics.
#[inline(always)]
pub(crate) fn host<R>(job: impl FnOnce() -> R) -> R {
    let below = GUESTS.try_with(|guests| guests.replace(guests.get() + 1));
    let result = job();
    below.and_then(|below| GUESTS.try_with(|guests| guests.set(below))).ok();
    result
}
