//! Drives a future on any [`Executor`], one poll to a piece of work.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::executor::{Executor, Work};
use super::nesting::Step;
use crate::raw::{catch, discard, unconstrained};
use crate::shim::{Mutex, ThreadKey};

type BoxedFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Polls `future` on `executor` until it ends, never on two threads at once.
///
/// The future is dropped if it panics, if the executor drops the work, or if nothing holds its
/// waker. So it must report its outcome through a guard.
pub(crate) fn spawn(
    executor: impl Executor + Send + Sync + 'static,
    future: impl Future<Output = ()> + Send + 'static,
) {
    let task = Task::new(executor);
    task.executor.execute(task.work(Box::pin(future)));
}

/// As [`spawn`], for a future that follows work already under way, so no queue's bound holds it.
pub(crate) fn resume(
    executor: impl Executor + Send + Sync + 'static,
    future: impl Future<Output = ()> + Send + 'static,
) {
    Task::new(executor).submit(Box::pin(future));
}

/// Lets the executor run other work before the task goes on.
pub(crate) async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

struct Task<X> {
    executor: X,
    state: Mutex<State>,
}

enum State {
    /// Waiting for a wake-up.
    Idle(BoxedFuture),
    /// With the executor, being polled, or ended.
    Polling { woken: bool },
    /// Woken during a poll, and this thread is handing it back to the executor.
    Yielding(ThreadKey),
    /// The executor ran it on the spot. The yielding thread polls it, so that the stack stays flat.
    Bounced(ThreadKey, BoxedFuture),
}

impl<X: Executor + Send + Sync + 'static> Task<X> {
    fn new(executor: X) -> Arc<Self> {
        Arc::new(Self { executor, state: Mutex::new(State::Polling { woken: false }) })
    }

    fn work(self: &Arc<Self>, future: BoxedFuture) -> Work {
        let task = Arc::clone(self);
        Box::new(move || task.run(future))
    }

    fn submit(self: &Arc<Self>, future: BoxedFuture) {
        self.executor.resume(self.work(future));
    }

    fn run(self: Arc<Self>, mut future: BoxedFuture) {
        let this_thread = ThreadKey::current();
        {
            let mut state = self.state.lock();
            if matches!(*state, State::Yielding(thread) if thread == this_thread) {
                *state = State::Bounced(this_thread, future);
                return;
            }
            *state = State::Polling { woken: false };
        }
        let waker = Waker::from(Arc::clone(&self));
        loop {
            let poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
            match catch(|| unconstrained(poll)) {
                Ok(Poll::Pending) => {}
                Ok(Poll::Ready(())) => return discard(future),
                Err(message) => {
                    discard(future);
                    return log::error!("a task panicked: {message}");
                }
            }
            match self.after_pending(future, this_thread) {
                Some(bounced) => future = bounced,
                None => return,
            }
        }
    }

    /// Parks the future or hands it to the executor. Returns it if this thread must poll it again.
    fn after_pending(
        self: &Arc<Self>,
        future: BoxedFuture,
        this_thread: ThreadKey,
    ) -> Option<BoxedFuture> {
        {
            let mut state = self.state.lock();
            if matches!(*state, State::Polling { woken: false }) {
                *state = State::Idle(future);
                return None;
            }
            *state = State::Yielding(this_thread);
        }
        self.submit(future);
        let mut state = self.state.lock();
        match mem::replace(&mut *state, State::Polling { woken: false }) {
            State::Bounced(thread, future) if thread == this_thread => return Some(future),
            State::Yielding(thread) if thread == this_thread => {}
            // Another thread has taken the task over.
            theirs => *state = theirs,
        }
        None
    }
}

impl<X: Executor + Send + Sync + 'static> Wake for Task<X> {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let mut state = self.state.lock();
        match mem::replace(&mut *state, State::Polling { woken: true }) {
            State::Idle(future) => {
                drop(state);
                // The executor may run it on the spot, or drop it, and either can wake another task.
                let task = Arc::clone(self);
                Step::Wake.nest(move || task.submit(future));
            }
            State::Polling { .. } => {}
            // A poll is coming anyway.
            yielded => *state = yielded,
        }
    }
}
