//! Steps that end at once.

use std::task::{Context, Poll};

use crate::Error;
use crate::tree::step::launched;
use crate::tree::{Plan, Scope, Step, Task, Verdict};

/// A task that calls `work` where the handlers run, and ends at once. It succeeds unless `work`
/// returns an error. Keep it brief: the rest of the tree waits.
pub fn inline<F, R>(work: F) -> Step<impl Plan<Task = Immediate>>
where
    F: Fn(&Scope<'_>) -> R + 'static,
    R: Into<Verdict>,
{
    launched(
        |_| Immediate { error: None },
        move |scope, task| {
            if let Verdict::Error(error) = work(scope).into() {
                task.error = Some(error);
            }
        },
    )
}

/// An [`inline`] task that succeeds if `condition` holds, and otherwise fails.
pub fn check<F>(condition: F) -> Step<impl Plan<Task = Immediate>>
where
    F: Fn(&Scope<'_>) -> bool + 'static,
{
    inline(move |scope| if condition(scope) { Ok(()) } else { Err("the check failed".into()) })
}

/// The task of [`inline`] and [`check`].
#[derive(Debug)]
pub struct Immediate {
    error: Option<Error>,
}

impl Task for Immediate {
    type Output = ();

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(self.error.take().map_or(Ok(()), Err))
    }
}
