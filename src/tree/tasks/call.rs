//! A task that runs a closure on an executor.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use crate::common::executor::Admission;
use crate::common::span;
use crate::raw::{self, Monitor, Place, WaitQueue};
use crate::tree::step::launched;
use crate::tree::{Plan, Scope, Step, Task};
use crate::{Error, Executor, Fault, Progress};

/// A task that runs `work` on `executor`, with a [`Progress`] of its own.
///
/// A cancel asks that progress to stop and does not wait: work that is still queued never runs, and
/// a late result is dropped. If the executor drops the work, the task fails.
///
/// If the executor is a [`ThreadPool`](crate::ThreadPool) whose queue is full, the task waits for
/// room, and the rest of the tree goes on. An executor of your own that blocks holds the tree up.
///
/// ```
/// use tercet::NewThread;
/// use tercet::tree::{Tree, call};
///
/// let count = call(NewThread::new(), |progress| {
///     progress.checkpoint()?;
///     Ok(6 * 7)
/// });
/// Tree::new(count.on_output(|_, answer| assert_eq!(answer, 42))).run().unwrap();
/// ```
pub fn call<T, X, F>(executor: X, work: F) -> Step<impl Plan<Task = Call<T>>>
where
    T: Send + 'static,
    X: Executor + 'static,
    F: Fn(&Progress) -> Result<T, Error> + Send + Sync + 'static,
{
    let work = Arc::new(work);
    call_with(executor, move |_| {
        let work = Arc::clone(&work);
        move |progress: &Progress| work(progress)
    })
}

/// As [`call`], for work that needs input: `prepare` runs where the handlers do, and returns the
/// closure for the executor.
///
/// ```
/// use tercet::NewThread;
/// use tercet::tree::{Group, Tree, call_with};
///
/// let square = call_with(NewThread::new(), |scope| {
///     let n = scope.index();
///     move |_progress| Ok(n * n)
/// });
/// Tree::new(Group::new().repeat(3).parallel().child(square)).run().unwrap();
/// ```
pub fn call_with<T, X, F, W>(executor: X, prepare: F) -> Step<impl Plan<Task = Call<T>>>
where
    T: Send + 'static,
    X: Executor + 'static,
    F: Fn(&Scope<'_>) -> W + 'static,
    W: FnOnce(&Progress) -> Result<T, Error> + Send + 'static,
{
    launched(|_| Call::new(), move |scope, task| task.submit(&executor, prepare(scope)))
}

/// The task of [`call`] and [`call_with`].
pub struct Call<T> {
    shared: Arc<Handover<T>>,
    place: Place,
    /// Holds the work while the executor has no room for it.
    admission: Option<Admission>,
    is_submitted: bool,
}

struct Handover<T> {
    progress: Progress,
    slot: Monitor<Slot<T>>,
}

struct Slot<T> {
    result: Option<Result<T, Error>>,
    waiter: WaitQueue,
}

impl<T> Call<T> {
    pub(super) fn new() -> Self {
        let slot = Monitor::new(Slot { result: None, waiter: WaitQueue::new() });
        Self {
            shared: Arc::new(Handover { progress: Progress::default(), slot }),
            place: Place::NONE,
            admission: None,
            is_submitted: false,
        }
    }

    /// The progress that the closure gets. A setup handler can [observe](Progress::observe) it.
    pub fn progress(&self) -> &Progress {
        &self.shared.progress
    }

    pub(super) fn submit(
        &mut self,
        executor: &impl Executor,
        work: impl FnOnce(&Progress) -> Result<T, Error> + Send + 'static,
    ) where
        T: Send + 'static,
    {
        self.is_submitted = true;
        let sender = Sender { shared: Arc::clone(&self.shared), result: None };
        self.admission = executor.offer(Box::new(span::carry(move || sender.run(work))));
    }
}

impl<T: 'static> Task for Call<T> {
    type Output = T;

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<T, Error>> {
        self.admission.take_if(|admission| admission.as_mut().poll(context).is_ready());
        let slot = &self.shared.slot;
        slot.poll_until(
            &mut self.place,
            context,
            |slot| &mut slot.waiter,
            |slot, _| slot.result.take(),
        )
    }

    fn cancel(&mut self) {
        self.progress().request_stop();
        self.admission = None;
    }
}

impl<T> Drop for Call<T> {
    fn drop(&mut self) {
        self.shared.slot.leave(&mut self.place, |slot| &mut slot.waiter);
        // Otherwise the sender ends the progress, when the work has ended.
        if !self.is_submitted {
            self.shared.progress.finish();
        }
    }
}

impl<T> fmt::Debug for Call<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("progress", self.progress()).finish_non_exhaustive()
    }
}

/// Delivers a result when it is dropped, whether or not the work ran.
struct Sender<T> {
    shared: Arc<Handover<T>>,
    result: Option<Result<T, Error>>,
}

impl<T> Sender<T> {
    fn run(mut self, work: impl FnOnce(&Progress) -> Result<T, Error>) {
        let progress = &self.shared.progress;
        let result = Fault::catch(|| match progress.is_stop_requested() {
            true => Err(Fault::Stopped.into()),
            false => work(progress),
        });
        self.result = Some(result.unwrap_or_else(|panic| Err(panic.into())));
        // A late result goes with the last handle, which may be this one.
        raw::discard(self);
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        let result = self.result.take().unwrap_or_else(|| Err(Fault::of_dropped_work().into()));
        self.shared.slot.with(|slot, wakers| {
            slot.result = Some(result);
            slot.waiter.wake_all(wakers);
            self.shared.progress.finish_within(wakers);
        });
    }
}
