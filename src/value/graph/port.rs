//! The state of one value that its dependents compute from.

use std::mem;

use super::books::Books;
use super::link::Link;
use super::vertex::{AnyPort, Claim, Time};
use crate::shim::Mutex;
use crate::value::backlog::{Backlog, Skipped};
use crate::value::snapshot::Snapshot;

pub(in crate::value) struct Port<T, E, P> {
    pub(in crate::value) link: Link,
    slots: Mutex<Slots<T, E, P>>,
}

/// A written state moves up this list, and a computed one enters at `shown`.
struct Slots<T, E, P> {
    /// What was shown before the round that has this claim.
    previous: Option<(Claim, Snapshot<T, E, P>)>,
    shown: Snapshot<T, E, P>,
    selected: Option<Snapshot<T, E, P>>,
    written: Backlog<T, E, P>,
    /// When `written` came to hold two states.
    second_written_at: Time,
}

impl<T, E, P> Port<T, E, P> {
    pub(in crate::value) fn new(link: Link, shown: Snapshot<T, E, P>) -> Self {
        let written = Backlog::from_version(shown.version() + 1);
        let slots = Slots { previous: None, shown, selected: None, written, second_written_at: 0 };
        Self { link, slots: Mutex::new(slots) }
    }

    /// The state that it shows, or that it showed before the round that has `claim`.
    #[inline]
    pub(in crate::value) fn state(&self, before: Option<Claim>) -> Snapshot<T, E, P> {
        let slots = self.slots.lock();
        match &slots.previous {
            Some((claim, previous)) if Some(*claim) == before => previous.clone(),
            _ => slots.shown.clone(),
        }
    }

    /// Leaves a written state for the next round, which the caller must then try to run.
    pub(in crate::value) fn write(
        &self,
        books: &mut Books,
        state: &Snapshot<T, E, P>,
        skipped: &mut Skipped<T, E, P>,
    ) {
        let Some(time) = books.mark(self.link.id) else { return };
        let mut slots = self.slots.lock();
        let had_one = slots.written.len() == 1;
        if slots.written.push(state) && slots.written.len() > 1 {
            slots.written.skip_ahead(skipped);
            if had_one {
                slots.second_written_at = time;
            }
        }
    }

    /// Shows `state`, unless it already shows a newer one.
    #[inline]
    pub(in crate::value) fn show(&self, state: Snapshot<T, E, P>, claim: Claim) {
        let mut slots = self.slots.lock();
        if state.version() <= slots.shown.version() {
            return drop(slots);
        }
        let old = mem::replace(&mut slots.shown, state);
        let garbage = match slots.previous {
            Some((kept_for, _)) if kept_for == claim => Some((claim, old)),
            _ => slots.previous.replace((claim, old)),
        };
        drop(slots);
        drop(garbage);
    }
}

impl<T, E, P> AnyPort for Port<T, E, P>
where
    Self: Send + Sync,
{
    fn select(&self) -> Option<Time> {
        let mut slots = self.slots.lock();
        slots.selected = slots.written.pop();
        (!slots.written.is_empty()).then(|| slots.second_written_at - 1)
    }

    fn advance(&self, claim: Claim) {
        let selected = self.slots.lock().selected.take();
        if let Some(state) = selected {
            self.show(state, claim);
        }
    }

    fn forget_previous(&self, claim: Claim) {
        let previous = self.slots.lock().previous.take_if(|(kept_for, _)| *kept_for == claim);
        drop(previous);
    }
}
