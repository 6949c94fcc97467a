//! What a job's producers, readers and watchers share.
//!
//! | A job is | after | and then |
//! |---|---|---|
//! | queued | `spawn` | `begin` starts it, unless a stop came first; or its work is dropped |
//! | running | `begin`, or `Promise::new` | the first `end` fixes its outcome |
//! | ended | `end` | only reads change it |
//!
//! Starting, reporting and ending all look for a stop under the job's lock, so everyone agrees on
//! which came first. The progress's lock is taken inside that lock, never round it.

use std::sync::Arc;

use super::store::Store;
use crate::raw::{Monitor, Turn, WaitQueue, Wakers, discard};
use crate::{Fault, Progress};

/// Where a job's results come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// Work on a pool, which returns its one result.
    Return,
    /// Work on a pool, which reports through a promise.
    Reports,
    /// A promise of the user's own.
    Promise,
}

pub(super) struct Shared<T> {
    pub(super) source: Source,
    pub(super) progress: Progress,
    pub(super) locked: Monitor<Locked<T>>,
}

/// What a reader waits for.
#[derive(Clone, Copy)]
pub(super) enum Want {
    Index(usize),
    /// The lowest index that has not been reported.
    Next,
    /// The end, whatever the pending limit.
    Everything,
    /// The end, while others read.
    End,
}

pub(super) struct Locked<T> {
    pub(super) has_started: bool,
    pub(super) outcome: Option<Result<(), Fault>>,
    /// Whether a stop was requested before the end.
    pub(super) was_stopped: bool,
    pub(super) store: Store<T>,
    pub(super) pending_limit: usize,
    pub(super) pauses: Pauses,
    pub(super) jobs: usize,
    pub(super) promises: usize,
    pub(super) readers: WaitQueue<Want>,
    /// Held back by the pending limit.
    pub(super) producers: WaitQueue,
    pub(super) watchers: WaitQueue,
}

/// The suspensions that are over, so that a watcher hears of one that was too brief to see.
#[derive(Clone, Copy, Default)]
pub(super) struct Pauses {
    pub(super) count: u64,
    pub(super) last_took_effect: bool,
    /// How many calls of `resume` have been counted, but may not have reached the progress yet.
    pub(super) resuming: usize,
}

impl<T> Shared<T> {
    /// The state of one `Job` and one `Promise`.
    pub(super) fn new(source: Source) -> Arc<Self> {
        let locked = Monitor::new(Locked {
            has_started: source == Source::Promise,
            outcome: None,
            was_stopped: false,
            store: Store::new(),
            pending_limit: usize::MAX,
            pauses: Pauses::default(),
            jobs: 1,
            promises: 1,
            readers: WaitQueue::new(),
            producers: WaitQueue::new(),
            watchers: WaitQueue::new(),
        });
        Arc::new(Self { source, progress: Progress::default(), locked })
    }

    /// Returns whether the work may run.
    pub(super) fn begin(&self) -> bool {
        self.locked.with(|locked, wakers| {
            locked.has_started = !self.progress.is_stop_requested();
            locked.watchers.wake_all(wakers);
            locked.has_started
        })
    }

    /// Ends the job, unless it has ended. A last result and the end are one step, which a stop
    /// either precedes or follows.
    pub(super) fn end(&self, outcome: Result<(), Fault>, mut last: Option<T>) {
        self.locked.with(|locked, wakers| {
            if locked.outcome.is_some() {
                return;
            }
            locked.was_stopped = self.progress.is_stop_requested();
            let outcome = match outcome {
                Ok(()) | Err(Fault::Abandoned) if locked.was_stopped => Err(Fault::Stopped),
                outcome => outcome,
            };
            if outcome.is_ok() && last.is_some() {
                locked.accept(locked.store.next_index(), &mut last, wakers);
            }
            locked.outcome = Some(outcome);
            self.progress.finish_within(wakers);
            locked.readers.wake_all(wakers);
            locked.producers.wake_all(wakers);
            locked.watchers.wake_all(wakers);
        });
        discard(last);
    }

    pub(super) fn set_pending_limit(&self, results: usize) {
        self.locked.with(|locked, wakers| {
            locked.pending_limit = results;
            locked.release_producers(wakers);
        });
    }
}

impl<T> Locked<T> {
    /// Whether the pending limit lets `index` in. A reader's wait admits the indexes below its own
    /// too, because a producer that works in order must get past them.
    pub(super) fn admits(&mut self, index: usize, wakers: &mut Wakers) -> bool {
        let mut admitted = self.has_room();
        let first_gap = self.store.first_gap();
        self.readers.serve(wakers, |want| {
            admitted |= match *want {
                Want::Index(awaited) => index <= awaited,
                Want::Next => index == first_gap,
                Want::Everything => true,
                Want::End => false,
            };
            if admitted { Turn::Stop } else { Turn::Skip }
        });
        admitted
    }

    /// Stores a result at a new index. If nobody is left to read it, it stays with the caller.
    pub(super) fn accept(&mut self, index: usize, result: &mut Option<T>, wakers: &mut Wakers) {
        let first_gap = self.store.first_gap();
        self.store.insert(index, result.take_if(|_| self.jobs > 0));
        self.readers.serve(wakers, |want| match *want {
            Want::Index(awaited) if awaited == index => Turn::Serve,
            Want::Next if index == first_gap => Turn::Serve,
            _ => Turn::Skip,
        });
        // The index that a held producer has, or that a reader is after, may have changed.
        self.producers.wake_all(wakers);
        self.watchers.wake_all(wakers);
    }

    pub(super) fn release_producers(&mut self, wakers: &mut Wakers) {
        if self.has_room() {
            self.producers.wake_all(wakers);
        }
    }

    fn has_room(&self) -> bool {
        self.store.pending() < self.pending_limit || self.jobs == 0
    }
}
