//! One piece of work on its way into a pool, and its wait for room in the queue.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Instant;

use super::backlog::{Entry, Key};
use super::feeding::Feeding;
use super::ledger::Reason;
use super::scheduler::{Queueing, Refusal, Scheduler, Shared};
use super::waitlist::Waiter;
use super::worker;
use crate::common::span::Span;
use crate::raw::{self, Place, Wakers};

pub(super) struct Submission<'a, W> {
    pool: &'a Arc<Shared>,
    pub(super) priority: i32,
    /// It stays here unless it is accepted.
    pub(super) work: Option<W>,
    place: Place,
}

/// Work in the form in which it can be handed back.
pub(super) trait IntoEntry {
    /// It is called under the pool's lock.
    fn into_entry(self) -> Entry;
}

impl IntoEntry for Entry {
    #[inline]
    fn into_entry(self) -> Entry {
        self
    }
}

impl<F: FnOnce() + Send + 'static> IntoEntry for (Span, F) {
    fn into_entry(self) -> Entry {
        let (span, work) = self;
        Entry::Work(Box::new(move || span.in_scope(work)))
    }
}

/// The mutex is never locked. It makes a future that holds the work `Sync`.
impl IntoEntry for Mutex<Entry> {
    fn into_entry(self) -> Entry {
        self.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<'a, W: IntoEntry> Submission<'a, W> {
    #[inline]
    pub(super) fn new(pool: &'a Arc<Shared>, priority: i32, work: W) -> Self {
        Self { pool, priority, work: Some(work), place: Place::NONE }
    }

    /// Submits the work if that needs no wait.
    pub(super) fn attempt(&mut self, queueing: Queueing) -> Result<Key, Refusal> {
        self.pool.with(|scheduler, wakers| self.attempt_in(scheduler, queueing, wakers))
    }

    pub(super) fn attempt_in(
        &mut self,
        scheduler: &mut Scheduler,
        queueing: Queueing,
        wakers: &mut Wakers,
    ) -> Result<Key, Refusal> {
        let Self { pool, priority, work, .. } = self;
        let worker = worker::current_of(pool);
        let mut children = worker.as_ref().map(|worker| worker.children.borrow_mut());
        let entry = || work.take().expect("work is submitted once").into_entry();
        scheduler.submit(pool, (*priority, queueing), children.as_deref_mut(), entry, wakers)
    }

    /// Blocks while the queue is full, but not past the deadline.
    #[inline]
    pub(super) fn block_until(&mut self, deadline: Option<Instant>) -> Result<Key, Refusal> {
        match self.attempt(Queueing::IfRoom) {
            Err(Refusal::Full) => self.wait_for_room(deadline),
            outcome => outcome,
        }
    }

    #[cold]
    pub(super) fn wait_for_room(&mut self, deadline: Option<Instant>) -> Result<Key, Refusal> {
        let pool = self.pool;
        let accepted = poll_fn(|context| self.poll(context, Waiter::Thread));
        let outcome = match worker::current() {
            None => raw::block_on_until(accepted, deadline),
            Some(worker) => match Feeding::begin(worker.pool.address(), pool.address()) {
                Some(_feeding) => {
                    worker.block_on(accepted, deadline, |_, _| (Reason::Room, Vec::new()))
                }
                None => Some(self.attempt(Queueing::Always)),
            },
        };
        outcome.unwrap_or(Err(Refusal::Full))
    }

    pub(super) fn poll(
        &mut self,
        context: &Context<'_>,
        waiter: Waiter,
    ) -> Poll<Result<Key, Refusal>> {
        self.pool.poll(context, |scheduler, wakers| {
            let poll = match self.attempt_in(scheduler, Queueing::IfRoom, wakers) {
                Err(Refusal::Full) => {
                    scheduler.submitters.sleep(&mut self.place, (), waiter, wakers);
                    Poll::Pending
                }
                outcome => {
                    scheduler.submitters.leave(&mut self.place, wakers);
                    Poll::Ready(outcome)
                }
            };
            scheduler.settle(self.pool, wakers);
            poll
        })
    }
}

impl<W> Drop for Submission<'_, W> {
    #[inline]
    fn drop(&mut self) {
        if self.place.is_held() {
            self.pool.with(|scheduler, wakers| {
                scheduler.submitters.leave(&mut self.place, wakers);
                scheduler.settle(self.pool, wakers);
            });
        }
    }
}
