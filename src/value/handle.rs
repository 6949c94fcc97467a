//! The counted roles in which a value can be held.
//!
//! | Holder | Keeps a run wanted (a handle) | Can write (a feeder) |
//! |---|---|---|
//! | `AsyncValue` | yes | yes |
//! | `Reader`, a wait, a stream, a value derived from it | yes | no |
//! | the sources of a derived value | no | yes |
//! | `Completion` | no | only its own result |
//! | `Subscription` | no | no |

use std::ops::Deref;

use super::node::Body;
use super::shared::{Shared, When};
use crate::raw::Place;
use crate::shim::Arc;
use crate::shim::atomic::AtomicUsize;
use crate::shim::atomic::Ordering::Relaxed;

/// Counts one holder out, and returns whether it was the last.
pub(super) fn count_out(holders: &AtomicUsize) -> bool {
    // The last holder takes the writers' lock next, and that shows it any run the others started.
    holders.fetch_sub(1, Relaxed) == 1
}

impl<T, E, P> Shared<T, E, P> {
    pub(super) fn handle_gone(&self) {
        if count_out(&self.handles) {
            self.last_handle_gone();
        }
    }
}

pub(super) struct Handle<T, E, P>(Arc<Shared<T, E, P>>);

impl<T, E, P> Handle<T, E, P> {
    /// The caller holds a handle already, so the count never rises from zero.
    pub(super) fn new(shared: &Arc<Shared<T, E, P>>) -> Self {
        shared.handles.fetch_add(1, Relaxed);
        Self(Arc::clone(shared))
    }

    /// Gives up a place among the waiters, if it is held.
    pub(super) fn leave(&self, place: &mut Place) {
        if place.is_held() {
            drop(self.cell.write(|_, locked, wakers| locked.waiters.leave(place, wakers)));
        }
    }
}

impl<T, E, P> Clone for Handle<T, E, P> {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl<T, E, P> Deref for Handle<T, E, P> {
    type Target = Shared<T, E, P>;

    #[inline]
    fn deref(&self) -> &Shared<T, E, P> {
        &self.0
    }
}

impl<T, E, P> Drop for Handle<T, E, P> {
    fn drop(&mut self) {
        self.handle_gone();
    }
}

pub(super) struct Feeder<T, E, P>(Arc<Shared<T, E, P>>);

impl<T, E, P> Feeder<T, E, P> {
    pub(super) fn new(shared: &Arc<Shared<T, E, P>>) -> Self {
        shared.cell.write(|_, locked, _| locked.feeders += 1);
        Self(Arc::clone(shared))
    }

    pub(super) fn write(&self, state: Body<T, E, P>) {
        self.0.write(state, When::Always);
    }
}

impl<T, E, P> Drop for Feeder<T, E, P> {
    fn drop(&mut self) {
        self.0.feeder_gone();
    }
}
