//! What a job's producers, readers and watchers share.
//!
//! | A job is | after | and then |
//! |---|---|---|
//! | queued | `spawn` | `begin` starts it, unless a stop or a suspension came first; or its work is dropped |
//! | running | `begin`, or `Promise::new` | the first `end` fixes its outcome |
//! | ended | `end` | only reads change it |
//!
//! Starting, reporting and ending all look for a stop under the job's lock, so everyone agrees on
//! which came first. The progress's lock is taken inside that lock, never round it.

use std::sync::Arc;

use super::store::Store;
use crate::pool::Waitlist;
use crate::raw::{Monitor, WaitQueue, Wakers, discard};
use crate::{Fault, Progress};

/// Where a job's results come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// Work on a pool, which returns its one result.
    Return,
    /// Work on a pool, which reports its results.
    Reports,
    /// A promise that is on no pool.
    Promise,
}

pub(super) struct Shared<T> {
    pub(super) source: Source,
    pub(super) progress: Progress,
    pub(super) locked: Monitor<Locked<T>>,
}

/// What a reader waits for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Want {
    /// The end, while others read.
    End,
    /// The end, whatever the pending limit.
    Everything,
    /// The lowest index that has not been reported.
    Next,
    Index(usize),
}

/// What holds a producer back, and its index if it has named one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Held {
    ByLimit(Option<usize>),
    BySuspension(Option<usize>),
}

/// What becomes of work whose turn has come.
pub(super) enum Beginning {
    Run,
    Hold,
    Drop,
}

pub(super) struct Locked<T> {
    pub(super) has_started: bool,
    pub(super) outcome: Option<Result<(), Fault>>,
    /// Whether a stop was requested before the end.
    pub(super) was_stopped: bool,
    pub(super) store: Store<T>,
    pub(super) pending_limit: usize,
    pub(super) pauses: Pauses,
    /// Whether there is a `Job` left to read results.
    pub(super) has_handle: bool,
    pub(super) promises: usize,
    pub(super) readers: Waitlist<Want>,
    pub(super) producers: Waitlist<Held>,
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
            has_handle: true,
            promises: 1,
            readers: Waitlist::new(),
            producers: Waitlist::new(),
            watchers: WaitQueue::new(),
        });
        Arc::new(Self { source, progress: Progress::default(), locked })
    }

    pub(super) fn begin(&self) -> Beginning {
        self.locked.with(|locked, wakers| {
            // A stop clears a suspension, so it is read second.
            let is_suspended = self.progress.is_suspend_requested();
            if self.progress.is_stop_requested() || locked.outcome.is_some() {
                Beginning::Drop
            } else if is_suspended {
                Beginning::Hold
            } else {
                locked.has_started = true;
                locked.watchers.wake_all(wakers);
                Beginning::Run
            }
        })
    }

    /// Ends the job, unless it has ended. A last result and the end are one step, which a stop
    /// either precedes or follows.
    pub(super) fn end(&self, outcome: Result<(), Fault>, mut last: Option<T>) {
        let too_late = self.locked.with(|locked, wakers| {
            if locked.outcome.is_some() {
                return Some(outcome);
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
            None
        });
        discard(last);
        discard(too_late);
    }

    /// [`end`](Self::end), with the last result inside the outcome.
    pub(super) fn end_with(&self, outcome: Result<Option<T>, Fault>) {
        match outcome {
            Ok(last) => self.end(Ok(()), last),
            Err(fault) => self.end(Err(fault), None),
        }
    }

    /// Ready once the job has ended. It does not count as a reader.
    pub(super) fn ended(&self) -> impl Future<Output = ()> {
        self.locked.until(
            |locked| &mut locked.watchers,
            |locked, _| locked.outcome.is_some().then_some(()),
        )
    }

    pub(super) fn set_pending_limit(&self, results: usize) {
        self.locked.with(|locked, wakers| {
            locked.pending_limit = results;
            locked.wake_those_who_can_go_on(wakers);
        });
    }
}

impl<T> Locked<T> {
    /// Whether the pending limit lets `index` in. A reader's wait admits the indexes below its own
    /// too, because a producer that works in order must get past them.
    pub(super) fn admits(&self, index: usize) -> bool {
        self.room() > 0
            || self.highest_awaited().is_some_and(|awaited| index <= awaited)
            || self.awaited_gap() == Some(index)
    }

    /// Stores a result at a new index. If nobody is left to read it, it stays with the caller.
    pub(super) fn accept(&mut self, index: usize, result: &mut Option<T>, wakers: &mut Wakers) {
        self.store.insert(index, result.take_if(|_| self.has_handle));
        self.readers.wake(Want::Index(index)..=Want::Index(index), wakers);
        // Others with the same index have their answer.
        for held in [Held::ByLimit(Some(index)), Held::BySuspension(Some(index))] {
            self.producers.wake(held..=held, wakers);
        }
        self.watchers.wake_all(wakers);
    }

    /// Call it after any change to the results, to the limit or to who is waiting.
    pub(super) fn wake_those_who_can_go_on(&mut self, wakers: &mut Wakers) {
        if !self.readers.is_empty() && self.store.next_in_order().is_some() {
            self.readers.offer(Want::Next..=Want::Next, 1, wakers);
        }
        if self.producers.is_empty() {
            return;
        }
        let (at, unindexed) = (|index| Held::ByLimit(Some(index)), Held::ByLimit(None));
        if let Some(awaited) = self.highest_awaited() {
            self.producers.wake(at(0)..=at(awaited), wakers);
        }
        if let Some(gap) = self.awaited_gap() {
            self.producers.wake(at(gap)..=at(gap), wakers);
        }
        let room = self.room();
        self.producers.offer(unindexed..=at(usize::MAX), room, wakers);
        if room == 0 && self.admits(self.store.next_index()) {
            self.producers.offer(unindexed..=unindexed, 1, wakers);
        }
    }

    /// How many more results the limit lets in.
    fn room(&self) -> usize {
        if !self.has_handle || self.readers.has(Want::Everything) {
            return usize::MAX;
        }
        self.pending_limit.saturating_sub(self.store.pending())
    }

    fn highest_awaited(&self) -> Option<usize> {
        if let Some(Want::Index(index)) = self.readers.highest() { Some(index) } else { None }
    }

    /// The lowest missing index, if an iterator has nothing to take until it comes.
    fn awaited_gap(&self) -> Option<usize> {
        let is_awaited = self.readers.has(Want::Next) && self.store.next_in_order().is_none();
        is_awaited.then(|| self.store.first_gap())
    }
}
