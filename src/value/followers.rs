//! Who must hear of a value's changes: its listeners, and the values derived from it.

use std::sync::Arc;

use super::announce::News;
use super::backlog::Skipped;
use super::graph::{Link, Port, Time};
use super::listeners::{Audience, Listeners, Posted};
use super::node::Node;
use super::snapshot::Snapshot;
use crate::common::guest::Occupant;
use crate::common::nesting::Step;
use crate::raw::{Counted, Wakers};

/// The same listeners twice: to post to, and to deliver from code that knows no types.
pub(super) type ListenerPair<T, E, P> = (Arc<Listeners<T, E, P>>, Arc<dyn Audience>);

/// Lives under the value's lock. Dropping it tells them all that the value will not change again, so
/// it is dropped after the lock unless it [`is_empty`](Self::is_empty).
pub(super) struct Followers<T, E, P> {
    pub(super) listeners: Option<ListenerPair<T, E, P>>,
    /// Its place in a graph, while it is derived or has dependents.
    pub(super) port: Option<Box<Port<T, E, P>>>,
    /// Whether the port shows a state, as it must before the value is written directly.
    pub(super) is_written: bool,
    pub(super) dependents: usize,
    /// For a derived value, the time up to which it reflects its sources' writes.
    pub(super) as_of: Time,
    /// The latest time that a waiter has needed `as_of` to reach.
    pub(super) awaited: Time,
    /// Those whose open batches hold the value.
    pub(super) batchers: Vec<Occupant>,
    /// The newest value or error since a run ended in a batch, which the followers must not miss.
    pub(super) held_outcome: Option<Snapshot<T, E, P>>,
}

impl<T, E, P> Followers<T, E, P> {
    pub(super) fn new() -> Self {
        Self {
            listeners: None,
            port: None,
            is_written: false,
            dependents: 0,
            as_of: 0,
            awaited: 0,
            batchers: Vec::new(),
            held_outcome: None,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.listeners.is_none() && self.port.is_none() && self.batchers.is_empty()
    }

    pub(super) fn link(&self) -> Option<Link> {
        self.port.as_ref().map(|port| port.link.clone())
    }

    /// Keeps the dependents on `current`, which a direct write is about to replace, until a round.
    pub(super) fn before_write(&mut self, current: &Counted<Node<T, E, P>>) {
        if let Some(port) = self.port.as_ref().filter(|_| !self.is_written) {
            self.is_written = true;
            port.show(Snapshot::of(current));
        }
    }

    /// Queues `state` for the listeners, and adds them to `audiences` if they need this thread.
    /// Returns whether this thread is inside one of them.
    #[inline]
    pub(super) fn post(
        &mut self,
        state: &Snapshot<T, E, P>,
        may_skip: bool,
        audiences: &mut Vec<Arc<dyn Audience>>,
        skipped: &mut Skipped<T, E, P>,
        wakers: &mut Wakers,
    ) -> bool {
        let Some((listeners, audience)) = &self.listeners else { return false };
        match listeners.post(state, may_skip, skipped, wakers) {
            Posted::ToNobody => self.listeners = None,
            Posted::ToRivals => {}
            // An earlier post of this thread's has them on its list, and they need not hear sooner.
            Posted::MoreDuties if may_skip => {}
            Posted::NewDuties | Posted::MoreDuties => audiences.push(Arc::clone(audience)),
            Posted::FromListener => return true,
        }
        false
    }

    /// The states that a write must pass on: `newest`, after any outcome that a batch held back.
    pub(super) fn take_news(
        &mut self,
        newest: Snapshot<T, E, P>,
        skipped: &mut Skipped<T, E, P>,
    ) -> [Option<Snapshot<T, E, P>>; 2] {
        let outcome = self.held_outcome.take_if(|_| newest.is_in_progress());
        skipped.extend(self.held_outcome.take());
        [outcome, Some(newest)]
    }

    /// As [`post`](Self::post), for a write's own states.
    pub(super) fn post_news(
        &mut self,
        states: &[Option<Snapshot<T, E, P>>],
        may_skip: bool,
        news: &mut News,
        skipped: &mut Skipped<T, E, P>,
        wakers: &mut Wakers,
    ) -> bool {
        let post = |state| self.post(state, may_skip, &mut news.audiences, skipped, wakers);
        states.iter().flatten().map(post).fold(false, |any, is_inside| any | is_inside)
    }
}

impl<T, E, P> Drop for Followers<T, E, P> {
    fn drop(&mut self) {
        if let Some((_, audience)) = self.listeners.take() {
            // A listener may hold the last handle of another value, and so on.
            Step::Change.nest(move || audience.close());
        }
        if let Some(port) = &self.port {
            port.link.close();
        }
    }
}
