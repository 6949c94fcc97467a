//! The loop behind a runnable.
//!
//! A request restarts the value, which supersedes every earlier pass, and leaves the new run's guard
//! in a slot. Whoever holds the one `Worker` empties that slot until it finds it empty, and puts the
//! worker back under the same lock. So passes never overlap, and no request is left behind.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::common::drive;
use crate::common::timer::Sleep;
use crate::raw::{contain, deadline_after, discard};
use crate::shim::Mutex;
use crate::{AsyncValue, Completion, Executor, Fault, Progress};

pub(super) struct Engine<T, E, P> {
    executor: Arc<dyn Executor + Send + Sync>,
    progress: Box<dyn Fn() -> P + Send + Sync>,
    debounce: Duration,
    slots: Mutex<Slots<T, E, P>>,
}

struct Slots<T, E, P> {
    request: Option<Request<T, E, P>>,
    /// `None` while a `Shift` has it.
    worker: Option<Worker<T, E, P>>,
}

struct Request<T, E, P> {
    completion: Completion<T, E, P>,
    /// When its debounce ends; `None` is never.
    due: Option<Instant>,
}

type Pass<T, E, P> = Box<dyn FnMut(&P) -> Result<T, E> + Send>;

pub(super) struct Worker<T, E, P> {
    pub(super) work: Pass<T, E, P>,
    pub(super) pacing: Pacing<E>,
}

pub(super) struct Pacing<E> {
    pub(super) debounce: Duration,
    pub(super) retries: u32,
    pub(super) first_retry_delay: Duration,
    pub(super) max_retry_delay: Duration,
    pub(super) retry_if: Box<dyn FnMut(&E) -> bool + Send>,
}

impl<T, E, P> Engine<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    pub(super) fn new(
        executor: Arc<dyn Executor + Send + Sync>,
        progress: Box<dyn Fn() -> P + Send + Sync>,
        worker: Worker<T, E, P>,
    ) -> Arc<Self> {
        let debounce = worker.pacing.debounce;
        let slots = Mutex::new(Slots { request: None, worker: Some(worker) });
        Arc::new(Self { executor, progress, debounce, slots })
    }

    pub(super) fn request(self: &Arc<Self>, value: &AsyncValue<T, E, P>) {
        let completion = value.restart((self.progress)()).quiet();
        let request = Request { completion, due: deadline_after(self.debounce) };
        let (outdated, worker) = {
            let mut slots = self.slots.lock();
            // Racing requests can get here in either order, and only the newest may stay.
            if request.completion.is_superseded() {
                (Some(request), None)
            } else {
                (slots.request.replace(request), slots.worker.take())
            }
        };
        discard(outdated);
        if worker.is_some() {
            drive::spawn(
                Arc::clone(&self.executor),
                Shift { engine: Arc::clone(self), worker }.run(),
            );
        }
    }
}

/// The time for which one task holds the worker.
struct Shift<T, E, P> {
    engine: Arc<Engine<T, E, P>>,
    worker: Option<Worker<T, E, P>>,
}

impl<T, E: From<Fault>, P> Shift<T, E, P> {
    async fn run(mut self) {
        while let Some(Request { completion, due }) = self.next_request()
            && let Some(worker) = &mut self.worker
        {
            let outcome = worker.serve(&completion, due).await;
            // A policy that panics must not cost the next request its pass.
            contain(|| _ = completion.finish(outcome));
        }
    }

    fn next_request(&mut self) -> Option<Request<T, E, P>> {
        let mut slots = self.engine.slots.lock();
        let request = slots.request.take();
        if request.is_none() {
            slots.worker = self.worker.take();
        }
        request
    }
}

/// The executor dropped the task, so the waiting request ends in a fault and the next one starts anew.
impl<T, E, P> Drop for Shift<T, E, P> {
    fn drop(&mut self) {
        if self.worker.is_some() {
            let abandoned = {
                let mut slots = self.engine.slots.lock();
                slots.worker = self.worker.take();
                slots.request.take()
            };
            drop(abandoned);
        }
    }
}

impl<T, E, P> Worker<T, E, P> {
    async fn serve(
        &mut self,
        completion: &Completion<T, E, P>,
        mut due: Option<Instant>,
    ) -> Result<Result<T, E>, Fault> {
        let Self { work, pacing } = self;
        let control = completion.control();
        let mut retries = pacing.retries;
        let mut delay = pacing.first_retry_delay;
        loop {
            control.unless_stopped(Sleep::until(due)).await??;
            match Fault::catch(|| work(completion.progress()))? {
                Err(error)
                    if retries > 0
                        && !control.is_stop_requested()
                        && Fault::catch(|| (pacing.retry_if)(&error))? =>
                {
                    discard(error);
                }
                result => return Ok(result),
            }
            retries -= 1;
            due = deadline_after(delay.min(pacing.max_retry_delay));
            delay = delay.saturating_mul(2);
        }
    }
}
