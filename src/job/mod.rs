//! Jobs: work whose results, progress and end can be waited for and watched.
//!
//! The [`pool`](crate::pool) module has the manual.

mod events;
mod promise;
mod read;
mod results;
mod shared;
mod spawn;
mod store;
mod watcher;

use std::fmt;
use std::sync::Arc;

pub use events::Event;
pub use promise::{Promise, Report};
pub use read::{Wait, WaitForDone};
pub use results::{ResultStream, Results};
pub use watcher::{StatusWatcher, Watcher};

use crate::pool::Ticket;
use crate::raw::discard;
use crate::{Fault, Progress};
use shared::Shared;

/// A handle of work that is queued, running or over, and of its results.
///
/// A job from [`ThreadPool::spawn`](crate::ThreadPool::spawn) has one result, at index zero. One that
/// is fed by a [`Promise`] has any number. `T` need only be `Send`.
///
/// | Read | The result is |
/// |---|---|
/// | [`wait`](Self::wait), `.await`, [`take`](Self::take), [`results`](Self::results), [`stream`](Self::stream) | taken: no later read finds it |
/// | [`get`](Self::get) | copied |
/// | [`wait_for_done`](Self::wait_for_done), [`watch`](Self::watch) | left alone |
///
/// Clones are handles of one job. Dropping the last one detaches it: the work goes on, and its
/// results are dropped.
///
/// ```
/// use tercet::{Fault, ThreadPool};
///
/// let job = ThreadPool::global().spawn_with_promise(|promise| {
///     promise.set_pending_limit(8);
///     (0_u64..).try_for_each(|n| promise.report(n))
/// });
/// assert_eq!(job.take(2), Ok(2));
///
/// job.request_stop();
/// assert_eq!(job.wait_for_done(), Err(Fault::Stopped));
/// assert_eq!(job.get(1), Ok(1));
/// ```
pub struct Job<T> {
    shared: Arc<Shared<T>>,
    ticket: Ticket,
}

/// Where a [`Job`] is in its life.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JobState {
    /// The work has not begun.
    Queued,
    /// The work has begun.
    Running,
    /// The work has been asked to suspend, and has not reached a checkpoint.
    Suspending,
    /// The work is held at a checkpoint.
    Suspended,
    /// The job has been asked to stop, and has not ended.
    Stopping,
    /// The job has ended, with this outcome.
    Finished(Result<(), Fault>),
}

/// State and control. None of these blocks.
impl<T> Job<T> {
    /// Where the job is now.
    pub fn state(&self) -> JobState {
        let progress = self.progress();
        self.shared.locked.with(|locked, _| match &locked.outcome {
            Some(outcome) => JobState::Finished(outcome.clone()),
            None if progress.is_stop_requested() => JobState::Stopping,
            None if !locked.has_started => JobState::Queued,
            None if progress.is_suspended() => JobState::Suspended,
            None if progress.is_suspend_requested() => JobState::Suspending,
            None => JobState::Running,
        })
    }

    /// Whether the job has ended, in any way.
    pub fn is_finished(&self) -> bool {
        self.shared.locked.with(|locked, _| locked.outcome.is_some())
    }

    /// The job's progress.
    ///
    /// Requests through it work too, but this type's own methods are prompter: they take a stopped
    /// job out of the queue, and tell watchers at once.
    pub fn progress(&self) -> &Progress {
        &self.shared.progress
    }

    /// How many results have been reported, including those that have been taken.
    pub fn result_count(&self) -> usize {
        self.shared.locked.with(|locked, _| locked.store.reported())
    }

    /// Asks the job to stop. Returns `false`, and does nothing, if it has ended.
    ///
    /// Work that has not begun never will. Running work goes on until it next reports or reaches a
    /// checkpoint. Results from before the request stay readable, later ones are dropped, and the
    /// job ends in [`Fault::Stopped`] unless it has a fault of its own.
    pub fn request_stop(&self) -> bool {
        let was_live = self.shared.locked.with(|locked, wakers| {
            let is_live = locked.outcome.is_none();
            if is_live {
                self.progress().request_stop_within(wakers);
                locked.watchers.wake_all(wakers);
            }
            is_live
        });
        if was_live {
            discard(self.ticket.take());
        }
        was_live
    }

    /// Whether the job has been asked to stop.
    pub fn is_stop_requested(&self) -> bool {
        self.progress().is_stop_requested()
    }

    /// Asks the work to pause when it next reports or reaches a checkpoint. While it is paused it
    /// lends its slot. Work that has no [`Promise`] has neither, and runs on.
    pub fn suspend(&self) {
        self.progress().suspend();
        self.shared.locked.with(|locked, wakers| locked.watchers.wake_all(wakers));
    }

    /// Lets suspended work go on.
    pub fn resume(&self) {
        let Shared { progress, locked, .. } = &*self.shared;
        locked.with(|locked, _| {
            let is_first = locked.pauses.resuming == 0;
            if is_first && locked.outcome.is_none() && progress.is_suspend_requested() {
                locked.pauses.count += 1;
                locked.pauses.last_took_effect = progress.is_suspended();
            }
            locked.pauses.resuming += 1;
        });
        progress.resume();
        locked.with(|locked, wakers| {
            locked.pauses.resuming -= 1;
            locked.watchers.wake_all(wakers);
        });
    }

    /// Makes [`Promise::report`] block while this many results are pending. The default is
    /// `usize::MAX`, which is no limit.
    ///
    /// A result is pending until it is taken, copied or told to a [`Watcher`]. An index that a reader
    /// is waiting for is always admitted, and so are those below it. With a limit of zero, only
    /// those are.
    pub fn set_pending_limit(&self, results: usize) {
        self.shared.set_pending_limit(results);
    }
}

impl<T> Clone for Job<T> {
    fn clone(&self) -> Self {
        self.shared.locked.with(|locked, _| locked.jobs += 1);
        Self { shared: Arc::clone(&self.shared), ticket: self.ticket.clone() }
    }
}

impl<T> Drop for Job<T> {
    fn drop(&mut self) {
        let unread = self.shared.locked.with(|locked, wakers| {
            locked.jobs -= 1;
            locked.release_producers(wakers);
            (locked.jobs == 0).then(|| locked.store.take_all())
        });
        unread.into_iter().flatten().for_each(discard);
    }
}

// Its state is consistent at every point where foreign code can panic.
impl<T> std::panic::UnwindSafe for Job<T> {}
impl<T> std::panic::RefUnwindSafe for Job<T> {}

impl<T> fmt::Debug for Job<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("state", &self.state())
            .field("results", &self.result_count())
            .finish_non_exhaustive()
    }
}
