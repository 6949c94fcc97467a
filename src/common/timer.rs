//! The one timer thread. It starts with the first timer, and exits when it has long had none.

use std::collections::BTreeMap;
use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use crate::raw::{Monitor, WaitQueue, block_on_until, contain, deadline_after, discard};
use crate::shim::{global, now};
use crate::{Executor, Fault, NewThread, Work};

const IDLE_EXPIRY: Duration = Duration::from_secs(10);

/// A deadline, then a serial number: timers that tie fire in the order that they were set.
type Key = (Instant, u64);

enum Action {
    Wake(Waker),
    Run(Work),
    /// A sleep whose thread the system refused. It stays until the sleep collects it.
    Refused,
}

struct Timers {
    pending: BTreeMap<Key, Action>,
    serial: u64,
    has_thread: bool,
    /// Set when the thread may be sleeping past the first deadline.
    rescheduled: bool,
    thread: WaitQueue,
}

fn timers() -> &'static Monitor<Timers> {
    global!(
        Monitor<Timers> = Monitor::new(Timers {
            pending: BTreeMap::new(),
            serial: 0,
            has_thread: false,
            rescheduled: false,
            thread: WaitQueue::new(),
        })
    )
}

fn schedule(deadline: Instant, action: Action) -> Key {
    let (key, had_thread) = timers().with(|timers, wakers| {
        timers.serial += 1;
        let key = (deadline, timers.serial);
        if timers.pending.first_key_value().is_none_or(|(first, _)| key < *first) {
            timers.rescheduled = true;
            timers.thread.wake_all(wakers);
        }
        timers.pending.insert(key, action);
        (key, mem::replace(&mut timers.has_thread, true))
    });
    if !had_thread
        && let Err(error) = NewThread::new().thread_name("tercet-timer").spawn(run_timers)
    {
        refuse_all();
        log::error!("could not start the timer thread: {error}");
    }
    key
}

#[cold]
fn refuse_all() {
    let work = timers().with(|timers, wakers| {
        timers.has_thread = false;
        let mut work = Vec::new();
        for (key, action) in mem::take(&mut timers.pending) {
            match action {
                Action::Wake(waker) => wakers.wake_later(waker),
                Action::Refused => {}
                Action::Run(refused) => {
                    work.push(refused);
                    continue;
                }
            }
            timers.pending.insert(key, Action::Refused);
        }
        work
    });
    work.into_iter().for_each(discard);
}

fn run_timers() {
    enum Step {
        Fire(Action),
        SleepUntil(Instant),
        Exit,
    }
    // The deadline at which the last sleep timed out. Under loom, only this moves the clock.
    let mut slept_until: Option<Instant> = None;
    loop {
        let now = now();
        let step = timers().with(|timers, _| {
            timers.rescheduled = false;
            match timers.pending.first_entry() {
                Some(first) if Some(first.key().0) <= slept_until.max(Some(now)) => {
                    Step::Fire(first.remove())
                }
                Some(first) => Step::SleepUntil(first.key().0),
                None if slept_until.is_some() => {
                    timers.has_thread = false;
                    Step::Exit
                }
                None => Step::SleepUntil(now + IDLE_EXPIRY),
            }
        });
        slept_until = None;
        match step {
            Step::Fire(Action::Wake(waker)) => contain(|| waker.wake()),
            Step::Fire(Action::Run(work)) => contain(work),
            Step::Fire(Action::Refused) => {}
            Step::SleepUntil(deadline) => {
                let rescheduled = timers().until(
                    |timers| &mut timers.thread,
                    |timers, _| timers.rescheduled.then_some(()),
                );
                slept_until =
                    block_on_until(rescheduled, Some(deadline)).is_none().then_some(deadline);
            }
            Step::Exit => return,
        }
    }
}

/// Runs brief work on the timer thread.
pub(crate) struct TimerThread;

impl Executor for TimerThread {
    fn execute(&self, work: Work) {
        schedule(now(), Action::Run(work));
    }
}

/// Ready at a deadline, or with [`Fault::Abandoned`] if there can be no timer thread.
#[must_use = "futures do nothing unless polled"]
pub(crate) struct Sleep {
    /// `None` is never.
    deadline: Option<Instant>,
    key: Option<Key>,
}

impl Sleep {
    pub(crate) fn new(duration: Duration) -> Self {
        Self::until(deadline_after(duration))
    }

    pub(crate) fn until(deadline: Option<Instant>) -> Self {
        Self { deadline, key: None }
    }
}

impl Future for Sleep {
    type Output = Result<(), Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(deadline) = self.deadline else { return Poll::Pending };
        if now() >= deadline {
            return Poll::Ready(Ok(()));
        }
        let mut waker = context.waker().clone();
        let Some(key) = self.key else {
            self.key = Some(schedule(deadline, Action::Wake(waker)));
            return Poll::Pending;
        };
        timers().with(|timers, _| match timers.pending.get_mut(&key) {
            Some(Action::Wake(kept)) => {
                mem::swap(kept, &mut waker);
                Poll::Pending
            }
            Some(_) => Poll::Ready(Err(Fault::Abandoned)),
            None => Poll::Ready(Ok(())),
        })
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Some(key) = self.key {
            discard(timers().with(|timers, _| timers.pending.remove(&key)));
        }
    }
}
