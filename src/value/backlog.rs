//! The states that a slow follower has yet to see.

use std::collections::VecDeque;

use super::snapshot::Snapshot;

/// States in rising order of version.
pub(super) struct Backlog<T, E, P> {
    states: VecDeque<Snapshot<T, E, P>>,
    /// The lowest version that is still news.
    next_version: u64,
}

/// States that were dropped from a backlog under a lock, to be freed after it.
pub(super) type Skipped<T, E, P> = Vec<Snapshot<T, E, P>>;

impl<T, E, P> Backlog<T, E, P> {
    pub(super) fn from_version(next_version: u64) -> Self {
        Self { states: VecDeque::new(), next_version }
    }

    pub(super) fn len(&self) -> usize {
        self.states.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.states.is_empty()
    }

    pub(super) fn newest(&self) -> Option<&Snapshot<T, E, P>> {
        self.states.back()
    }

    pub(super) fn pop(&mut self) -> Option<Snapshot<T, E, P>> {
        self.states.pop_front()
    }

    /// Adds `state` if it is news, and returns whether it was.
    pub(super) fn push(&mut self, state: &Snapshot<T, E, P>) -> bool {
        let is_news = state.version() >= self.next_version;
        if is_news {
            self.next_version = state.version() + 1;
            self.states.push_back(state.clone());
        }
        is_news
    }

    /// Keeps only the newest state and, if that is a run, the newest value or error before it.
    /// Without that one, a follower of back-to-back runs might never see a result.
    pub(super) fn skip_ahead(&mut self, skipped: &mut Skipped<T, E, P>) {
        let Some(newest) = self.states.pop_back() else { return };
        let outcome = self.states.iter().rposition(|state| !state.is_in_progress());
        let outcome = outcome.filter(|_| newest.is_in_progress());
        let outcome = outcome.and_then(|index| self.states.remove(index));
        skipped.extend(self.states.drain(..));
        self.states.extend(outcome);
        self.states.push_back(newest);
    }
}
