//! The counted roles in which a value can be held.
//!
//! | Holder | Keeps a run wanted (a handle) | Can write (a feeder) |
//! |---|---|---|
//! | `AsyncValue` | yes | yes |
//! | `Reader`, a wait, a stream, a value derived from it | yes | no |
//! | the sources of a derived value, a batch that has written to it | no | yes |
//! | `Completion` | no | only its own result |
//! | `Subscription` | no | no |

use std::ops::Deref;

use super::announce::News;
use super::backlog::Skipped;
use super::batch::Held;
use super::followers::Followers;
use super::graph::{Books, Link, Port};
use super::shared::{Locked, Shared};
use super::snapshot::Snapshot;
use crate::common::guest::Occupant;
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
    /// The caller has counted it among the feeders.
    pub(super) fn counted(shared: &Arc<Shared<T, E, P>>) -> Self {
        Self(Arc::clone(shared))
    }
}

impl<T, E, P> Deref for Feeder<T, E, P> {
    type Target = Shared<T, E, P>;

    #[inline]
    fn deref(&self) -> &Shared<T, E, P> {
        &self.0
    }
}

impl<T, E, P> Drop for Feeder<T, E, P> {
    fn drop(&mut self) {
        self.0.feeder_gone();
    }
}

impl<T: 'static, E: 'static, P: 'static> Locked<T, E, P> {
    /// The followers, to add one. From then on a batch can hold the value.
    pub(super) fn followers(&mut self) -> &mut Followers<T, E, P> {
        let extras = self.extras();
        extras.hold = Some(|shared| {
            let value = Feeder::counted(shared);
            Box::new(Batched { states: [None, None], skipped: Skipped::new(), port: None, value })
        });
        &mut extras.followers
    }
}

/// A batch's hold on a value, and what it passes on when it ends.
struct Batched<T, E, P> {
    states: [Option<Snapshot<T, E, P>>; 2],
    skipped: Skipped<T, E, P>,
    port: Option<Box<Port<T, E, P>>>,
    value: Feeder<T, E, P>,
}

impl<T, E, P> Held for Batched<T, E, P> {
    fn release(&mut self) -> Option<Link> {
        let Self { states, skipped, port, value } = self;
        value.cell.write(|publisher, locked, _| {
            let followers = &mut locked.extras().followers;
            followers.batchers.retain(|&batcher| batcher != Occupant::current());
            *states = followers.take_news(Snapshot::of(publisher.current()), skipped);
            port.clone_from(&followers.port);
        });
        port.as_ref().map(|port| port.link.clone())
    }

    fn post(&mut self, news: &mut News) {
        let Self { states, skipped, value, .. } = self;
        value.cell.write(|_, locked, wakers| {
            if let Some(extras) = &mut locked.extras {
                extras.followers.post_news(states, false, news, skipped, wakers);
            }
        });
    }

    fn mark(&mut self, books: &mut Books) {
        if let Some(port) = &self.port {
            for state in self.states.iter().flatten() {
                port.write(books, state, &mut self.skipped);
            }
        }
    }
}
