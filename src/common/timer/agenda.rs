//! What a clock has yet to do.

use std::collections::BTreeMap;
use std::mem;
use std::task::{Poll, Waker};
use std::time::Duration;

use crate::raw::Wakers;
use crate::{Fault, Work};

pub(crate) fn is_due(deadline: Duration, now: Duration) -> bool {
    deadline <= now && deadline != Duration::MAX
}

/// A deadline, then a serial number: entries that tie leave in the order that they came.
pub(super) type Key = (Duration, u64);

pub(super) enum Action {
    Wake(Waker),
    Run(Work),
    /// A sleep whose thread the system refused. It stays until the sleep collects it.
    Refused,
}

pub(super) struct Agenda {
    entries: BTreeMap<Key, Action>,
    serial: u64,
}

impl Agenda {
    pub(super) const fn new() -> Self {
        Self { entries: BTreeMap::new(), serial: 0 }
    }

    pub(super) fn add(&mut self, deadline: Duration, action: Action) -> Key {
        self.serial += 1;
        self.entries.insert((deadline, self.serial), action);
        (deadline, self.serial)
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<Action> {
        self.entries.remove(&key)
    }

    pub(super) fn first_deadline(&self) -> Option<Duration> {
        self.entries.keys().next().map(|&(deadline, _)| deadline)
    }

    pub(super) fn take_due(&mut self, now: Duration) -> Option<Action> {
        Some(self.entries.first_entry().filter(|first| is_due(first.key().0, now))?.remove())
    }

    /// How the sleep under `key` stands. If it is pending, its waker is swapped with `waker`.
    pub(super) fn poll(&mut self, key: Key, waker: &mut Waker) -> Poll<Result<(), Fault>> {
        match self.entries.get_mut(&key) {
            Some(Action::Wake(kept)) => {
                mem::swap(kept, waker);
                Poll::Pending
            }
            Some(_) => Poll::Ready(Err(Fault::Abandoned)),
            None => Poll::Ready(Ok(())),
        }
    }

    /// Fails every sleep, and returns the work for the caller to drop.
    pub(super) fn refuse_all(&mut self, wakers: &mut Wakers) -> Vec<Work> {
        let mut refused = Vec::new();
        self.entries.retain(|_, action| {
            match mem::replace(action, Action::Refused) {
                Action::Wake(waker) => wakers.wake_later(waker),
                Action::Refused => {}
                Action::Run(work) => {
                    refused.push(work);
                    return false;
                }
            }
            true
        });
        refused
    }
}
