//! The work that waits for a slot: higher priorities first, ties in order.
//!
//! A lent slot looks at two short lists before that order: the work that blocked jobs have named,
//! and the work that they submitted.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;

use crate::raw::{Counted, contain};
use crate::{Fault, Progress, Work};

/// An empty backlog keeps room for no more jobs than this.
const IDLE_CAPACITY: usize = 1024;

/// Work that has a handle, and shares one allocation with it.
pub(crate) trait Task: Send + Sync {
    /// Runs the work, unless it is suspended. Then it returns the progress that can resume it.
    fn run(&self) -> Option<Progress>;
    fn abandon(&self, fault: Fault);
}

pub(super) enum Entry {
    Work(Work),
    Task(Counted<dyn Task>),
}

impl Key {
    /// The key of work that was refused. It names nothing.
    pub(super) const NONE: Self = Self { priority: Reverse(0), serial: 0 };
}

impl Entry {
    /// Drops the work. Its job or run ends in `fault`.
    pub(super) fn abandon(self, fault: Fault) {
        match self {
            Self::Work(work) => fault.drop_work(work),
            Self::Task(task) => contain(move || task.abandon(fault)),
        }
    }
}

/// Names one submission to one pool, and sorts in running order. Serial numbers are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) priority: Reverse<i32>,
    pub(super) serial: u64,
}

/// A way to choose the next work.
#[derive(Clone, Copy)]
pub(super) enum Pick {
    Front,
    Back,
    /// The first that a blocked job has named.
    Awaited,
    /// The first that was submitted by the job that blocked last.
    Nested,
}

fn is_hole((_, slot): &mut (u64, Option<Entry>)) -> bool {
    slot.is_none()
}

#[derive(Default)]
pub(super) struct Backlog {
    len: usize,
    serial: u64,
    /// Priority zero, by rising serial number. Work that is taken out leaves a hole, but never at
    /// either end.
    plain: VecDeque<(u64, Option<Entry>)>,
    /// Other priorities, and work that has come back.
    ranked: BTreeMap<Key, Entry>,
    awaited: BTreeSet<Key>,
    /// A stack. It may name work that has left.
    nested: Vec<Key>,
    /// Jobs that were suspended when their turn came. They do not count in `len`.
    held: BTreeMap<Key, Entry>,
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

    pub(super) fn held(&self) -> usize {
        self.held.len()
    }

    #[inline]
    pub(super) fn new_key(&mut self, priority: i32) -> Key {
        self.serial += 1;
        Key { priority: Reverse(priority), serial: self.serial }
    }

    /// Queues work under the newest key.
    #[inline(always)]
    pub(super) fn push(&mut self, key: Key, entry: impl FnOnce() -> Entry) {
        self.len += 1;
        // With no call that could unwind, the entry is made in its place. A copy would stall the core.
        if key.priority.0 == 0 && self.plain.len() != self.plain.capacity() {
            self.plain.push_back((key.serial, Some(entry())));
        } else {
            self.push_slowly(key, entry());
        }
    }

    #[inline(never)]
    fn push_slowly(&mut self, key: Key, entry: Entry) {
        if key.priority.0 == 0 {
            self.plain.push_back((key.serial, Some(entry)));
        } else {
            self.ranked.insert(key, entry);
        }
    }

    #[inline]
    pub(super) fn peek(&mut self, pick: Pick) -> Option<Key> {
        let plain = |&(serial, _): &(u64, _)| Key { priority: Reverse(0), serial };
        match pick {
            Pick::Front if self.ranked.is_empty() => self.plain.front().map(plain),
            Pick::Front => {
                let ranked = self.ranked.keys().next().copied();
                self.plain.front().map(plain).into_iter().chain(ranked).min()
            }
            Pick::Back => self.plain.back().map(plain).max(self.ranked.keys().next_back().copied()),
            Pick::Awaited => self.awaited.first().copied(),
            Pick::Nested => {
                while self.nested.last().is_some_and(|&key| !self.contains(key)) {
                    self.nested.pop();
                }
                self.nested.last().copied()
            }
        }
    }

    /// Whether the work is queued, and not held.
    #[inline]
    pub(super) fn contains(&self, key: Key) -> bool {
        self.plain_index(key).is_some_and(|index| self.plain[index].1.is_some())
            || self.ranked.contains_key(&key)
    }

    #[inline]
    fn plain_index(&self, key: Key) -> Option<usize> {
        if self.plain.back()?.0 == key.serial {
            Some(self.plain.len() - 1)
        } else if self.plain.front()?.0 == key.serial {
            Some(0)
        } else {
            self.plain.binary_search_by_key(&key.serial, |entry| entry.0).ok()
        }
    }

    /// Takes the work at the front.
    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<(Key, Entry)> {
        if !(self.ranked.is_empty() && self.awaited.is_empty()) {
            let key = self.peek(Pick::Front)?;
            return Some((key, self.take(key)?));
        }
        let (serial, entry) = self.plain.pop_front()?;
        self.len -= 1;
        while self.plain.len() > self.len && self.plain.front_mut().is_some_and(is_hole) {
            self.plain.pop_front();
        }
        Some((Key { priority: Reverse(0), serial }, entry?))
    }

    /// [`take`](Self::take) for the usual awaited job, which is the last in the queue.
    #[inline(always)]
    pub(super) fn take_newest(&mut self, key: Key) -> Option<Counted<dyn Task>> {
        let is_newest = self.plain.back()?.0 == key.serial && self.awaited.is_empty();
        if !(is_newest && matches!(self.plain.back()?.1, Some(Entry::Task(_)))) {
            return None;
        }
        let Entry::Task(task) = self.plain.pop_back()?.1? else { return None };
        self.len -= 1;
        while self.plain.back_mut().is_some_and(is_hole) {
            self.plain.pop_back();
        }
        Some(task)
    }

    /// Takes work that is queued, and not held.
    pub(super) fn take(&mut self, key: Key) -> Option<Entry> {
        let plain = self.plain_index(key).and_then(|index| self.plain[index].1.take());
        let entry = plain.or_else(|| self.ranked.remove(&key))?;
        self.len -= 1;
        if !self.awaited.is_empty() {
            self.awaited.remove(&key);
        }
        while self.plain.pop_back_if(is_hole).is_some() {}
        while self.plain.pop_front_if(is_hole).is_some() {}
        // Sweeping once the holes are the majority costs a constant for each hole.
        if self.plain.len() > 2 * (self.len - self.ranked.len()) {
            self.plain.retain(|(_, slot)| slot.is_some());
        }
        Some(entry)
    }

    /// Takes work that is queued or held.
    pub(super) fn withdraw(&mut self, key: Key) -> Option<Entry> {
        self.take(key).or_else(|| self.held.remove(&key))
    }

    /// Empties the backlog in constant time. The iterator gives its work in running order.
    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Entry> + use<> {
        let mut taken = mem::replace(self, Self { serial: self.serial, ..Self::default() });
        let held = mem::take(&mut taken.held).into_values();
        held.chain(std::iter::from_fn(move || Some(taken.pop()?.1)))
    }

    pub(super) fn hold(&mut self, key: Key, entry: Entry) {
        self.held.insert(key, entry);
    }

    /// Gives held work its place in the queue back.
    pub(super) fn release(&mut self, key: Key) {
        if let Some(entry) = self.held.remove(&key) {
            self.len += 1;
            self.ranked.insert(key, entry);
        }
    }

    pub(super) fn mark_awaited(&mut self, key: Key) {
        if self.contains(key) {
            self.awaited.insert(key);
        }
    }

    /// Moves one job's submissions to the top of the nested work.
    pub(super) fn mark_nested(&mut self, keys: &mut Vec<Key>) {
        keys.sort_unstable_by_key(|&key| Reverse(key));
        let mut nested = mem::take(&mut self.nested);
        keys.drain(..).for_each(|key| self.remember(&mut nested, key));
        self.nested = nested;
    }

    /// Puts work that continues on top of the nested work, if it is queued.
    pub(super) fn mark_resumed(&mut self, key: Key) {
        if self.contains(key) {
            self.mark_nested(&mut vec![key]);
        }
    }

    /// Adds to a list of queued work. Before the list grows, it forgets the work that has left.
    #[inline]
    pub(super) fn remember(&self, keys: &mut Vec<Key>, key: Key) {
        if keys.len() == keys.capacity() {
            self.make_room_in(keys);
        }
        keys.push(key);
    }

    #[cold]
    fn make_room_in(&self, keys: &mut Vec<Key>) {
        keys.retain(|&key| self.contains(key));
        keys.reserve(keys.len());
    }

    /// Gives back the memory of a burst that is over.
    pub(super) fn trim(&mut self) {
        if self.is_empty() && self.plain.capacity().max(self.nested.capacity()) > IDLE_CAPACITY {
            (self.plain, self.nested) = Default::default();
        }
    }
}
