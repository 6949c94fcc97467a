//! A task as the engine sees it, and the one task that the engine needs itself.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::outcome::{Ending, TimedOut};
use super::{Failure, Scope};
use crate::{Error, Fault};

/// A plan with its type erased. `L` is the trait object of its running form.
pub trait Leaf<L: ?Sized> {
    fn start(self: Arc<Self>, scope: &Scope<'_>, waker: &Waker) -> Started<Box<L>>;
}

#[derive(Debug)]
pub enum Started<R> {
    Ended(Ending),
    Running(R),
}

/// A running task with its type erased. No method panics.
pub trait Live {
    /// When the task ends, this calls its done handlers and drops it.
    fn poll(&mut self, scope: &Scope<'_>, waker: &Waker) -> Poll<Ending>;
    /// Cancels the task and drops it. With no scope, no handler is called.
    fn cancel(&mut self, scope: Option<&Scope<'_>>);
}

/// A timer with no handlers.
#[derive(Clone, Copy)]
pub(super) enum Alarm {
    /// Fails when the time is up.
    Timeout(Duration),
    /// Succeeds when the time is up.
    Pause(Duration),
}

impl Alarm {
    fn set(self, scope: &Scope<'_>) -> Box<Self> {
        let (Self::Timeout(duration) | Self::Pause(duration)) = self;
        scope.alarm.set(Some(duration));
        Box::new(self)
    }
}

impl Leaf<dyn Live> for Alarm {
    fn start(self: Arc<Self>, scope: &Scope<'_>, _: &Waker) -> Started<Box<dyn Live>> {
        Started::Running(self.set(scope))
    }
}

impl Leaf<dyn Live + Send> for Alarm {
    fn start(self: Arc<Self>, scope: &Scope<'_>, _: &Waker) -> Started<Box<dyn Live + Send>> {
        Started::Running(self.set(scope))
    }
}

impl Live for Alarm {
    /// The tree keeps the deadline, and polls only when it is due.
    fn poll(&mut self, _: &Scope<'_>, _: &Waker) -> Poll<Ending> {
        Poll::Ready(match *self {
            Self::Timeout(duration) => Err(Failure::new(Error::new(TimedOut(duration)))),
            Self::Pause(_) => Ok(()),
        })
    }

    fn cancel(&mut self, _: Option<&Scope<'_>>) {}
}

/// Runs foreign code, whose error or panic is a failure.
#[inline]
pub(super) fn attempt<R>(foreign: impl FnOnce() -> Result<R, Error>) -> Result<R, Failure> {
    Fault::catch(foreign).unwrap_or_else(|panic| Err(panic.into())).map_err(Failure::new)
}

/// Drops a foreign value, whose panic is a failure.
#[inline]
pub(super) fn dispose<T>(value: T) -> Ending {
    Fault::catch(|| drop(value)).map_err(Failure::new)
}
