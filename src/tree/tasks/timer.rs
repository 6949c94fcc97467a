//! A task that lets time pass.

use std::mem;
use std::task::{Context, Poll};
use std::time::Duration;

use crate::Error;
use crate::tree::{Plan, Scope, Step, Task, task};

/// A task that succeeds after `duration` on the tree's clock. Even a timer of zero is
/// asynchronous, and one of `Duration::MAX` never ends.
pub fn timer(duration: Duration) -> Step<impl Plan<Task = Timer>> {
    task(move |_| Timer { duration, error: None, is_armed: false })
}

/// The task of [`timer`].
#[derive(Debug)]
pub struct Timer {
    duration: Duration,
    error: Option<Error>,
    is_armed: bool,
}

impl Timer {
    /// Changes the duration, for instance to back off in a retry loop.
    pub fn set_duration(&mut self, duration: Duration) {
        self.duration = duration;
    }

    /// Makes the timer end with `error`, so that it can stand in for work that fails.
    pub fn set_error(&mut self, error: impl Into<Error>) {
        self.error = Some(error.into());
    }
}

impl Task for Timer {
    type Output = ();

    fn start(&mut self, scope: &Scope<'_>) -> Result<(), Error> {
        scope.alarm.set(Some(self.duration));
        Ok(())
    }

    /// The tree keeps the deadline, to order it among the others, and polls again only when it is due.
    fn poll(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        if mem::replace(&mut self.is_armed, true) {
            Poll::Ready(self.error.take().map_or(Ok(()), Err))
        } else {
            Poll::Pending
        }
    }
}
