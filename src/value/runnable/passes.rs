//! The two ways to do a runnable's passes: a closure on an executor, and a future on any runtime.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use super::engine::{Cause, Run, Shift, Starter};
use crate::common::drive;
use crate::common::lending::Trail;
use crate::raw::{Monitor, WaitQueue, discard};
use crate::shim::Mutex;
use crate::{Executor, Fault, Work};

/// Makes each shift a task on `executor`.
pub(super) fn on_executor<T, E, P>(
    executor: Arc<dyn Executor + Send + Sync>,
    work: impl FnMut(&P) -> Result<T, E> + Send + 'static,
) -> Starter<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    let shelf = Arc::new(Mutex::new(Some(Box::new(work))));
    Box::new(move |mut shift| {
        let shelf = Arc::clone(&shelf);
        let executor =
            OnTrail { executor: Arc::clone(&executor), trail: Arc::clone(shift.trail()) };
        let cause = shift.cause;
        let passes = async move {
            while let Some(run) = shift.next_pass().await {
                let mut work = shelf.lock().take().expect("passes never overlap");
                let outcome =
                    Fault::catch(|| run.span.in_scope(|| work(run.completion.progress())));
                *shelf.lock() = Some(work);
                shift.end_pass(outcome);
            }
        };
        match cause {
            Cause::Caller => drive::spawn(executor, passes),
            Cause::Refresh => drive::resume(executor, passes),
        }
    })
}

struct OnTrail {
    executor: Arc<dyn Executor + Send + Sync>,
    trail: Arc<Trail>,
}

impl Executor for OnTrail {
    fn execute(&self, work: Work) {
        self.trail.submit(work, |work| self.executor.execute(work));
    }

    fn resume(&self, work: Work) {
        self.trail.submit(work, |work| self.executor.resume(work));
    }
}

/// Sends each shift to a future that the user runs.
pub(super) fn on_future<T, E, P>() -> (Starter<T, E, P>, Shifts<T, E, P>)
where
    Shift<T, E, P>: Send + 'static,
{
    let mail = Mail { shift: None, is_closed: false, receiver: WaitQueue::new() };
    let mail = Arc::new(Monitor::new(mail));
    let sender = Mailbox(Arc::clone(&mail));
    (Box::new(move |shift| sender.send(shift)), Shifts { mailbox: Mailbox(mail), current: None })
}

struct Mail<T, E, P> {
    shift: Option<Shift<T, E, P>>,
    is_closed: bool,
    receiver: WaitQueue,
}

/// Either end of the way to the future. Dropping one closes it.
struct Mailbox<T, E, P>(Arc<Monitor<Mail<T, E, P>>>);

impl<T, E, P> Mailbox<T, E, P> {
    fn send(&self, shift: Shift<T, E, P>) {
        discard(self.0.with(|mail, wakers| {
            mail.receiver.wake_all(wakers);
            if mail.is_closed { Some(shift) } else { mail.shift.replace(shift) }
        }));
    }

    fn receive(&self) -> impl Future<Output = Option<Shift<T, E, P>>> {
        self.0.until(
            |mail| &mut mail.receiver,
            |mail, _| (mail.shift.is_some() || mail.is_closed).then(|| mail.shift.take()),
        )
    }
}

impl<T, E, P> Drop for Mailbox<T, E, P> {
    fn drop(&mut self) {
        discard(self.0.with(|mail, wakers| {
            mail.is_closed = true;
            mail.receiver.wake_all(wakers);
            mail.shift.take()
        }));
    }
}

/// One shift after another, for as long as the runnable lives.
pub(super) struct Shifts<T, E, P> {
    mailbox: Mailbox<T, E, P>,
    current: Option<Shift<T, E, P>>,
}

impl<T, E: From<Fault>, P> Shifts<T, E, P> {
    /// As [`Shift::next_pass`], but `None` only once there can be no more requests.
    pub(super) async fn next_pass(&mut self) -> Option<Arc<Run<T, E, P>>> {
        loop {
            if self.current.is_none() {
                self.current = self.mailbox.receive().await;
            }
            match self.current.as_mut()?.next_pass().await {
                Some(run) => return Some(run),
                None => self.current = None,
            }
        }
    }

    /// Does the pass of `run`. A stop drops `work` at its next `.await`.
    pub(super) async fn carry_out(
        &mut self,
        run: &Run<T, E, P>,
        work: impl Future<Output = Result<T, E>>,
    ) {
        let outcome = {
            let mut work = pin!(run.completion.control().unless_stopped(work));
            poll_fn(|context| {
                Fault::catch(|| run.span.in_scope(|| work.as_mut().poll(context)))
                    .unwrap_or_else(|panic| Poll::Ready(Err(panic)))
            })
            .await
        };
        self.current.as_mut().expect("a pass has begun").end_pass(outcome);
    }
}
