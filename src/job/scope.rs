//! Jobs that borrow from their caller's stack.

use std::collections::VecDeque;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use super::Job;
use super::light::Cell;
use super::shared::{Shared, Source};
use crate::common::{lending, span};
use crate::pool::{Bound, Task, Ticket, run_awaited};
use crate::raw::{Borrowing, Borrows, Counted, unsize};
use crate::shim::Mutex;
use crate::{Fault, Progress, ThreadPool};

impl ThreadPool {
    /// Calls `body` with a [`Scope`], whose jobs may borrow local variables. It returns what `body`
    /// returns, once all of those jobs have ended.
    ///
    /// `body` runs on the calling thread. If it panics, the panic goes on after the jobs have ended.
    ///
    /// A job that panics, or that [`clear`](Self::clear) or [`shutdown`](Self::shutdown) drops, ends
    /// in a [`Fault`] as any job does. Unlike `std::thread::scope`, this call does not panic for it,
    /// so wait for each job whose success matters.
    ///
    /// A suspended job holds the scope open until it is resumed or stopped.
    ///
    /// ```
    /// let pool = tercet::ThreadPool::new(2);
    /// let mut numbers = [1, 2, 3, 4];
    /// let factor = 10;
    /// pool.scope(|scope| {
    ///     let jobs: Vec<_> = numbers
    ///         .chunks_mut(2)
    ///         .map(|chunk| scope.spawn(|| chunk.iter_mut().for_each(|n| *n *= factor)))
    ///         .collect();
    ///     jobs.into_iter().try_for_each(|job| job.wait())
    /// })?;
    /// assert_eq!(numbers, [10, 20, 30, 40]);
    /// # Ok::<(), tercet::Fault>(())
    /// ```
    pub fn scope<'env, R>(
        &'env self,
        body: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> R,
    ) -> R {
        let tickets = self.is_worker_thread().then(|| Mutex::new(VecDeque::new()));
        let scope = Scope { pool: self, borrows: Borrows::new(), tickets, env: PhantomData };
        let outcome = scope.borrows.open(|| {
            // Caught, so that no job runs on a thread that is unwinding.
            let outcome = panic::catch_unwind(AssertUnwindSafe(|| body(&scope)));
            while let Some(ticket) = scope.oldest_ticket() {
                run_awaited(&ticket);
            }
            lending::block_on(scope.borrows.all_returned());
            outcome
        });
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
    }
}

/// Spawns jobs that borrow. [`ThreadPool::scope`] makes one.
///
/// `'scope` is the time for which the jobs can run. `'env` is the life of what they borrow, which
/// must be declared outside the scope:
///
/// ```compile_fail,E0373
/// tercet::ThreadPool::global().scope(|scope| {
///     let inside = 7;
///     scope.spawn(|| inside + 1);
/// });
/// ```
///
/// The scope itself cannot be kept:
///
/// ```compile_fail
/// let scope = tercet::ThreadPool::global().scope(|scope| scope);
/// ```
pub struct Scope<'scope, 'env: 'scope> {
    pool: &'env ThreadPool,
    borrows: Borrows<'scope>,
    /// Kept if the scope belongs to one of the pool's jobs, which then runs what is still queued.
    tickets: Option<Mutex<VecDeque<Ticket>>>,
    env: PhantomData<&'env mut &'env ()>,
}

impl<'scope> Scope<'scope, '_> {
    /// As [`ThreadPool::spawn`], but `work` and its result may borrow. The work may also borrow this
    /// scope, and spawn more.
    ///
    /// The scope waits for the job even if its handle is dropped or forgotten.
    ///
    /// ```
    /// let text = String::from("value, error, progress");
    /// let first = tercet::ThreadPool::global()
    ///     .scope(|scope| scope.spawn(|| text.split(", ").next()).wait());
    /// assert_eq!(first, Ok(Some("value")));
    /// ```
    pub fn spawn<T: Send + 'scope>(
        &'scope self,
        work: impl FnOnce() -> T + Send + 'scope,
    ) -> Job<T> {
        let (shared, work) = (Shared::new(Source::Return), span::carry(work));
        let cell = Cell::new(Some(Arc::clone(&shared)), move || Ok(Some(work())));
        let task = self.borrows.lend(move |fault| match fault {
            None => cell.run(),
            Some(fault) => {
                cell.abandon(fault);
                None
            }
        });
        let task = Counted::new(ScopedTask(Mutex::new(Some(task))));
        let ticket = self.pool.submit_task(0, unsize!(task => dyn Task), Bound::Applies);
        if let Some(tickets) = &self.tickets {
            let mut tickets = tickets.lock();
            if tickets.len() == tickets.capacity() {
                tickets.retain(Ticket::is_queued);
                let kept = tickets.len();
                tickets.reserve(kept);
            }
            tickets.push_back(ticket.clone());
        }
        Job::full(shared, ticket)
    }

    fn oldest_ticket(&self) -> Option<Ticket> {
        self.tickets.as_ref()?.lock().pop_front()
    }
}

// Its state is consistent at every point where foreign code can panic.
impl panic::UnwindSafe for Scope<'_, '_> {}
impl panic::RefUnwindSafe for Scope<'_, '_> {}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("pool", self.pool).finish_non_exhaustive()
    }
}

/// A cell, behind a closure that runs it or, given a fault, abandons it.
struct ScopedTask(Mutex<Option<Borrowing<Option<Fault>, Option<Progress>>>>);

impl ScopedTask {
    fn call(&self, fault: Option<Fault>) -> Option<Progress> {
        // It must drop as a local. As an argument, its box would count as live after the loan ended.
        let mut cell = self.0.lock().take()?;
        let suspended = cell.call(fault)?;
        *self.0.lock() = Some(cell);
        Some(suspended)
    }
}

impl Task for ScopedTask {
    fn run(&self) -> Option<Progress> {
        self.call(None)
    }

    fn abandon(&self, fault: Fault) {
        self.call(Some(fault));
    }
}
