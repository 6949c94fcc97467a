//! Starting jobs on a pool.

use std::sync::Arc;

use super::shared::{Shared, Source};
use super::{Job, Promise};
use crate::pool::Prioritized;
use crate::raw::discard;
use crate::{Fault, ThreadPool};

impl ThreadPool {
    /// Runs `work` as soon as a slot is free, and returns its job. It blocks only while a bounded
    /// queue is full.
    ///
    /// If `work` panics, the job ends in [`Fault::Panicked`]. If the queue is cleared, the pool is
    /// shut down or it can have no thread, the job ends in [`Fault::Abandoned`].
    pub fn spawn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Job<T> {
        spawn(self, 0, Source::Return, |_| Ok(Some(work())))
    }

    /// As [`spawn`](Self::spawn), for work that reports progress and any number of results, and
    /// can be suspended and stopped. The job ends when `work` returns.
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
        spawn(self, 0, Source::Reports, |promise| work(promise).map(|()| None))
    }
}

impl Prioritized {
    /// [`ThreadPool::spawn`], at this priority.
    pub fn spawn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Job<T> {
        spawn(&self.pool, self.priority, Source::Return, |_| Ok(Some(work())))
    }

    /// [`ThreadPool::spawn_with_promise`], at this priority.
    pub fn spawn_with_promise<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Promise<T>) -> Result<(), Fault> + Send + 'static,
    ) -> Job<T> {
        spawn(&self.pool, self.priority, Source::Reports, |promise| work(promise).map(|()| None))
    }
}

/// `work` can return one last result.
fn spawn<T: Send + 'static>(
    pool: &ThreadPool,
    priority: i32,
    source: Source,
    work: impl FnOnce(&Promise<T>) -> Result<Option<T>, Fault> + Send + 'static,
) -> Job<T> {
    let shared = Shared::new(source);
    // A tuple drops in order, so what the work holds is released before its job ends.
    let parts = (work, Promise(Arc::clone(&shared)));
    let run = move || {
        let parts = parts;
        if !parts.1.0.begin() {
            return discard(parts);
        }
        let (work, promise) = parts;
        match Fault::catch(|| work(&promise)).flatten() {
            Ok(last) => promise.0.end(Ok(()), last),
            Err(fault) => promise.fail(fault),
        }
    };
    Job { shared, ticket: pool.execute_at(priority, Box::new(run)) }
}
