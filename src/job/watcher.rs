//! Delivering a job's events on an executor.
//!
//! A watcher is one task, which follows one job after another. So its handler never runs beside
//! itself, even across a move.

use std::fmt;
use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use super::Job;
use super::events::{Event, Told, Watched};
use super::store::Cursor;
use crate::Executor;
use crate::common::drive;
use crate::progress::Throttle;
use crate::raw::{Monitor, Place, WaitQueue, contain};

impl<T: Send + 'static> Job<T> {
    /// Calls `handler` on `executor` with each [`Event`] of this job, one call at a time.
    ///
    /// What has happened already is replayed first, so it is never too late to watch. Progress is
    /// told at most once in each `interval`, and once more when the job suspends or ends. A result
    /// stops being [pending](Self::set_pending_limit) when the handler has heard of it.
    ///
    /// A panic in `handler` is contained. If the executor drops its work, the watcher falls silent.
    ///
    /// ```
    /// use std::{sync::mpsc, time::Duration};
    /// use tercet::{Inline, ThreadPool, job::Event};
    ///
    /// let job = ThreadPool::global().spawn(|| 6 * 7);
    /// let (sender, answers) = mpsc::channel();
    /// let _watcher = job.watch(Inline, Duration::from_millis(40), move |job, event| {
    ///     if let Event::ResultReady(index) = event {
    ///         sender.send(job.take(index)).unwrap();
    ///     }
    /// });
    /// assert_eq!(answers.recv(), Ok(Ok(42)));
    /// ```
    pub fn watch(
        &self,
        executor: impl Executor + Send + Sync + 'static,
        interval: Duration,
        handler: impl FnMut(&Job<T>, Event) + Send + 'static,
    ) -> Watcher<T> {
        Watcher(Remote::spawn(Target::results(self), executor, interval, handler))
    }

    /// As [`watch`](Self::watch), with no [`Event::ResultReady`]. This watcher neither keeps the
    /// results alive nor counts as reading them, and it can move to a job of another type.
    pub fn watch_status(
        &self,
        executor: impl Executor + Send + Sync + 'static,
        interval: Duration,
        mut handler: impl FnMut(Event) + Send + 'static,
    ) -> StatusWatcher {
        let handler = move |(): &(), event| handler(event);
        StatusWatcher(Remote::spawn(Target::status(self), executor, interval, handler))
    }
}

/// The guard of [`Job::watch`].
///
/// Dropping or moving it never waits for the handler, so both are safe inside the handler. A call
/// that another thread has already begun runs to its end, and is the last for that job.
#[must_use = "dropping a watcher ends the watch; call `detach` to keep the handler"]
pub struct Watcher<T>(Remote<Job<T>>);

impl<T: Send + 'static> Watcher<T> {
    /// Leaves the current job, and watches `job` from its beginning.
    pub fn set_job(&self, job: &Job<T>) {
        self.0.retarget(Target::results(job));
    }

    /// Lets the handler go on until the current job has finished.
    pub fn detach(self) {
        self.0.detach();
    }
}

impl<T> fmt::Debug for Watcher<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watcher").finish_non_exhaustive()
    }
}

/// The guard of [`Job::watch_status`]. It is dropped and moved as a [`Watcher`] is.
#[must_use = "dropping a watcher ends the watch; call `detach` to keep the handler"]
pub struct StatusWatcher(Remote<()>);

impl StatusWatcher {
    /// Leaves the current job, and watches `job` from its beginning.
    pub fn set_job<T: Send + 'static>(&self, job: &Job<T>) {
        self.0.retarget(Target::status(job));
    }

    /// Lets the handler go on until the current job has finished.
    pub fn detach(self) {
        self.0.detach();
    }
}

impl fmt::Debug for StatusWatcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StatusWatcher").finish_non_exhaustive()
    }
}

/// A job to follow, and the `A` that the handler is given with its events.
struct Target<A> {
    job: Arc<dyn Watched>,
    argument: A,
    /// `None` if the results are not wanted.
    cursor: Option<Cursor>,
    place: Place,
}

impl<T: Send + 'static> Target<Job<T>> {
    fn results(job: &Job<T>) -> Self {
        Self::new(job, job.onlooker(), Some(Cursor::default()))
    }
}

impl Target<()> {
    fn status<T: Send + 'static>(job: &Job<T>) -> Self {
        Self::new(job, (), None)
    }
}

impl<A> Target<A> {
    fn new<T: Send + 'static>(job: &Job<T>, argument: A, cursor: Option<Cursor>) -> Self {
        Self { job: Arc::clone(job.shared()) as _, argument, cursor, place: Place::NONE }
    }
}

impl<A> Drop for Target<A> {
    fn drop(&mut self) {
        self.job.leave(&mut self.place);
    }
}

/// What a guard has asked of its task.
struct Orders<A> {
    next: Option<Target<A>>,
    guard: Guard,
    task: WaitQueue,
}

#[derive(PartialEq)]
enum Guard {
    Held,
    Detached,
    Dropped,
}

impl<A> Orders<A> {
    fn must_leave(&self) -> bool {
        self.next.is_some() || self.guard == Guard::Dropped
    }
}

/// A guard's end of its task.
struct Remote<A>(Arc<Monitor<Orders<A>>>);

impl<A: Send + 'static> Remote<A> {
    fn spawn(
        first: Target<A>,
        executor: impl Executor + Send + Sync + 'static,
        interval: Duration,
        mut handler: impl FnMut(&A, Event) + Send + 'static,
    ) -> Self {
        let orders = Orders { next: Some(first), guard: Guard::Held, task: WaitQueue::new() };
        let orders = Arc::new(Monitor::new(orders));
        let remote = Self(Arc::clone(&orders));
        drive::resume(executor, async move {
            while let Some(target) = next_target(&orders).await {
                follow(target, &orders, interval, &mut handler).await;
            }
        });
        remote
    }

    fn retarget(&self, target: Target<A>) {
        drop(self.0.with(|orders, wakers| {
            orders.task.wake_all(wakers);
            orders.next.replace(target)
        }));
    }

    fn detach(self) {
        self.0.with(|orders, _| orders.guard = Guard::Detached);
    }
}

impl<A> Drop for Remote<A> {
    fn drop(&mut self) {
        drop(self.0.with(|orders, wakers| {
            orders.task.wake_all(wakers);
            if orders.guard == Guard::Detached {
                return None;
            }
            orders.guard = Guard::Dropped;
            orders.next.take()
        }));
    }
}

fn next_target<A>(orders: &Monitor<Orders<A>>) -> impl Future<Output = Option<Target<A>>> {
    orders.until(
        |orders| &mut orders.task,
        |orders, _| {
            (orders.next.is_some() || orders.guard != Guard::Held).then(|| orders.next.take())
        },
    )
}

/// Delivers one job's events, until it has finished or the guard calls the task away.
async fn follow<A>(
    mut target: Target<A>,
    orders: &Monitor<Orders<A>>,
    interval: Duration,
    handler: &mut impl FnMut(&A, Event),
) {
    let mut called_away = pin!(
        orders.until(|orders| &mut orders.task, |orders, _| orders.must_leave().then_some(()))
    );
    let progress = &target.job.progress().clone();
    let mut tick = pin!(next_tick(progress.throttle(), interval));
    let mut decided = pin!(None);
    let mut told = Told::default();
    told.is_progress_due = true;
    poll_fn(move |context| {
        if called_away.as_mut().poll(context).is_ready() {
            return Poll::Ready(());
        }
        let Target { job, argument, cursor, place } = &mut target;
        let mut has_more = false;
        if let Poll::Ready(changes) = tick.as_mut().poll(context) {
            tick.set(next_tick(changes, interval));
            (told.is_progress_due, has_more) = (true, true);
        }
        let look = job.look(cursor.as_mut(), place, context);
        has_more |= look.is_partial();
        // Only the progress learns that a checkpoint was reached, and its ticks are throttled.
        decided.set(look.is_suspending().then(|| progress.suspension_decided()));
        has_more |= decided.as_mut().as_pin_mut().is_some_and(|wait| wait.poll(context).is_ready());
        for event in told.catch_up(look, progress) {
            if orders.with(|orders, _| orders.must_leave()) {
                return Poll::Ready(());
            }
            contain(|| handler(argument, event.clone()));
            match event {
                Event::ResultReady(index) => job.mark_read(index),
                Event::Finished(_) => return Poll::Ready(()),
                _ => {}
            }
        }
        if has_more {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    })
    .await;
}

/// Waits for the next change that the throttle lets through. The end comes from the job itself.
async fn next_tick(mut changes: Throttle, interval: Duration) -> Throttle {
    if changes.next(interval).await { changes } else { pending().await }
}
