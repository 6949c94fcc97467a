//! Who waits on a value, and which state each is given.

use super::graph::Time;
use super::node::Node;
use super::snapshot::Snapshot;
use crate::raw::{Counted, Turn, WaitQueue, Wakers};

/// A waiter on a derived value ignores its states until it has reached the time given. For any other
/// value that time is zero.
pub(super) enum Waiter<T, E, P> {
    /// Waits for any change.
    Changed,
    /// Waits only for that time.
    UpToDate(Time),
    /// Waits for a value or an error.
    Settled(Time),
    /// The same, and stops every run on the way.
    Stopping(Time),
    /// Has been given the state that it waited for, which later writes cannot take away.
    Served(Snapshot<T, E, P>),
}

pub(super) fn serve<T, E, P>(
    waiters: &mut WaitQueue<Waiter<T, E, P>>,
    state: &Counted<Node<T, E, P>>,
    is_new: bool,
    as_of: Time,
    wakers: &mut Wakers,
) {
    let run = state.run();
    let mut must_stop = false;
    waiters.serve(wakers, |waiter| {
        must_stop |= matches!(waiter, Waiter::Stopping(_));
        let is_served = match *waiter {
            Waiter::Changed => is_new,
            Waiter::UpToDate(due) => due <= as_of,
            Waiter::Settled(due) | Waiter::Stopping(due) => due <= as_of && run.is_none(),
            Waiter::Served(_) => unreachable!("a served waiter is not queued"),
        };
        if !is_served {
            return Turn::Skip;
        }
        *waiter = Waiter::Served(Snapshot::of(state));
        Turn::Serve
    });
    if let Some(run) = run.filter(|_| must_stop) {
        run.control.request_stop_within(wakers);
    }
}
