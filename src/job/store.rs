//! The results of one job: those that are held, and the indexes that have ever been reported.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::sync::Arc;

/// A result, or a claim on a copy of one. Getting at it can run `T::clone`, so do that unlocked.
pub(super) enum Stored<T> {
    Owned(T),
    /// It has been copied before. The bounds that copying needs are erased, so `T` can lack them.
    Shared(Arc<dyn Original<T>>),
}

pub(super) trait Original<T>: Send + Sync {
    fn unwrap_or_clone(self: Arc<Self>) -> T;
}

impl<T: Clone + Send + Sync> Original<T> for T {
    fn unwrap_or_clone(self: Arc<Self>) -> T {
        Arc::unwrap_or_clone(self)
    }
}

impl<T> Stored<T> {
    pub(super) fn into_value(self) -> T {
        match self {
            Self::Owned(value) => value,
            Self::Shared(original) => Original::unwrap_or_clone(original),
        }
    }
}

pub(super) struct Slot<T> {
    result: Stored<T>,
    is_pending: bool,
}

/// A position in the order of arrival.
#[derive(Default)]
pub(super) struct Cursor {
    run: usize,
    offset: usize,
}

pub(super) struct Store<T> {
    held: BTreeMap<usize, Slot<T>>,
    /// How many of those held nobody has read.
    pending: usize,
    /// The lowest index that has not been reported.
    first_gap: usize,
    past_the_gap: BTreeSet<usize>,
    /// The order of arrival, as runs of a first index and a length. Results in order are one run.
    arrivals: Vec<(usize, usize)>,
}

impl<T> Store<T> {
    pub(super) fn new() -> Self {
        Self {
            held: BTreeMap::new(),
            pending: 0,
            first_gap: 0,
            past_the_gap: BTreeSet::new(),
            arrivals: Vec::new(),
        }
    }

    pub(super) fn pending(&self) -> usize {
        self.pending
    }

    pub(super) fn reported(&self) -> usize {
        self.first_gap + self.past_the_gap.len()
    }

    pub(super) fn first_gap(&self) -> usize {
        self.first_gap
    }

    /// One past the highest index so far.
    pub(super) fn next_index(&self) -> usize {
        self.past_the_gap.last().map_or(self.first_gap, |last| last.saturating_add(1))
    }

    pub(super) fn was_reported(&self, index: usize) -> bool {
        index < self.first_gap || self.past_the_gap.contains(&index)
    }

    pub(super) fn first_held(&self) -> Option<usize> {
        self.held.first_key_value().map(|(index, _)| *index)
    }

    /// The lowest index that is held, unless a lower one has yet to be reported.
    pub(super) fn next_in_order(&self) -> Option<usize> {
        self.first_held().filter(|&index| index < self.first_gap)
    }

    /// Records a new index, with its result unless nobody could read that.
    pub(super) fn insert(&mut self, index: usize, result: Option<T>) {
        if index == self.first_gap {
            self.first_gap += 1;
            while self.past_the_gap.remove(&self.first_gap) {
                self.first_gap += 1;
            }
        } else {
            self.past_the_gap.insert(index);
        }
        match self.arrivals.last_mut() {
            Some((first, len)) if first.checked_add(*len) == Some(index) => *len += 1,
            _ => self.arrivals.push((index, 1)),
        }
        if let Some(result) = result {
            self.held.insert(index, Slot { result: Stored::Owned(result), is_pending: true });
            self.pending += 1;
        }
    }

    pub(super) fn take(&mut self, index: usize) -> Option<Stored<T>> {
        let slot = self.held.remove(&index)?;
        self.pending -= usize::from(slot.is_pending);
        Some(slot.result)
    }

    pub(super) fn copy(&mut self, index: usize) -> Option<Stored<T>>
    where
        T: Clone + Send + Sync + 'static,
    {
        let original: Arc<dyn Original<T>> = match self.take(index)? {
            Stored::Owned(value) => Arc::new(value),
            Stored::Shared(original) => original,
        };
        let result = Stored::Shared(Arc::clone(&original));
        self.held.insert(index, Slot { result, is_pending: false });
        Some(Stored::Shared(original))
    }

    pub(super) fn mark_read(&mut self, index: usize) {
        if let Some(slot) = self.held.get_mut(&index) {
            self.pending -= usize::from(mem::take(&mut slot.is_pending));
        }
    }

    pub(super) fn take_all(&mut self) -> BTreeMap<usize, Slot<T>> {
        self.pending = 0;
        mem::take(&mut self.held)
    }

    /// The next index to have arrived after `cursor`, whether or not its result is still held.
    pub(super) fn next_arrival(&self, cursor: &mut Cursor) -> Option<usize> {
        if cursor.offset == self.arrivals.get(cursor.run)?.1 {
            // The cursor stays on the last run, which can still grow.
            self.arrivals.get(cursor.run + 1)?;
            *cursor = Cursor { run: cursor.run + 1, offset: 0 };
        }
        cursor.offset += 1;
        Some(self.arrivals[cursor.run].0 + (cursor.offset - 1))
    }
}
