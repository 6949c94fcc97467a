//! Jobs that are made of other jobs.
//!
//! Each link of a chain is a task, which runs on the thread that wakes it.

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use super::{Job, Promise};
use crate::common::{drive, lending, span, teardown};
use crate::raw::discard;
use crate::shim::Mutex;
use crate::{Executor, Fault, Inline, pool};

/// Combinators. None of them blocks, or holds a thread while it waits. Each reads its jobs as
/// [`wait`](Self::wait) does, so it **takes** their first results. The new job counts as running from
/// the start.
impl<T: Send + 'static> Job<T> {
    /// A job that calls `f` on `executor` with this job's result.
    ///
    /// If this job ends in a fault, `f` is skipped and the new job ends in the same fault. Stopping
    /// the new job stops this one too. `f` continues work that is under way, so it goes through
    /// [`Executor::resume`], and a pool's queue limit does not hold it back.
    ///
    /// ```
    /// use tercet::ThreadPool;
    ///
    /// let pool = ThreadPool::new(2);
    /// let text = pool.spawn(|| 6 * 7).then(pool.clone(), |answer| format!("It is {answer}"));
    /// assert_eq!(text.wait()?, "It is 42");
    /// # Ok::<(), tercet::Fault>(())
    /// ```
    pub fn then<U: Send + 'static>(
        self,
        executor: impl Executor + Send + 'static,
        f: impl FnOnce(T) -> U + Send + 'static,
    ) -> Job<U> {
        let (promise, job) = Promise::new();
        let span = span::Span::current();
        let mut wait = self.onlooker().wait_async();
        drive::spawn(Inline, async move {
            let input = promise.progress().unless_stopped(&mut wait).await;
            if input.is_err() {
                wait.job().request_stop();
            }
            discard(wait);
            let is_wanted = promise.progress().checkpoint_async().await;
            match input.flatten().and_then(|input| is_wanted.map(|()| input)) {
                Ok(input) => continue_on(&executor, promise, move || span.in_scope(|| f(input))),
                Err(fault) => {
                    teardown::without_waiting(|| discard(f));
                    promise.fail(fault);
                }
            }
            // It may be a pool's last handle, and this thread is only passing news on.
            teardown::without_waiting(|| discard(executor));
        });
        job
    }

    /// A job whose one result holds the results of `jobs`, in their order.
    ///
    /// The first fault stops the other jobs, and the new job ends in that fault without waiting for
    /// them. Stopping the new job stops them all. Its progress counts the jobs that have succeeded.
    ///
    /// ```
    /// use tercet::{Job, ThreadPool};
    ///
    /// let squares = Job::all((1..=3).map(|n| ThreadPool::global().spawn(move || n * n)));
    /// assert_eq!(squares.wait(), Ok(vec![1, 4, 9]));
    /// ```
    pub fn all(jobs: impl IntoIterator<Item = Self>) -> Job<Vec<T>> {
        gather(jobs, |outcome| outcome.map_or_else(|fault| Break(Err(fault)), Continue), Ok)
    }

    /// A job whose one result is that of the first of `jobs` to succeed.
    ///
    /// That success stops the other jobs, and the new job ends without waiting for them. If they all
    /// fail, it ends in the fault of the first in `jobs`; with no jobs, in [`Fault::NoResult`].
    /// Stopping the new job stops them all.
    ///
    /// ```
    /// use tercet::{Job, Promise, ThreadPool};
    ///
    /// let (_slow_mirror, slow) = Promise::new();
    /// let fast = ThreadPool::global().spawn(|| "from the cache");
    /// assert_eq!(Job::any([slow.clone(), fast]).wait(), Ok("from the cache"));
    /// assert!(slow.is_stop_requested());
    /// ```
    pub fn any(jobs: impl IntoIterator<Item = Self>) -> Self {
        let first = |faults: Vec<_>| Err(faults.into_iter().next().unwrap_or(Fault::NoResult));
        gather(jobs, |outcome| outcome.map_or_else(Continue, |result| Break(Ok(result))), first)
    }
}

fn continue_on<U: Send + 'static>(
    executor: &impl Executor,
    promise: Promise<U>,
    work: impl FnOnce() -> U + Send + 'static,
) {
    // A tuple drops in order, so what the work holds is released before its job ends.
    let parts = (work, promise);
    let run = Box::new(move || {
        let (work, promise) = { parts };
        let unless_stopped = || (!promise.progress().is_stop_requested()).then(work);
        let outcome = Fault::catch(unless_stopped);
        promise.0.end_with(outcome);
    });
    // A job that is blocked on the chain has no name for this work.
    if let Some(receipt) = lending::with_receipt(run, |run| executor.resume(run)) {
        pool::prefer(receipt);
    }
}

/// Looks at the outcome of one job. It decides the whole, or leaves something to keep.
type Judge<T, K, U> = fn(Result<T, Fault>) -> ControlFlow<Result<U, Fault>, K>;

struct Gathering<T, K, U> {
    promise: Promise<U>,
    judge: Judge<T, K, U>,
    /// Decides from what was kept of each job, if none of them has decided.
    conclude: fn(Vec<K>) -> Result<U, Fault>,
    /// `None` once it is decided.
    open: Mutex<Option<Open<T, K>>>,
}

struct Open<T, K> {
    jobs: Vec<Job<T>>,
    kept: Vec<Option<K>>,
    missing: usize,
}

fn gather<T: Send + 'static, K: Send + 'static, U: Send + 'static>(
    jobs: impl IntoIterator<Item = Job<T>>,
    judge: Judge<T, K, U>,
    conclude: fn(Vec<K>) -> Result<U, Fault>,
) -> Job<U> {
    let jobs: Vec<_> = jobs.into_iter().map(|job| job.onlooker()).collect();
    let (promise, job) = Promise::new();
    if jobs.is_empty() {
        promise.0.end_with(conclude(Vec::new()).map(Some));
        return job;
    }
    promise.progress().set_steps(0, jobs.len() as u64);
    let waits: Vec<_> = jobs.iter().map(|job| job.clone().wait_async()).collect();
    let open = Open { kept: jobs.iter().map(|_| None).collect(), missing: jobs.len(), jobs };
    let gathering = Arc::new(Gathering { promise, judge, conclude, open: Mutex::new(Some(open)) });
    for (index, wait) in waits.into_iter().enumerate() {
        let gathering = Arc::clone(&gathering);
        drive::spawn(Inline, async move { gathering.take_in(index, wait.await) });
    }
    drive::spawn(Inline, async move {
        let shared = &gathering.promise.0;
        if let Err(stopped) = shared.progress.unless_stopped(shared.ended()).await {
            gathering.decide(Err(stopped));
        }
    });
    job
}

impl<T, K, U> Gathering<T, K, U> {
    fn take_in(&self, index: usize, outcome: Result<T, Fault>) {
        let mut keep = match (self.judge)(outcome) {
            Continue(keep) => Some(keep),
            Break(outcome) => return self.decide(outcome),
        };
        self.promise.progress().advance(1);
        let complete = self.open.lock().take_if(|open| {
            open.kept[index] = keep.take();
            open.missing -= 1;
            open.missing == 0
        });
        discard(keep);
        if let Some(Open { kept, .. }) = complete {
            self.promise
                .0
                .end_with((self.conclude)(kept.into_iter().flatten().collect()).map(Some));
        }
    }

    /// Stops the jobs and ends the whole, unless it is decided.
    fn decide(&self, outcome: Result<U, Fault>) {
        let open = self.open.lock().take();
        let Some(Open { jobs, kept, .. }) = open else { return discard(outcome) };
        jobs.into_iter().for_each(|job| _ = job.request_stop());
        kept.into_iter().for_each(discard);
        self.promise.0.end_with(outcome.map(Some));
    }
}
