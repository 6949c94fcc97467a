//! The producer's side of a job.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::Job;
use super::shared::{Held, Shared, Source};
use crate::common::lending;
use crate::pool::{Ticket, Waiter};
use crate::progress::{Checkpoint, Stopped};
use crate::raw::{Place, deadline_after, discard};
use crate::{Fault, Progress};

/// Reports a [`Job`]'s results and progress, from any number of threads.
///
/// [`ThreadPool::spawn_with_promise`](crate::ThreadPool::spawn_with_promise) passes one to its work.
/// [`Promise::new`] makes one for work that runs anywhere else.
///
/// Clones report to one job. If the last is dropped before [`finish`](Self::finish), the job ends in
/// [`Fault::Abandoned`], or in [`Fault::Panicked`] or [`Fault::Stopped`] if that was the reason.
///
/// ```
/// use tercet::Promise;
///
/// let (promise, job) = Promise::new();
/// std::thread::spawn(move || {
///     promise.report_at(1, "world")?;
///     promise.report_at(0, "hello")?;
///     promise.finish();
///     Ok::<(), tercet::Fault>(())
/// });
/// assert_eq!(job.results().collect::<Result<Vec<_>, _>>(), Ok(vec!["hello", "world"]));
/// ```
#[must_use = "dropping the promise ends its job with an error"]
pub struct Promise<T>(pub(super) Arc<Shared<T>>);

impl<T> Promise<T> {
    /// A promise, and its job, which counts as running from now.
    pub fn new() -> (Self, Job<T>) {
        let shared = Shared::new(Source::Promise);
        (Self(Arc::clone(&shared)), Job::full(shared, Ticket::NONE))
    }

    /// One more promise of a job.
    pub(super) fn of(shared: &Arc<Shared<T>>) -> Self {
        shared.locked.with(|locked, _| locked.promises += 1);
        Self(Arc::clone(shared))
    }

    /// The job's progress. Report steps and a message through it, and call its
    /// [`checkpoint`](Progress::checkpoint) where results are far apart.
    pub fn progress(&self) -> &Progress {
        &self.0.progress
    }

    /// Adds a result, one past the highest index so far. It blocks while the job is suspended, and
    /// while the [pending limit](Job::set_pending_limit) holds it back.
    ///
    /// # Errors
    ///
    /// [`Fault::Stopped`] if the job has been asked to stop, or has ended. `result` is dropped.
    pub fn report(&self, result: T) -> Result<(), Fault> {
        self.report_async(result).block()
    }

    /// As [`report`](Self::report), but it waits no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// Hands `result` back if the time runs out.
    pub fn report_timeout(&self, result: T, timeout: Duration) -> Result<Result<(), Fault>, T> {
        self.report_async(result).block_for(timeout)
    }

    /// As [`report`](Self::report), on any runtime. Dropping the future while it is pending drops
    /// `result`.
    pub fn report_async(&self, result: T) -> Report<'_, T> {
        Report::new(&self.0, None, result)
    }

    /// As [`report`](Self::report), at `index`. Indexes can come in any order, and leave gaps.
    ///
    /// # Errors
    ///
    /// As [`report`](Self::report), and [`Fault::DuplicateResult`] if `index` was reported before.
    pub fn report_at(&self, index: usize, result: T) -> Result<(), Fault> {
        self.report_at_async(index, result).block()
    }

    /// As [`report_at`](Self::report_at), but it waits no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// Hands `result` back if the time runs out.
    pub fn report_at_timeout(
        &self,
        index: usize,
        result: T,
        timeout: Duration,
    ) -> Result<Result<(), Fault>, T> {
        self.report_at_async(index, result).block_for(timeout)
    }

    /// As [`report_at`](Self::report_at), on any runtime. Dropping the future while it is pending
    /// drops `result`.
    pub fn report_at_async(&self, index: usize, result: T) -> Report<'_, T> {
        Report::new(&self.0, Some(index), result)
    }

    /// [`Job::set_pending_limit`], for work that must not get ahead before its reader can set it.
    pub fn set_pending_limit(&self, results: usize) {
        self.0.set_pending_limit(results);
    }

    /// Ends the job, for every clone: in success, or in [`Fault::Stopped`] if it was asked to stop.
    pub fn finish(self) {
        self.0.end(Ok(()), None);
    }

    /// Ends the job in `fault`, for every clone. The results so far stay readable.
    pub fn fail(self, fault: Fault) {
        self.0.end(Err(fault), None);
    }
}

impl<T> Clone for Promise<T> {
    fn clone(&self) -> Self {
        Self::of(&self.0)
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        let is_last = self.0.locked.with(|locked, _| {
            locked.promises -= 1;
            locked.promises == 0 && locked.outcome.is_none()
        });
        if is_last {
            self.0.end(Err(Fault::of_dropped_guard(false)), None);
        }
    }
}

// Its state is consistent at every point where foreign code can panic.
impl<T> std::panic::UnwindSafe for Promise<T> {}
impl<T> std::panic::RefUnwindSafe for Promise<T> {}

impl<T> fmt::Debug for Promise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Promise").field("progress", self.progress()).finish_non_exhaustive()
    }
}

/// The future of [`Promise::report_async`] and [`Promise::report_at_async`].
#[must_use = "futures do nothing unless polled"]
pub struct Report<'a, T> {
    shared: &'a Shared<T>,
    index: Option<usize>,
    result: Option<T>,
    waiter: Waiter,
    place: Place,
    checkpoint: Checkpoint<'a>,
    /// Wakes a producer that the limit holds, on a stop and on a request to suspend.
    stopped: Stopped<'a>,
}

impl<'a, T> Report<'a, T> {
    fn new(shared: &'a Shared<T>, index: Option<usize>, result: T) -> Self {
        let (checkpoint, stopped) = (shared.progress.checkpoint_async(), shared.progress.stopped());
        let (waiter, place) = (Waiter::Future, Place::NONE);
        Self { shared, index, result: Some(result), waiter, place, checkpoint, stopped }
    }

    fn block(mut self) -> Result<(), Fault> {
        self.waiter = Waiter::Thread;
        lending::block_on(self)
    }

    fn block_for(mut self, timeout: Duration) -> Result<Result<(), Fault>, T> {
        self.waiter = Waiter::Thread;
        lending::block_on_until(&mut self, deadline_after(timeout))
            .ok_or_else(|| self.result.take().expect("a pending report has its result"))
    }

    fn poll_outcome(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Fault>> {
        let Self { shared, index: named, result, waiter, place, checkpoint, stopped } = self;
        let may_report = Pin::new(checkpoint).poll(context).is_ready();
        let outcome = shared.locked.poll(context, |locked, wakers| {
            let index = named.unwrap_or_else(|| locked.store.next_index());
            let outcome = if locked.outcome.is_some() || shared.progress.is_stop_requested() {
                Poll::Ready(Err(Fault::Stopped))
            } else if locked.store.was_reported(index) {
                Poll::Ready(Err(Fault::DuplicateResult(index)))
            } else if may_report && locked.admits(index) {
                Poll::Ready(Ok(()))
            } else {
                Poll::Pending
            };
            if outcome.is_ready() {
                locked.producers.leave(place, wakers);
            } else {
                let held = if may_report { Held::ByLimit } else { Held::BySuspension };
                locked.producers.sleep(place, held(*named), *waiter, wakers);
            }
            if outcome == Poll::Ready(Ok(())) {
                locked.accept(index, result, wakers);
            }
            locked.wake_those_who_can_go_on(wakers);
            outcome
        });
        if outcome.is_ready() || !may_report {
            return outcome;
        }
        let poll = Pin::new(stopped).poll(context).map(|()| Err(Fault::Stopped));
        if shared.progress.is_suspend_requested() {
            // The request came after the checkpoint, and perhaps before `stopped` could hear it.
            context.waker().wake_by_ref();
        }
        poll
    }
}

impl<T> Future for Report<'_, T> {
    type Output = Result<(), Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        assert!(self.result.is_some(), "`Report` was polled after it completed");
        let outcome = ready!(lending::poll_work(context, |context| self.poll_outcome(context)));
        discard(self.result.take());
        Poll::Ready(outcome)
    }
}

impl<T> Drop for Report<'_, T> {
    fn drop(&mut self) {
        if self.place.is_held() {
            self.shared.locked.with(|locked, wakers| {
                locked.producers.leave(&mut self.place, wakers);
                locked.wake_those_who_can_go_on(wakers);
            });
        }
    }
}

impl<T> Unpin for Report<'_, T> {}

impl<T> fmt::Debug for Report<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report").field("index", &self.index).finish_non_exhaustive()
    }
}
