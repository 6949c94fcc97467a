//! The work that waits for a slot: higher priorities first, ties in order.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use crate::Work;

/// An empty backlog keeps room for no more jobs than this.
const IDLE_CAPACITY: usize = 1024;

/// Names one submission to one pool, and sorts in running order. Serial numbers are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    priority: Reverse<i32>,
    serial: u64,
}

#[derive(Default)]
pub(super) struct Backlog {
    len: usize,
    serial: u64,
    /// Priority zero, by rising serial number. Work that is taken back leaves a hole.
    plain: VecDeque<(u64, Option<Work>)>,
    ranked: BTreeMap<Key, Work>,
}

impl Backlog {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub(super) fn push(&mut self, priority: i32, work: Work) -> Key {
        self.len += 1;
        self.serial += 1;
        let key = Key { priority: Reverse(priority), serial: self.serial };
        if priority == 0 {
            self.plain.push_back((key.serial, Some(work)));
        } else {
            self.ranked.insert(key, work);
        }
        key
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Work> {
        self.len = self.len.checked_sub(1)?;
        if self.ranked.first_key_value().is_none_or(|(key, _)| key.priority.0 < 0) {
            while let Some((_, slot)) = self.plain.pop_front() {
                if slot.is_some() {
                    return slot;
                }
            }
        }
        self.ranked.pop_first().map(|(_, work)| work)
    }

    pub(super) fn take(&mut self, key: Key) -> Option<Work> {
        let work = if key.priority.0 == 0 {
            let index = self.plain.binary_search_by_key(&key.serial, |entry| entry.0).ok()?;
            self.plain[index].1.take()?
        } else {
            self.ranked.remove(&key)?
        };
        self.len -= 1;
        // Sweeping once the holes are the majority costs a constant for each hole.
        if self.plain.len() > 2 * (self.len - self.ranked.len()) {
            self.plain.retain(|(_, slot)| slot.is_some());
        }
        Some(work)
    }

    /// Empties the backlog in constant time. The iterator gives its work in running order.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Work> + use<> {
        let mut taken = std::mem::replace(self, Self { serial: self.serial, ..Self::default() });
        std::iter::from_fn(move || taken.pop())
    }

    /// Gives back the memory of a burst that is over.
    pub(super) fn trim(&mut self) {
        if self.is_empty() && self.plain.capacity() > IDLE_CAPACITY {
            self.plain = VecDeque::new();
        }
    }
}
