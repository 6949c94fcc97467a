//! Waiting for work that has a ticket.

use std::time::Instant;

use super::backlog::Task;
use super::ledger::Reason;
use super::ticket::Ticket;
use super::worker::{self, Preference};
use crate::common::lending::Receipt;
use crate::common::nesting::catching_up;
use crate::raw::{self, Counted};

/// Whether the work was submitted to the pool that this thread works for.
pub(crate) fn is_within_reach(ticket: &Ticket) -> bool {
    worker::current().is_some_and(|worker| ticket.key_in(&worker.pool).is_some())
}

/// Call it before an untimed wait for the end of the work. If this is one of its pool's workers and
/// the work is still queued, it runs here, or on a fresh stack if this one is too full.
#[inline]
pub(crate) fn run_awaited(ticket: &Ticket) {
    if let Some(worker) = worker::current() {
        worker.claim(ticket, Preference::OwnStack);
    }
}

/// A shortcut for [`run_awaited`]. It may take the job out of the queue, and the caller must run it.
/// The ticket is then empty.
pub(crate) fn take_awaited(ticket: &mut Ticket) -> Option<Counted<dyn Task>> {
    let worker = worker::current()?;
    worker.take_newest(ticket).inspect(|_| worker.spare_tickets.collect(ticket))
}

/// Gives work the first claim on a lent slot, as if a blocked job had submitted it.
pub(crate) fn prefer(receipt: Receipt) {
    Ticket::from_receipt(receipt).iter().for_each(Ticket::mark_resumed);
}

/// Blocks on a future that needs the ticket's work. An empty ticket stands for work that could be
/// anywhere. It returns `None` once the deadline has passed.
pub(crate) fn block_on_work<F: Future>(
    ticket: &Ticket,
    future: F,
    deadline: Option<Instant>,
) -> Option<F::Output> {
    let future = catching_up(future);
    let Some(worker) = worker::current() else { return raw::block_on_until(future, deadline) };
    let reason = if ticket.is_empty() { Reason::Unknown } else { Reason::Named };
    worker.block_on(future, deadline, |_, _| (reason, vec![ticket.clone()]))
}
