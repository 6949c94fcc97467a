//! One job that maps many items.
//!
//! Up to `max_threads` *runners* take the items in order. The job ends when the last runner that has
//! begun leaves, so a runner that is still queued holds nothing up.

use std::iter::Enumerate;
use std::sync::Arc;
use std::vec;

use super::shared::{Beginning, Shared, Source};
use super::{Job, Promise};
use crate::common::span::Span;
use crate::pool::{Bound, Task, Ticket, is_shut_down};
use crate::raw::{Counted, Monitor, discard, unsize};
use crate::{Fault, Progress, ThreadPool};

impl ThreadPool {
    /// Calls `f` on every item, on up to [`max_threads`](Self::max_threads) threads at once. The
    /// result for the *n*th item is the job's result at index *n*.
    ///
    /// Read the results with [`Job::results`], which gives them in order as they come.
    /// [`Job::wait`] gives only the first. The job's [progress](Job::progress) counts the items.
    ///
    /// A stop, a suspension and a [`shutdown`](Self::shutdown) take effect between items. If `f`
    /// panics, no more items are begun, and the job ends in [`Fault::Panicked`].
    ///
    /// The job holds its slots until it ends, so work that is submitted later waits, whatever its
    /// priority. Give a long map a pool of its own.
    ///
    /// This call collects `items` first, so they must be finite. It blocks only while a bounded
    /// queue is full.
    ///
    /// ```
    /// let job = tercet::ThreadPool::global().map(["value", "error", "in progress"], str::len);
    /// assert_eq!(job.results().collect::<Result<Vec<_>, _>>(), Ok(vec![5, 5, 11]));
    /// assert_eq!(job.progress().steps(), (3, 3));
    /// ```
    pub fn map<I: Send + 'static, U: Send + 'static>(
        &self,
        items: impl IntoIterator<Item = I>,
        f: impl Fn(I) -> U + Send + Sync + 'static,
    ) -> Job<U> {
        let items = Vec::from_iter(items);
        let runners = items.len().min(self.max_threads());
        let shared = Shared::new(Source::Reports);
        shared.progress.set_steps(0, items.len() as u64);
        if runners == 0 {
            shared.begin();
            shared.end(Ok(()), None);
            return Job::full(shared, Ticket::NONE);
        }
        let work = Work { items: items.into_iter().enumerate(), f: Arc::new(f) };
        let map = Counted::new(Map {
            promise: Promise(Arc::clone(&shared)),
            span: Span::current(),
            state: Monitor::new(State { work: Some(work), runners: 0, fault: None }),
        });
        let ticket = self.submit_task(0, unsize!(map.clone() => dyn Task), Bound::Applies);
        for _ in 1..runners {
            self.submit_task(0, unsize!(map.clone() => dyn Task), Bound::IsWaived);
        }
        Job::full(shared, ticket)
    }
}

struct Map<I, U, F> {
    promise: Promise<U>,
    span: Span,
    state: Monitor<State<I, F>>,
}

struct State<I, F> {
    /// `None` once the job is ending.
    work: Option<Work<I, F>>,
    /// How many runners have begun, and have not left.
    runners: usize,
    /// The first fault of a runner. No item is begun after it.
    fault: Option<Fault>,
}

struct Work<I, F> {
    items: Enumerate<vec::IntoIter<I>>,
    f: Arc<F>,
}

impl<I, U, F: Fn(I) -> U> Map<I, U, F> {
    /// `None` if it is too late.
    fn join(&self) -> Option<Arc<F>> {
        self.state.with(|state, _| {
            let f = Arc::clone(&state.work.as_ref()?.f);
            state.runners += 1;
            Some(f)
        })
    }

    fn next_item(&self) -> Option<(usize, I)> {
        self.state.with_deference(|State { work, fault, .. }, _| {
            work.as_mut().filter(|_| fault.is_none())?.items.next()
        })
    }

    fn map_items(&self, f: &F) -> Result<(), Fault> {
        let progress = self.promise.progress();
        while let Some((index, item)) = self.next_item() {
            progress.checkpoint()?;
            if is_shut_down() {
                return Err(Fault::Abandoned);
            }
            let result = f(item);
            progress.advance(1);
            self.promise.report_at(index, result)?;
        }
        Ok(())
    }

    fn leave(&self, outcome: Result<(), Fault>) {
        self.state.with(|state, _| {
            state.runners -= 1;
            state.fault = state.fault.take().or(outcome.err());
        });
        self.end_unless_running(Fault::Abandoned);
    }

    /// `reason` is the job's fault if items are left, and no runner has a fault of its own.
    fn end_unless_running(&self, reason: Fault) {
        let last = self.state.with(|State { work, runners, fault }, _| {
            Some((work.take_if(|_| *runners == 0)?, fault.take()))
        });
        let Some((Work { items, f }, fault)) = last else { return };
        let fault = fault.or((items.len() > 0).then_some(reason));
        items.for_each(discard);
        discard(f);
        self.promise.0.end(fault.map_or(Ok(()), Err), None);
        // Runners that a suspension holds must not outlast the job.
        self.promise.progress().resume();
    }
}

impl<I: Send, U: Send, F: Fn(I) -> U + Send + Sync> Task for Map<I, U, F> {
    fn run(&self) -> Option<Progress> {
        let shared = &self.promise.0;
        match shared.begin() {
            Beginning::Hold => return Some(shared.progress.clone()),
            Beginning::Drop => self.abandon(Fault::Stopped),
            Beginning::Run => {
                let f = self.join()?;
                self.leave(
                    Fault::catch(|| self.span.in_scope(move || self.map_items(&f))).flatten(),
                );
            }
        }
        None
    }

    /// The runners that have begun do this one's share.
    fn abandon(&self, fault: Fault) {
        self.end_unless_running(fault);
    }
}
