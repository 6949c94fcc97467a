//! tokio's cooperative budget, which makes a task yield after many awaits that were ready at once.
//!
//! Without the `tokio` feature, both functions only call their argument.

#[cfg(not(feature = "tokio"))]
pub(crate) use unbudgeted::{cooperate, unconstrained};
#[cfg(feature = "tokio")]
pub(crate) use with_tokio::{cooperate, unconstrained};

#[cfg(not(feature = "tokio"))]
mod unbudgeted {
    use std::task::{Context, Poll};

    #[inline(always)]
    pub(crate) fn cooperate<T>(
        context: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        poll(context)
    }

    #[inline(always)]
    pub(crate) fn unconstrained<R>(poll: impl FnOnce() -> R) -> R {
        poll()
    }
}

#[cfg(feature = "tokio")]
mod with_tokio {
    use std::cell::Cell;
    use std::future::poll_fn;
    use std::pin::pin;
    use std::task::{Context, Poll, Waker, ready};

    use tokio::task::coop;

    use crate::shim::local;

    /// Only tokio refills the budget. After this many refusals in a row, the poller is taken to be
    /// some other `block_on` inside a tokio task, which would otherwise never get an answer.
    const MAX_REFUSALS: u8 = 64;

    local! {
        static REFUSALS: Cell<u8> = Cell::new(0);
    }

    /// Calls `poll`, and spends a unit of the task's budget if it is ready. With no budget left, it
    /// makes the task yield instead.
    #[inline]
    pub(crate) fn cooperate<T>(
        context: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        if !coop::has_budget_remaining() {
            if !must_yield() {
                return unconstrained(|| poll(context));
            }
            // tokio's own refusal holds the wake-up back until the whole task has yielded.
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        REFUSALS.with(|refusals| refusals.set(0));
        let unit = ready!(coop::poll_proceed(context));
        // The last unit must also pay for the futures inside this one.
        let output = ready!(unconstrained(|| poll(context)));
        unit.made_progress();
        Poll::Ready(output)
    }

    fn must_yield() -> bool {
        REFUSALS.with(|refusals| {
            refusals.set((refusals.get() + 1) % (MAX_REFUSALS + 1));
            refusals.get() != 0
        })
    }

    /// Calls `poll` with no limit on the budget, for a poller that cannot yield to tokio.
    #[inline]
    pub(crate) fn unconstrained<R>(poll: impl FnOnce() -> R) -> R {
        let mut poll = Some(poll);
        let once = poll_fn(|_| poll.take().map_or(Poll::Pending, |poll| Poll::Ready(poll())));
        match pin!(coop::unconstrained(once)).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(output) => output,
            Poll::Pending => unreachable!("the first poll is ready"),
        }
    }
}
