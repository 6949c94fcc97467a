//! A caching reader for hot loops.

use std::{fmt, mem};

use super::Snapshot;
use super::handle::Handle;
use super::shared::Shared;
use crate::{Error, Progress};

/// A read-only handle that keeps the last state it read, from
/// [`AsyncValue::reader`](crate::AsyncValue::reader). Give each thread its own.
///
/// The state that it keeps stays alive until its next read.
///
/// ```
/// let limit = tercet::AsyncValue::new(10);
/// let mut reader = limit.reader();
/// assert_eq!(reader.read().value(), Some(&10));
/// limit.set_value(20);
/// assert_eq!(reader.read().value(), Some(&20));
/// ```
pub struct Reader<T, E = Error, P = Progress> {
    kept: Snapshot<T, E, P>,
    handle: Handle<T, E, P>,
}

impl<T, E, P> Reader<T, E, P> {
    pub(super) fn new(handle: Handle<T, E, P>) -> Self {
        Self { kept: handle.snapshot(), handle }
    }

    /// The current state. While it has not changed, this is one atomic load.
    #[inline]
    pub fn read(&mut self) -> &Snapshot<T, E, P> {
        if !self.handle.cell.is_current(&self.kept.node) {
            // The slow calls borrow nothing of `self`, so a hot loop can keep it in registers.
            release(mem::replace(&mut self.kept, reload(&self.handle)));
        }
        &self.kept
    }
}

#[cold]
#[inline(never)]
fn reload<T, E, P>(shared: &Shared<T, E, P>) -> Snapshot<T, E, P> {
    shared.snapshot()
}

#[cold]
#[inline(never)]
fn release<T, E, P>(_stale: Snapshot<T, E, P>) {}

impl<T, E, P> Clone for Reader<T, E, P> {
    fn clone(&self) -> Self {
        Self::new(self.handle.clone())
    }
}

// As for the value itself: a panic cannot expose half of a state.
impl<T, E, P> std::panic::UnwindSafe for Reader<T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for Reader<T, E, P> {}

impl<T, E, P> fmt::Debug for Reader<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("version", &self.kept.version()).finish_non_exhaustive()
    }
}
