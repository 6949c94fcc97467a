//! Where a value's written states wait for a round.

use std::sync::Arc;

use super::books::Books;
use super::link::Link;
use super::vertex::{AnyPort, Time};
use crate::shim::Mutex;
use crate::value::backlog::{Backlog, Skipped};
use crate::value::snapshot::Snapshot;

pub(in crate::value) struct Port<T, E, P> {
    pub(in crate::value) link: Link,
    slots: Arc<Slots<T, E, P>>,
    /// The same, for the graph.
    erased: Arc<dyn AnyPort>,
}

struct Slots<T, E, P>(Mutex<States<T, E, P>>);

/// A written state moves up this list.
struct States<T, E, P> {
    /// What dependents compute from. A derived value has none until it is written directly, and they
    /// read the value itself.
    shown: Option<Snapshot<T, E, P>>,
    selected: Option<Snapshot<T, E, P>>,
    written: Backlog<T, E, P>,
    /// When `written` came to hold two states.
    second_written_at: Time,
}

impl<T, E, P> Port<T, E, P> {
    pub(in crate::value) fn new(link: Link, shown: Option<Snapshot<T, E, P>>) -> Self
    where
        Snapshot<T, E, P>: Send + Sync + 'static,
    {
        let written = Backlog::from_version(shown.as_ref().map_or(0, Snapshot::version) + 1);
        let states = States { shown, selected: None, written, second_written_at: 0 };
        let slots = Arc::new(Slots(Mutex::new(states)));
        Self { link, erased: Arc::clone(&slots) as _, slots }
    }

    #[inline]
    pub(in crate::value) fn shown(&self) -> Option<Snapshot<T, E, P>> {
        self.slots.0.lock().shown.clone()
    }

    /// What it will show once every round has caught up.
    pub(in crate::value) fn newest(&self) -> Option<Snapshot<T, E, P>> {
        let states = self.slots.0.lock();
        states.written.newest().or(states.selected.as_ref()).or(states.shown.as_ref()).cloned()
    }

    /// Shows `state`, unless it shows a newer one. Returns the other, to be dropped after any lock.
    pub(in crate::value) fn show(&self, state: Snapshot<T, E, P>) -> Option<Snapshot<T, E, P>> {
        self.slots.0.lock().show(state)
    }

    /// Leaves a written state for the next round, which the caller must then try to run.
    pub(in crate::value) fn write(
        &self,
        books: &mut Books,
        state: &Snapshot<T, E, P>,
        skipped: &mut Skipped<T, E, P>,
    ) {
        let Some(time) = books.mark(self.link.id, &self.erased) else { return };
        let mut states = self.slots.0.lock();
        let had_one = states.written.len() == 1;
        if states.written.push(state) && states.written.len() > 1 {
            states.written.skip_ahead(skipped);
            if had_one {
                states.second_written_at = time;
            }
        }
    }
}

impl<T, E, P> Clone for Port<T, E, P> {
    fn clone(&self) -> Self {
        let Self { link, slots, erased } = self;
        Self { link: link.clone(), slots: Arc::clone(slots), erased: Arc::clone(erased) }
    }
}

impl<T, E, P> States<T, E, P> {
    fn show(&mut self, state: Snapshot<T, E, P>) -> Option<Snapshot<T, E, P>> {
        if self.shown.as_ref().is_some_and(|shown| shown.version() >= state.version()) {
            return Some(state);
        }
        self.shown.replace(state)
    }
}

impl<T, E, P> AnyPort for Slots<T, E, P>
where
    Snapshot<T, E, P>: Send + Sync,
{
    fn select(&self) -> Option<Time> {
        let mut states = self.0.lock();
        states.selected = states.written.pop();
        (!states.written.is_empty()).then(|| states.second_written_at - 1)
    }

    fn advance(&self) {
        let mut states = self.0.lock();
        let old = states.selected.take().and_then(|state| states.show(state));
        drop(states);
        drop(old);
    }
}
