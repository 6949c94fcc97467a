//! Futures that stay on the UI thread. Their wakers hold only an id.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::fmt;
use std::future::poll_fn;
use std::mem::{self, ManuallyDrop};
use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::UiExecutor;
use crate::raw::{catch, discard};
use crate::shim::{Mutex, local};
use crate::{Executor, Fault, Progress};

/// Runs `future` on the UI thread, from the event loop. It need not be `Send`, so it can hold
/// widgets. It is first polled after this returns, and it should not block.
///
/// A widget can be deleted during any `.await`, so check its `was_deleted` after one.
///
/// ```no_run
/// use tercet::fltk::{Text, spawn_local};
///
/// let (name, _completion) = tercet::AsyncValue::<String>::pending(Default::default());
/// let mut greeting = Text::new("Hello");
/// spawn_local(async move {
///     if let Some(name) = name.wait_async().await.value() {
///         greeting.set_text(format_args!("Hello, {name}"));
///     }
/// });
/// ```
///
/// # Panics
///
/// If this is not the UI thread. A panic in the future ends only its job.
#[track_caller]
pub fn spawn_local<T: 'static>(future: impl Future<Output = T> + 'static) -> LocalJob<T> {
    let job = Rc::new(Shared {
        control: Progress::default(),
        finished: Cell::new(false),
        outcome: Cell::new(None),
        waiter: Cell::new(None),
    });
    let handle = LocalJob(Rc::clone(&job));
    spawn(async move {
        let outcome = {
            let mut work = pin!(job.control.unless_stopped(future));
            poll_fn(|context| {
                Fault::catch(|| work.as_mut().poll(context))
                    .unwrap_or_else(|fault| Poll::Ready(Err(fault)))
            })
            .await
        };
        job.outcome.set(Some(outcome));
        job.finished.set(true);
        job.waiter.take().into_iter().for_each(Waker::wake);
    });
    handle
}

/// A future that is running on the UI thread, from [`spawn_local`]. Dropping this detaches it.
///
/// Awaiting it gives the future's output, or the [`Fault`] of its stop or its panic. It has no
/// blocking wait, since that would block the thread that runs it.
pub struct LocalJob<T>(Rc<Shared<T>>);

struct Shared<T> {
    control: Progress,
    finished: Cell<bool>,
    outcome: Cell<Option<Result<T, Fault>>>,
    waiter: Cell<Option<Waker>>,
}

impl<T> LocalJob<T> {
    /// Has the future dropped without another poll, unless it has finished.
    pub fn request_stop(&self) {
        self.0.control.request_stop();
    }

    /// Whether the future has returned, panicked or been dropped by a stop.
    pub fn is_finished(&self) -> bool {
        self.0.finished.get()
    }
}

impl<T> Future for LocalJob<T> {
    type Output = Result<T, Fault>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        if self.is_finished() {
            return Poll::Ready(self.0.outcome.take().expect("a job was polled after its end"));
        }
        self.0.waiter.set(Some(context.waker().clone()));
        Poll::Pending
    }
}

impl<T> fmt::Debug for LocalJob<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalJob").field("finished", &self.is_finished()).finish_non_exhaustive()
    }
}

/// Polls `future` on the UI thread until it ends or panics.
#[track_caller]
pub(super) fn spawn(future: impl Future<Output = ()> + 'static) {
    let executor = UiExecutor::new();
    let id = with_tasks(|tasks| {
        tasks.last_id += 1;
        tasks.by_id.insert(tasks.last_id, Task::Idle(Box::pin(future)));
        tasks.last_id
    });
    Arc::new(Signal { id, executor, queued: Mutex::new(false) }).wake();
}

struct Tasks {
    by_id: BTreeMap<u64, Task>,
    last_id: u64,
}

enum Task {
    Idle(Pin<Box<dyn Future<Output = ()>>>),
    /// A poll that opens a dialog runs a nested event loop, in which the task's turn can come again.
    Polling {
        missed_a_turn: bool,
    },
}

local! {
    /// Never dropped: tasks hold widgets, which must not be touched while the process exits.
    static TASKS: ManuallyDrop<RefCell<Tasks>> =
        ManuallyDrop::new(RefCell::new(Tasks { by_id: BTreeMap::new(), last_id: 0 }));
}

fn with_tasks<R>(f: impl FnOnce(&mut Tasks) -> R) -> R {
    TASKS.with(|tasks| f(&mut tasks.borrow_mut()))
}

/// A task's waker. However often it is woken, it has at most one poll in the queue.
struct Signal {
    id: u64,
    executor: UiExecutor,
    queued: Mutex<bool>,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        let was_queued = mem::replace(&mut *self.queued.lock(), true);
        if !was_queued {
            self.executor.clone().execute(Box::new(move || self.poll()));
        }
    }
}

impl Signal {
    fn poll(self: Arc<Self>) {
        *self.queued.lock() = false;
        let id = self.id;
        let task = with_tasks(|tasks| {
            let task = tasks.by_id.get_mut(&id)?;
            let missed_a_turn = matches!(task, Task::Polling { .. });
            Some(mem::replace(task, Task::Polling { missed_a_turn }))
        });
        let Some(Task::Idle(mut future)) = task else { return };

        let waker = Waker::from(self);
        let outcome = catch(|| future.as_mut().poll(&mut Context::from_waker(&waker)));
        if outcome == Ok(Poll::Pending) {
            let during = with_tasks(|tasks| tasks.by_id.insert(id, Task::Idle(future)));
            if matches!(during, Some(Task::Polling { missed_a_turn: true })) {
                waker.wake();
            }
            return;
        }
        with_tasks(|tasks| tasks.by_id.remove(&id));
        discard(future);
        if let Err(message) = outcome {
            log::error!("a task on the UI thread panicked: {message}");
        }
    }
}
