//! The semaphore's guard.

use std::ops::Deref;
use std::sync::Arc;
use std::{mem, ptr};

use super::Semaphore;

/// The semaphore of a permit or a future. One type serves both, so they need no owned twins.
#[derive(Clone, Debug)]
pub(super) enum Source<'a> {
    Borrowed(&'a Semaphore),
    Owned(Arc<Semaphore>),
}

impl Deref for Source<'_> {
    type Target = Semaphore;

    #[inline]
    fn deref(&self) -> &Semaphore {
        match self {
            Self::Borrowed(semaphore) => semaphore,
            Self::Owned(semaphore) => semaphore,
        }
    }
}

/// Some permits of a [`Semaphore`], which are released when this is dropped.
///
/// The `_owned` methods of the semaphore return a `Permit<'static>`. Dropping a permit panics
/// where [`Semaphore::release`] would.
#[derive(Debug)]
#[must_use = "dropping a permit releases it at once"]
pub struct Permit<'a> {
    source: Source<'a>,
    count: usize,
}

impl<'a> Permit<'a> {
    #[inline]
    pub(super) fn new(source: Source<'a>, count: usize) -> Self {
        Self { source, count }
    }

    /// How many permits this will release.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The semaphore that they go back to.
    pub fn semaphore(&self) -> &Semaphore {
        &self.source
    }

    /// Drops the guard, and keeps the permits taken.
    #[inline]
    pub fn forget(mut self) {
        self.cancel();
    }

    /// Calls the release off, for a guard that cannot be moved. Returns how many permits it held.
    #[inline]
    pub fn cancel(&mut self) -> usize {
        mem::take(&mut self.count)
    }

    /// Moves `n` permits into a guard of their own. Returns `None` if this holds fewer.
    #[must_use = "dropping a permit releases it at once"]
    pub fn split(&mut self, n: usize) -> Option<Permit<'a>> {
        self.count = self.count.checked_sub(n)?;
        Some(Self::new(self.source.clone(), n))
    }

    /// Takes over the permits of `other`.
    ///
    /// # Panics
    ///
    /// If they are another semaphore's, or the sum overflows. Both guards then release as usual.
    #[track_caller]
    pub fn merge(&mut self, other: Permit<'_>) {
        assert!(
            ptr::eq(self.semaphore(), other.semaphore()),
            "cannot merge the permits of two semaphores"
        );
        self.count = self.count.checked_add(other.count).expect("too many permits in one guard");
        other.forget();
    }
}

impl Drop for Permit<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.count > 0 {
            self.source.release(self.count);
        }
    }
}
