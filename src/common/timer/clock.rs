//! A handle to either kind of clock, and the future that sleeps on one.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::agenda::{Action, Agenda, Key, is_due};
use super::threads;
use crate::raw::{Monitor, WaitQueue, Wakers, cooperate, discard};
use crate::{Executor, Fault, Work};

#[derive(Clone)]
pub(crate) enum Clock {
    Real,
    Virtual(Arc<Monitor<Dial>>),
}

/// The state of a virtual clock.
pub(crate) struct Dial {
    pub(super) now: Duration,
    pub(super) agenda: Agenda,
    /// Calls of `block_on` that have nothing to poll and no deadline to jump to.
    pub(super) idle: WaitQueue,
}

impl Dial {
    pub(super) fn move_to(&mut self, time: Duration, wakers: &mut Wakers) {
        self.now = time;
        while let Some(Action::Wake(waker)) = self.agenda.take_due(time) {
            wakers.wake_later(waker);
        }
    }
}

impl Clock {
    pub(crate) fn now(&self) -> Duration {
        match self {
            Self::Real => threads::now(),
            Self::Virtual(dial) => dial.with(|dial, _| dial.now),
        }
    }

    pub(crate) fn deadline_after(&self, delay: Duration) -> Duration {
        self.now().saturating_add(delay)
    }

    pub(crate) fn sleep(&self, duration: Duration) -> Sleep {
        self.sleep_until(self.deadline_after(duration))
    }

    pub(crate) fn sleep_until(&self, deadline: Duration) -> Sleep {
        Sleep { clock: self.clone(), deadline, key: None }
    }

    /// `None` if the deadline never comes.
    fn wake_at(&self, deadline: Duration, waker: Waker) -> Option<Key> {
        match self {
            Self::Real => threads::instant_of(deadline)
                .map(|_| threads::schedule(deadline, Action::Wake(waker))),
            Self::Virtual(_) if deadline == Duration::MAX => None,
            Self::Virtual(dial) => dial.with(|dial, wakers| {
                let key = dial.agenda.add(deadline, Action::Wake(waker));
                // The clock may have passed the deadline since the caller looked.
                dial.move_to(dial.now, wakers);
                dial.idle.wake_all(wakers);
                Some(key)
            }),
        }
    }

    fn with_agenda<R>(&self, critical: impl FnOnce(&mut Agenda) -> R) -> R {
        match self {
            Self::Real => threads::with_agenda(critical),
            Self::Virtual(dial) => dial.with(|dial, _| critical(&mut dial.agenda)),
        }
    }
}

/// Runs work that has no executor of its own. The real clock gives it a timer thread. A virtual
/// clock runs it on the spot, so that it has happened when `advance` returns.
impl Executor for Clock {
    fn execute(&self, work: Work) {
        match self {
            Self::Real => _ = threads::schedule(self.now(), Action::Run(work)),
            Self::Virtual(_) => work(),
        }
    }
}

/// The future of [`Scope::sleep`](crate::tree::Scope::sleep) and
/// [`VirtualClock::sleep`](crate::VirtualClock::sleep). Dropping it cancels it.
///
/// It fails only on the real clock, with [`Fault::Abandoned`], if the system refuses a timer thread.
#[must_use = "futures do nothing unless polled"]
pub struct Sleep {
    clock: Clock,
    deadline: Duration,
    key: Option<Key>,
}

impl Sleep {
    /// A sleep on the real clock.
    pub(crate) fn new(duration: Duration) -> Self {
        Clock::Real.sleep(duration)
    }

    /// A sleep on the real clock. `None` is never.
    #[cfg(feature = "fltk")]
    pub(crate) fn until(deadline: Option<std::time::Instant>) -> Self {
        let now = crate::shim::now();
        Self::new(deadline.map_or(Duration::MAX, |at| at.saturating_duration_since(now)))
    }

    fn poll_deadline(&mut self, context: &Context<'_>) -> Poll<Result<(), Fault>> {
        if is_due(self.deadline, self.clock.now()) {
            return Poll::Ready(Ok(()));
        }
        let mut waker = context.waker().clone();
        match self.key {
            Some(key) => self.clock.with_agenda(|agenda| agenda.poll(key, &mut waker)),
            None => {
                self.key = self.clock.wake_at(self.deadline, waker);
                Poll::Pending
            }
        }
    }
}

impl Future for Sleep {
    type Output = Result<(), Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        cooperate(context, |context| self.poll_deadline(context))
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Some(key) = self.key {
            discard(self.clock.with_agenda(|agenda| agenda.remove(key)));
        }
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}
