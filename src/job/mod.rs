//! Jobs: work whose results, progress and end can be waited for and watched.
//!
//! The [`pool`](crate::pool) module has the manual.

mod combine;
mod events;
mod handle;
mod light;
mod map;
mod promise;
mod read;
mod results;
mod scope;
mod shared;
mod spawn;
mod state;
mod store;
mod watcher;

use std::fmt;
use std::sync::{Arc, OnceLock};
use std::task::Waker;

pub use events::Event;
pub use promise::{Promise, Report};
pub use read::{Wait, WaitForDone};
pub use results::{ResultStream, Results};
pub use scope::Scope;
pub use state::JobState;
pub use watcher::{StatusWatcher, Watcher};

use crate::Progress;
use crate::pool::Ticket;
use crate::raw::Counted;
use handle::Handle;
use light::{Found, Light};
use shared::Shared;

/// A handle of work that is queued, running or over, and of its results.
///
/// Through it you wait for the work, read its results, watch it and stop it. If the work is stopped,
/// panics or is dropped, the job ends in a [`Fault`](crate::Fault).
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
    /// The allocation of a job from `spawn`, while this is the handle that `spawn` returned.
    light: Option<Counted<dyn Light<T>>>,
    /// Set from the start, or else when the light job is first asked for more than its result.
    handle: OnceLock<Arc<Handle<T>>>,
    /// Whether the light job has given up its outcome, and so need not be detached.
    is_spent: bool,
    ticket: Ticket,
}

impl<T> Job<T> {
    #[inline]
    fn light(light: Counted<dyn Light<T>>, ticket: Ticket) -> Self {
        Self { light: Some(light), handle: OnceLock::new(), is_spent: false, ticket }
    }

    fn full(shared: Arc<Shared<T>>, ticket: Ticket) -> Self {
        Self { light: None, handle: Handle::new(shared).into(), is_spent: false, ticket }
    }

    #[inline]
    fn is_light(&self) -> bool {
        self.handle.get().is_none()
    }

    #[inline]
    fn take_light(&mut self, waker: Option<Waker>) -> Found<T> {
        let found = self.light.as_ref().map_or(Found::Upgraded, |light| light.take(waker));
        self.is_spent = matches!(found, Found::Result(_) | Found::Fault(_));
        found
    }

    fn handle(&self) -> &Arc<Handle<T>> {
        if let Some(light) = &self.light {
            light.upgrade(&self.handle);
        }
        self.handle.get().expect("a job that is not light has a handle")
    }

    fn shared(&self) -> &Arc<Shared<T>> {
        self.handle().shared()
    }

    /// A clone for the kit's own tasks, which will never resume the job.
    fn onlooker(&self) -> Self {
        let handle = self.handle().onlooker().into();
        Self { light: None, handle, is_spent: false, ticket: self.ticket.clone() }
    }
}

/// State and control. None of these blocks.
impl<T> Job<T> {
    /// Where the job is now.
    pub fn state(&self) -> JobState {
        if let Some(state) = self.light.as_ref().and_then(|light| light.state()) {
            return state;
        }
        let Shared { progress, locked, .. } = &**self.shared();
        locked.with(|locked, _| match &locked.outcome {
            Some(outcome) => JobState::Finished(outcome.clone()),
            None if progress.is_stop_requested() => JobState::Stopping,
            None if progress.is_suspended() => JobState::Suspended,
            None if !locked.has_started => JobState::Queued,
            None if progress.is_suspend_requested() => JobState::Suspending,
            None => JobState::Running,
        })
    }

    /// Whether the job has ended, in any way.
    pub fn is_finished(&self) -> bool {
        matches!(self.state(), JobState::Finished(_))
    }

    /// The job's progress.
    ///
    /// Requests through it work too, but this type's own methods are prompter: they take a stopped
    /// job out of the queue, and tell watchers at once.
    pub fn progress(&self) -> &Progress {
        &self.handle().progress
    }

    /// How many results have been reported, including those that have been taken.
    pub fn result_count(&self) -> usize {
        self.shared().locked.with(|locked, _| locked.store.reported())
    }

    /// Asks the job to stop. Returns `false`, and does nothing, if it has ended.
    ///
    /// Work that has not begun never will. Running work goes on until it next reports or reaches a
    /// checkpoint. Results from before the request stay readable, later ones are dropped, and the
    /// job ends in [`Fault::Stopped`](crate::Fault::Stopped) unless it has a fault of its own.
    pub fn request_stop(&self) -> bool {
        let Shared { progress, locked, .. } = &**self.shared();
        let was_live = locked.with(|locked, wakers| {
            let is_live = locked.outcome.is_none();
            if is_live {
                progress.request_stop_within(wakers);
                locked.watchers.wake_all(wakers);
            }
            is_live
        });
        if was_live {
            self.ticket.abandon();
        }
        was_live
    }

    /// Whether the job has been asked to stop.
    pub fn is_stop_requested(&self) -> bool {
        self.progress().is_stop_requested()
    }

    /// Asks the work to pause.
    ///
    /// Work that has not begun is held, and uses no thread. Running work pauses when it next reports
    /// or reaches a checkpoint, and lends its slot. A `map` pauses between items. The closure of a
    /// plain `spawn` has no checkpoint, so once it has begun it runs to its end.
    ///
    /// A suspended job is stopped once nobody can resume it: when its last handle and the last clone
    /// of [`progress`](Self::progress) have been dropped. Watchers, `then`, `all` and `any` do not
    /// count as handles for this.
    pub fn suspend(&self) {
        self.progress().suspend();
        self.shared().locked.with(|locked, wakers| locked.watchers.wake_all(wakers));
    }

    /// Lets suspended work go on.
    pub fn resume(&self) {
        let Shared { progress, locked, .. } = &**self.shared();
        locked.with(|locked, _| {
            let is_first = locked.pauses.resuming == 0;
            if is_first
                && locked.has_started
                && locked.outcome.is_none()
                && progress.is_suspend_requested()
            {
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
        self.shared().set_pending_limit(results);
    }
}

impl<T> Clone for Job<T> {
    fn clone(&self) -> Self {
        let handle = Arc::clone(self.handle()).into();
        Self { light: None, handle, is_spent: false, ticket: self.ticket.clone() }
    }
}

impl<T> Drop for Job<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(light) = self.light.as_ref().filter(|_| !self.is_spent) {
            light.detach();
        }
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
