//! Starting jobs on a pool.

use std::sync::Arc;

use super::light::{Cell, Light};
use super::shared::{Shared, Source};
use super::{Job, Promise};
use crate::common::span::{self, Span};
use crate::pool::{Bound, Prioritized, Task};
use crate::raw::{Counted, unsize};
use crate::{Fault, ThreadPool};

impl ThreadPool {
    /// Runs `work` as soon as a slot is free, and returns its job. It blocks only while a bounded
    /// queue is full.
    ///
    /// If `work` panics, the job ends in [`Fault::Panicked`]. If the queue is cleared, the pool is
    /// shut down or it can have no thread, the job ends in [`Fault::Abandoned`]. A pool whose
    /// threads are all blocked, and which can start no other, ends it in [`Fault::NoThread`].
    pub fn spawn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Job<T> {
        spawn(self, 0, work)
    }

    /// As [`spawn`](Self::spawn), for work that reports progress and any number of results, and
    /// can be suspended and stopped. The job ends when `work` returns.
    ///
    /// `?` in `work` passes a stop on. It also turns an `io::Error`, or an [`Error`](crate::Error),
    /// into [`Fault::Failed`], which the job's readers get after the results so far.
    ///
    /// ```
    /// let job = tercet::ThreadPool::global().spawn_with_promise(|promise| {
    ///     for n in 1..=3 {
    ///         promise.report(n * n)?;
    ///         promise.progress().set_steps(n, 3);
    ///     }
    ///     Ok(())
    /// });
    /// assert_eq!(job.results().sum::<Result<u64, _>>(), Ok(14));
    /// ```
    pub fn spawn_with_promise<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Promise<T>) -> Result<(), Fault> + Send + 'static,
    ) -> Job<T> {
        spawn_with_promise(self, 0, work)
    }
}

impl Prioritized {
    /// [`ThreadPool::spawn`], at this priority.
    pub fn spawn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Job<T> {
        spawn(&self.pool, self.priority, work)
    }

    /// [`ThreadPool::spawn_with_promise`], at this priority.
    pub fn spawn_with_promise<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Promise<T>) -> Result<(), Fault> + Send + 'static,
    ) -> Job<T> {
        spawn_with_promise(&self.pool, self.priority, work)
    }
}

#[inline]
fn spawn<T: Send + 'static>(
    pool: &ThreadPool,
    priority: i32,
    work: impl FnOnce() -> T + Send + 'static,
) -> Job<T> {
    let work = span::carry(work);
    let [queued, kept] = Counted::with_owners(|| Cell::new(None, move || Ok(Some(work()))));
    Job::light(
        unsize!(kept => dyn Light<T>),
        pool.submit_task(priority, unsize!(queued => dyn Task), Bound::Applies),
    )
}

fn spawn_with_promise<T: Send + 'static>(
    pool: &ThreadPool,
    priority: i32,
    work: impl FnOnce(&Promise<T>) -> Result<(), Fault> + Send + 'static,
) -> Job<T> {
    let shared = Shared::new(Source::Reports);
    // The cell counts as a promise too, so it is the cell that ends the job.
    let (promise, span) = (Promise::of(&shared), Span::current());
    let work = move || span.in_scope(|| work(&promise)).map(|()| None).map_err(Box::new);
    let cell = Counted::new(Cell::new(Some(Arc::clone(&shared)), work));
    Job::full(shared, pool.submit_task(priority, unsize!(cell => dyn Task), Bound::Applies))
}
