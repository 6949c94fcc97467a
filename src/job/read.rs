//! Waiting for a job, and reading its results.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::Job;
use super::light::Found;
use super::shared::{Locked, Source, Want};
use super::store::{Store, Stored};
use crate::Fault;
use crate::common::{guest, lending};
use crate::pool::{Ticket, Waiter, block_on_work, is_within_reach, run_awaited, take_awaited};
use crate::raw::{Place, deadline_after};

/// Waits and reads. In the timed forms, zero checks once and `Duration::MAX` has no deadline. A
/// future that is dropped has taken nothing. A pool's worker that blocks here lends its slot.
impl<T> Job<T> {
    /// Blocks until the job ends, and **takes** its result. Of many, that is the first one held.
    ///
    /// If the job is still queued and this is one of its pool's workers, it runs here. The pending
    /// limit is lifted during the wait.
    ///
    /// # Errors
    ///
    /// The fault that the job ended in, or [`Fault::NoResult`] if it holds no result.
    #[inline(always)]
    pub fn wait(mut self) -> Result<T, Fault> {
        if self.is_light()
            && let Some(queued) = take_awaited(&mut self.ticket)
        {
            let cell = self.light.take().and_then(|light| light.reunite(queued));
            let mut cell = cell.expect("only its handle and the queue own a light job");
            return guest::host(|| cell.node().run_for_handle()).map_err(|fault| *fault);
        }
        self.wait_slowly()
    }

    fn wait_slowly(mut self) -> Result<T, Fault> {
        if self.is_light() {
            run_awaited(&self.ticket);
            if let Found::Result(result) = self.take_light(None) {
                return Ok(result);
            }
        }
        let mut wait = self.wait_async();
        let ticket = wait.reader.prepare_to_block();
        if !wait.reader.job.is_light() && is_within_reach(&ticket) {
            // The limit is lifted first, or the work could wait for the thread that it runs on.
            let context = Context::from_waker(Waker::noop());
            _ = wait.reader.poll(&context, Want::Everything, |_| None::<()>);
            run_awaited(&ticket);
        }
        block(&ticket, wait)
    }

    /// As [`wait`](Self::wait), but `None` after `timeout`. It never runs the job itself.
    pub fn wait_timeout(&self, timeout: Duration) -> Option<Result<T, Fault>> {
        block_on_work(&self.ticket, self.clone().wait_async(), deadline_after(timeout))
    }

    /// As [`wait`](Self::wait), on any runtime. It never runs the job itself. `job.await` does the
    /// same.
    pub fn wait_async(self) -> Wait<T> {
        Wait { reader: Reader::new(self), index: None, fetch: Store::take }
    }

    /// Blocks until the job ends, and leaves its results and its pending limit alone.
    ///
    /// If the job is still queued and this is one of its pool's workers, it runs here.
    ///
    /// # Errors
    ///
    /// The fault that the job ended in.
    pub fn wait_for_done(&self) -> Result<(), Fault> {
        run_awaited(&self.ticket);
        block(&self.ticket, self.wait_for_done_async())
    }

    /// As [`wait_for_done`](Self::wait_for_done), but `None` after `timeout`. It never runs the job
    /// itself.
    pub fn wait_for_done_timeout(&self, timeout: Duration) -> Option<Result<(), Fault>> {
        block_on_work(&self.ticket, self.wait_for_done_async(), deadline_after(timeout))
    }

    /// As [`wait_for_done`](Self::wait_for_done), on any runtime. It never runs the job itself.
    pub fn wait_for_done_async(&self) -> WaitForDone<T> {
        WaitForDone(Reader::new(self.clone()))
    }

    /// Blocks until the result at `index` is there, and **takes** it.
    ///
    /// If the job has no [`Promise`](crate::Promise) and is still queued, and this is one of its
    /// pool's workers, it runs here.
    ///
    /// # Errors
    ///
    /// If the job ends without reporting `index`, its fault. [`Fault::NoResult`] if it had none, or
    /// if the result has been taken.
    pub fn take(&self, index: usize) -> Result<T, Fault> {
        self.run_for_result();
        block(&self.ticket, self.take_async(index))
    }

    /// As [`take`](Self::take), but `None` after `timeout`. It never runs the job itself.
    pub fn take_timeout(&self, index: usize, timeout: Duration) -> Option<Result<T, Fault>> {
        block_on_work(&self.ticket, self.take_async(index), deadline_after(timeout))
    }

    /// As [`take`](Self::take), on any runtime. It never runs the job itself.
    pub fn take_async(&self, index: usize) -> Wait<T> {
        Wait { reader: Reader::new(self.clone()), index: Some(index), fetch: Store::take }
    }

    /// Work with a promise can outlast the result that is wanted, or wait for it to be read, so
    /// that needs a thread of its own.
    pub(super) fn run_for_result(&self) {
        if self.shared().source == Source::Return {
            run_awaited(&self.ticket);
        }
    }
}

impl<T: Clone + Send + Sync + 'static> Job<T> {
    /// As [`take`](Self::take), but it **copies** the result.
    ///
    /// # Errors
    ///
    /// As [`take`](Self::take).
    pub fn get(&self, index: usize) -> Result<T, Fault> {
        self.run_for_result();
        block(&self.ticket, self.get_async(index))
    }

    /// As [`get`](Self::get), but `None` after `timeout`. It never runs the job itself.
    pub fn get_timeout(&self, index: usize, timeout: Duration) -> Option<Result<T, Fault>> {
        block_on_work(&self.ticket, self.get_async(index), deadline_after(timeout))
    }

    /// As [`get`](Self::get), on any runtime. It never runs the job itself.
    pub fn get_async(&self, index: usize) -> Wait<T> {
        Wait { reader: Reader::new(self.clone()), index: Some(index), fetch: Store::copy }
    }
}

fn block<F: Future>(ticket: &Ticket, future: F) -> F::Output {
    block_on_work(ticket, future, None).expect("a wait with no deadline does not time out")
}

impl<T> IntoFuture for Job<T> {
    type Output = Result<T, Fault>;
    type IntoFuture = Wait<T>;

    fn into_future(self) -> Wait<T> {
        self.wait_async()
    }
}

/// A handle of a job, with a place among its readers.
pub(super) struct Reader<T> {
    pub(super) job: Job<T>,
    waiter: Waiter,
    place: Place,
}

impl<T> Reader<T> {
    pub(super) fn new(job: Job<T>) -> Self {
        Self { job, waiter: Waiter::Future, place: Place::NONE }
    }

    /// Notes that a thread drives this reader, and names the work that it waits for.
    pub(super) fn prepare_to_block(&mut self) -> Ticket {
        self.waiter = Waiter::Thread;
        self.job.ticket.clone()
    }

    /// Polls for `read` to return something. Until it does, the producers know what is wanted.
    pub(super) fn poll<R>(
        &mut self,
        context: &Context<'_>,
        want: Want,
        read: impl FnOnce(&mut Locked<T>) -> Option<R>,
    ) -> Poll<R> {
        let Self { job, waiter, place } = self;
        job.shared().locked.poll(context, |locked, wakers| {
            let output = read(locked);
            if output.is_some() {
                locked.readers.leave(place, wakers);
            } else {
                locked.readers.sleep(place, want, *waiter, wakers);
            }
            locked.wake_those_who_can_go_on(wakers);
            output.map_or(Poll::Pending, Poll::Ready)
        })
    }

    pub(super) fn leave(&mut self) {
        if self.place.is_held() {
            self.job.shared().locked.with(|locked, wakers| {
                locked.readers.leave(&mut self.place, wakers);
                locked.wake_those_who_can_go_on(wakers);
            });
        }
    }
}

impl<T> Drop for Reader<T> {
    fn drop(&mut self) {
        self.leave();
    }
}

impl<T> fmt::Debug for Reader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.job.fmt(f)
    }
}

/// The future of one result: of [`Job::wait_async`], [`Job::take_async`] and [`Job::get_async`].
///
/// It counts as a handle of the job. Dropping it while it is pending takes nothing, and does not
/// stop the job.
#[must_use = "futures do nothing unless polled"]
pub struct Wait<T> {
    reader: Reader<T>,
    /// `None` is the first result that is held at the end.
    index: Option<usize>,
    fetch: fn(&mut Store<T>, usize) -> Option<Stored<T>>,
}

impl<T> Future for Wait<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        lending::poll_work(context, |context| self.get_mut().poll_result(context))
    }
}

impl<T> Wait<T> {
    pub(super) fn job(&self) -> &Job<T> {
        &self.reader.job
    }

    fn poll_result(&mut self, context: &Context<'_>) -> Poll<Result<T, Fault>> {
        let Self { reader, index, fetch } = self;
        if reader.job.is_light() {
            match reader.job.take_light(Some(context.waker().clone())) {
                Found::Result(result) => return Poll::Ready(Ok(result)),
                Found::Fault(fault) => return Poll::Ready(Err(*fault)),
                Found::Nothing => return Poll::Pending,
                Found::Upgraded => {}
            }
        }
        let want = index.map_or(Want::Everything, Want::Index);
        let stored = reader.poll(context, want, |locked| {
            let found = match *index {
                Some(index) if locked.store.was_reported(index) => Ok(Some(index)),
                Some(_) => locked.outcome.clone()?.map(|()| None),
                None => locked.outcome.clone()?.map(|()| locked.store.first_held()),
            };
            Some(found.and_then(|index| {
                index.and_then(|index| fetch(&mut locked.store, index)).ok_or(Fault::NoResult)
            }))
        });
        stored.map_ok(Stored::into_value)
    }
}

impl<T> fmt::Debug for Wait<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Wait").field("job", &self.reader).field("index", &self.index).finish()
    }
}

/// The future of [`Job::wait_for_done_async`]. Dropping it does not stop the job.
#[must_use = "futures do nothing unless polled"]
pub struct WaitForDone<T>(Reader<T>);

impl<T> Future for WaitForDone<T> {
    type Output = Result<(), Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        lending::poll_work(context, |context| {
            self.0.poll(context, Want::End, |locked| locked.outcome.clone())
        })
    }
}

impl<T> fmt::Debug for WaitForDone<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WaitForDone").field(&self.0).finish()
    }
}
