//! Stopping and suspending: the requests, and the waits that honour them.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use super::flags::Status;
use super::{Locked, Progress};
use crate::Fault;
use crate::common::lending;
use crate::common::timer::Clock;
use crate::raw::{self, Place, Wakers, deadline_after};

impl Progress {
    /// Asks the run to stop, and wakes it from any wait on this progress. It cannot be taken
    /// back.
    ///
    /// It does not block. It does hand a sleeping tree, runnable or watcher of this run back to its
    /// executor, so an executor of your own should not block in [`resume`](crate::Executor::resume).
    ///
    /// A worker that sees the request also sees what this thread did before it.
    pub fn request_stop(&self) {
        self.change_flags(Status::stop);
    }

    /// Whether the run has been asked to stop, for any reason. It is one atomic load.
    #[inline]
    pub fn is_stop_requested(&self) -> bool {
        self.0.flags.load().is_stop_requested()
    }

    /// Whether the run was asked to stop only because a newer run took its place.
    pub fn is_rerun_requested(&self) -> bool {
        self.0.flags.load().is_rerun_requested()
    }

    /// Asks the run to pause at its next [`checkpoint`](Self::checkpoint). A stop overrides it.
    pub fn suspend(&self) {
        self.change_flags(Status::suspend);
    }

    /// Lets a suspended run go on.
    pub fn resume(&self) {
        self.change_flags(Status::resume);
    }

    /// Whether a suspension has been asked for, whether or not it is in effect yet.
    pub fn is_suspend_requested(&self) -> bool {
        self.0.flags.load().is_suspend_requested()
    }

    /// Whether a suspension is in effect: at least one worker is held at a checkpoint.
    pub fn is_suspended(&self) -> bool {
        self.0.locked.with(|locked, _| locked.suspended > 0 && self.is_suspend_requested())
    }

    /// Blocks while the run is suspended. With nothing requested, it is one atomic load.
    ///
    /// # Errors
    ///
    /// [`Fault::Stopped`] once the run has been asked to stop.
    #[inline]
    pub fn checkpoint(&self) -> Result<(), Fault> {
        verdict(self.0.flags.load()).unwrap_or_else(|| self.sleep_while_suspended())
    }

    #[cold]
    fn sleep_while_suspended(&self) -> Result<(), Fault> {
        lending::block_on(self.checkpoint_async())
    }

    /// As [`checkpoint`](Self::checkpoint), but `None` if the run is still suspended after `timeout`.
    pub fn checkpoint_timeout(&self, timeout: Duration) -> Option<Result<(), Fault>> {
        lending::block_on_until(self.checkpoint_async(), deadline_after(timeout))
    }

    /// As [`checkpoint`](Self::checkpoint), on any runtime. The future can be dropped at any time.
    pub fn checkpoint_async(&self) -> Checkpoint<'_> {
        Checkpoint { progress: self, place: Place::NONE }
    }

    /// A future that is ready once the run has been asked to stop. It can be dropped at any time.
    pub fn stopped(&self) -> Stopped<'_> {
        Stopped { progress: self, place: Place::NONE }
    }

    /// Blocks for `duration`, unless the run is stopped first. A pool's job keeps its slot.
    ///
    /// # Errors
    ///
    /// [`Fault::Stopped`] as soon as the run is asked to stop.
    pub fn sleep(&self, duration: Duration) -> Result<(), Fault> {
        let stopped = match self.clock() {
            // The thread times its own sleep, and needs no timer thread.
            Clock::Real => raw::block_on_until(self.stopped(), deadline_after(duration)),
            clock => raw::block_on_until(self.unless_stopped(clock.sleep(duration)), None)
                .and_then(|slept| slept.is_err().then_some(())),
        };
        stopped.map_or(Ok(()), |()| Err(Fault::Stopped))
    }

    /// Blocks on any future, unless the run is stopped first. This makes any wait stoppable:
    ///
    /// ```
    /// use tercet::{Fault, Progress, Semaphore};
    ///
    /// let (progress, semaphore) = (Progress::new("Queueing"), Semaphore::new(0));
    /// progress.request_stop();
    /// assert_eq!(progress.block_on(semaphore.acquire_async(1)).err(), Some(Fault::Stopped));
    /// ```
    ///
    /// A pool's job lends its slot while the future waits for a value, a job or a tree. It keeps
    /// the slot while the future waits for a permit, room in a queue, a download or another crate.
    ///
    /// # Errors
    ///
    /// [`Fault::Stopped`] as soon as the run is asked to stop. `wait` is then dropped.
    pub fn block_on<F: Future>(&self, wait: F) -> Result<F::Output, Fault> {
        lending::block_on_any(self.unless_stopped(wait))
    }

    /// Runs `work` until it ends or a stop is requested. A stop wins a tie.
    pub(crate) async fn unless_stopped<F: Future>(&self, work: F) -> Result<F::Output, Fault> {
        let mut work = pin!(work);
        let mut stopped = self.stopped();
        poll_fn(|context| {
            if !self.is_stop_requested()
                && let Poll::Ready(output) = work.as_mut().poll(context)
            {
                return Poll::Ready(Ok(output));
            }
            Pin::new(&mut stopped).poll(context).map(|()| Err(Fault::Stopped))
        })
        .await
    }

    /// Asks for a stop that [`is_rerun_requested`](Self::is_rerun_requested) tells from a real one.
    pub(crate) fn request_rerun_within(&self, wakers: &mut Wakers) {
        self.change_flags_within(wakers, Status::rerun);
    }

    /// [`request_rerun_within`](Self::request_rerun_within), with no lock held.
    pub(crate) fn request_rerun(&self) {
        self.change_flags(Status::rerun);
    }

    /// Holds back a rerun, but not a real stop, until [`unshield`](Self::unshield). It wakes nobody.
    pub(crate) fn shield(&self) {
        _ = self.0.locked.with(|_, _| self.0.flags.update(Status::shield));
    }

    pub(crate) fn unshield(&self) {
        self.change_flags(Status::unshield);
    }

    /// Whether the run was asked to stop for good, and not to make way for a newer one.
    pub(crate) fn is_called_off(&self) -> bool {
        let status = self.0.flags.load();
        status.is_stop_requested() && !status.is_rerun_requested()
    }

    /// Waits until the run has been asked to stop, or has ended.
    pub(crate) fn stopped_or_finished(&self) -> impl Future<Output = ()> {
        self.0.locked.until(
            |locked| &mut locked.workers,
            |_, _| (self.is_stop_requested() || self.0.flags.load().is_finished()).then_some(()),
        )
    }

    /// Ready once `holds` for the flags. The caller leaves the queue of workers when it is dropped.
    pub(super) fn poll_status(
        &self,
        place: &mut Place,
        context: &Context<'_>,
        holds: impl FnOnce(Status) -> bool,
    ) -> Poll<()> {
        self.0.locked.poll_until(
            place,
            context,
            |locked| &mut locked.workers,
            |_, _| holds(self.0.flags.load()).then_some(()),
        )
    }

    /// [`request_stop`](Self::request_stop), under another monitor's lock.
    pub(crate) fn request_stop_within(&self, wakers: &mut Wakers) {
        self.change_flags_within(wakers, Status::stop);
    }

    /// Marks the end of the run, after which observers are called once more and let go.
    pub(crate) fn finish(&self) {
        self.change_flags(Status::finish);
    }

    /// [`finish`](Self::finish), under another monitor's lock.
    pub(crate) fn finish_within(&self, wakers: &mut Wakers) {
        self.change_flags_within(wakers, Status::finish);
    }

    pub(super) fn change_flags(&self, change: impl Fn(Status) -> Status) {
        self.0.locked.with(|locked, wakers| self.apply(locked, wakers, change));
    }

    fn change_flags_within(&self, wakers: &mut Wakers, change: impl Fn(Status) -> Status) {
        self.0.locked.within(wakers, |locked, wakers| self.apply(locked, wakers, change));
    }

    fn apply(&self, locked: &mut Locked, wakers: &mut Wakers, change: impl Fn(Status) -> Status) {
        if self.0.flags.update(change) {
            locked.workers.wake_all(wakers);
            locked.tell_observers(wakers);
        }
    }
}

/// What a checkpoint returns, or `None` if it must wait.
#[inline]
fn verdict(status: Status) -> Option<Result<(), Fault>> {
    if status.is_stop_requested() {
        Some(Err(Fault::Stopped))
    } else {
        (!status.is_suspend_requested()).then_some(Ok(()))
    }
}

/// The future of [`Progress::checkpoint_async`].
#[derive(Debug)]
#[must_use = "futures do nothing unless polled"]
pub struct Checkpoint<'a> {
    progress: &'a Progress,
    /// While this is held, the checkpoint counts in `Locked::suspended`.
    place: Place,
}

impl Future for Checkpoint<'_> {
    type Output = Result<(), Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        lending::poll_work(context, |context| self.poll_verdict(context))
    }
}

impl Checkpoint<'_> {
    fn poll_verdict(&mut self, context: &Context<'_>) -> Poll<Result<(), Fault>> {
        let shared = &self.progress.0;
        if !self.place.is_held()
            && let Some(verdict) = verdict(shared.flags.load())
        {
            return Poll::Ready(verdict);
        }
        shared.locked.poll(context, |locked, wakers| {
            if let Some(verdict) = verdict(shared.flags.load()) {
                self.leave(locked, wakers);
                return Poll::Ready(verdict);
            }
            if !self.place.is_held() {
                locked.suspended += 1;
                locked.tell_observers(wakers);
            }
            locked.workers.sleep(&mut self.place, wakers);
            Poll::Pending
        })
    }

    fn leave(&mut self, locked: &mut Locked, wakers: &mut Wakers) {
        if locked.workers.leave(&mut self.place, wakers).is_some() {
            locked.suspended -= 1;
            locked.tell_observers(wakers);
        }
    }
}

impl Drop for Checkpoint<'_> {
    fn drop(&mut self) {
        if self.place.is_held() {
            self.progress.0.locked.with(|locked, wakers| self.leave(locked, wakers));
        }
    }
}

/// The future of [`Progress::stopped`].
#[derive(Debug)]
#[must_use = "futures do nothing unless polled"]
pub struct Stopped<'a> {
    progress: &'a Progress,
    place: Place,
}

impl Future for Stopped<'_> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { progress, place } = self.get_mut();
        raw::cooperate(context, |context| {
            progress.poll_status(place, context, Status::is_stop_requested)
        })
    }
}

impl Drop for Stopped<'_> {
    fn drop(&mut self) {
        self.progress.0.locked.leave(&mut self.place, |locked| &mut locked.workers);
    }
}
