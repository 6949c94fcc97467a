//! Refuses the one wait that a listener cannot make: for the run whose start it is hearing of.

use std::cell::RefCell;
use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::pin::Pin;
use std::time::Instant;

use super::node::Run;
use super::shared::Shared;
use crate::shim::local;

local! {
    /// The addresses of the runs that this thread has begun, and not yet handed to their work. It
    /// owns no memory when it is empty, so it needs no destructor.
    static STARTING: ManuallyDrop<RefCell<Vec<usize>>> =
        ManuallyDrop::new(RefCell::new(Vec::new()));
}

/// Calls `announce`, which tells a value's followers that `run` has begun.
pub(super) fn while_announcing(run: usize, announce: impl FnOnce()) {
    struct Pop;
    impl Drop for Pop {
        fn drop(&mut self) {
            STARTING.with(|runs| {
                let mut runs = runs.borrow_mut();
                runs.pop();
                runs.shrink_to_fit();
            });
        }
    }
    let _pop = STARTING.try_with(|runs| runs.borrow_mut().push(run)).map(|()| Pop);
    announce();
}

impl<T, E, P> Shared<T, E, P> {
    /// `wait`, for a thread to block on. With no deadline, it panics before any sleep during which
    /// the value would show a run that cannot begin until this thread goes on.
    pub(super) fn unless_starting<F: Future + Unpin>(
        &self,
        mut wait: F,
        deadline: Option<Instant>,
    ) -> impl Future<Output = F::Output> {
        poll_fn(move |context| {
            let poll = Pin::new(&mut wait).poll(context);
            if poll.is_pending() && deadline.is_none() {
                refuse_wait_for(|| self.snapshot().node.run().map(Run::address));
            }
            poll
        })
    }
}

fn refuse_wait_for(awaited: impl FnOnce() -> Option<usize>) {
    if STARTING.try_with(|runs| runs.borrow().is_empty()).unwrap_or(true) {
        return;
    }
    let Some(awaited) = awaited() else { return };
    assert!(
        !STARTING.with(|runs| runs.borrow().contains(&awaited)),
        "a listener cannot wait for the run whose start it is hearing of, because the work begins \
         only after the listener returns; use `request_stop`, or `subscribe_on`",
    );
}
