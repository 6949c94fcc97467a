//! Starting and stopping a value's runs.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use super::node::{Body, Run};
use super::shared::Shared;
use super::starting;
use super::update::Tries;
use super::write::When;
use super::{AsyncValue, Completion, Snapshot};
use crate::common::lending::Trail;
use crate::common::span;
use crate::pool::ThreadPool;
use crate::raw::discard;
use crate::{AlreadyRunning, Executor, Fault, Progress, Violation};

impl<T, E: From<Fault>, P: AsRef<Progress>> AsyncValue<T, E, P> {
    /// Begins a run that the caller carries out, and ends through the guard. Like every write, it
    /// calls the listeners before it returns.
    ///
    /// # Errors
    ///
    /// If a run is in progress. Of racing callers, exactly one wins.
    pub fn start(&self, progress: P) -> Result<Completion<T, E, P>, AlreadyRunning> {
        self.begin(Run::new(progress), When::NotRunning).ok_or_else(|| {
            self.shared.report(Violation::AlreadyInProgress);
            AlreadyRunning
        })
    }

    /// Begins a run if none is in progress and `condition` holds for the state, in one atomic step.
    ///
    /// This is how to load something once. With a [`read`](Self::read) and then a
    /// [`start`](Self::start), a whole run can pass between the two, and the work is done again.
    ///
    /// `condition` sees only values and errors. It runs with no lock held, and again whenever
    /// another write gets in first. If it panics, nothing changes. A refusal is no [`Violation`].
    ///
    /// ```
    /// use tercet::{AsyncValue, Progress};
    ///
    /// let token = AsyncValue::empty();
    /// for fetched in ["first", "second"] {
    ///     if let Some(run) = token.start_if(Progress::default(), |state| state.value().is_none()) {
    ///         run.complete(Ok(fetched));
    ///     }
    ///     assert_eq!(token.wait().value(), Some(&"first"));
    /// }
    /// ```
    #[must_use = "dropping a completion ends its run with an error"]
    pub fn start_if(
        &self,
        progress: P,
        mut condition: impl FnMut(&Snapshot<T, E, P>) -> bool,
    ) -> Option<Completion<T, E, P>> {
        let (run, mut tries) = (Run::new(progress), Tries::new(&self.shared));
        loop {
            let version = self.settled().filter(&mut condition)?.version();
            if let Some(completion) = self.begin(run.clone(), When::VersionIs(version)) {
                return Some(completion);
            }
            tries.lost();
        }
    }

    /// Begins a run, whatever the state. A run in progress is superseded: it is asked to stop, it can
    /// never write, and its waiters wait for the new one.
    pub fn restart(&self, progress: P) -> Completion<T, E, P> {
        self.restart_on_trail(progress, Arc::new(Trail::new()))
    }

    /// As [`restart`](Self::restart), for work that is submitted on `trail`.
    pub(super) fn restart_on_trail(&self, progress: P, trail: Arc<Trail>) -> Completion<T, E, P> {
        let run = Run::on_trail(progress, trail);
        self.begin(run, When::Always).expect("an unconditional change applies")
    }

    fn begin(&self, run: Run<P>, when: When) -> Option<Completion<T, E, P>> {
        let body = Body::InProgress(run.clone(), None);
        let change = Shared::commit(&self.shared, body, when, |_| ()).map_err(discard).ok()?;
        // The guard comes first, so that a policy's panic cannot leave the run without an end.
        let address = run.address();
        let completion = Completion::new(&self.shared, run, change.version);
        if change.has_followers() {
            starting::while_announcing(address, || self.shared.announce(change));
        }
        Some(completion)
    }

    /// Begins a run, and returns the future that carries it out. Spawn that on any runtime.
    ///
    /// A stop request drops `work` at its next `.await`, and the run ends in [`Fault::Stopped`]. A
    /// panic in `work`, or dropping the future, ends it in a fault too. The future is `Send` if
    /// the value and `work` are.
    ///
    /// Write `work` as an async closure, `async |_| fetch().await`. For `|_| fetch()` the compiler
    /// says that `AsyncFnOnce` "is not general enough", unless the parameter's type is written out.
    ///
    /// ```
    /// use tercet::{AsyncValue, Progress};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), tercet::Error> {
    /// let value = AsyncValue::new(0);
    /// tokio::spawn(value.run_future(Progress::new("Fetching"), async |progress| {
    ///     progress.checkpoint_async().await?;
    ///     Ok(7)
    /// })?);
    /// assert_eq!(value.wait_async().await.value(), Some(&7));
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If a run is in progress.
    pub fn run_future<W>(
        &self,
        progress: P,
        work: W,
    ) -> Result<impl Future<Output = ()> + use<T, E, P, W>, AlreadyRunning>
    where
        W: AsyncFnOnce(&P) -> Result<T, E>,
    {
        Ok(self.start(progress)?.run_future(work))
    }
}

impl<T, E, P> AsyncValue<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    /// Begins a run on the [global pool](ThreadPool::global), and returns. It blocks only if that
    /// pool has been given a queue limit, and is full.
    ///
    /// If `work` panics or is never run, the run ends in a [`Fault`]. Stopping is up to `work`, which
    /// is called even if the stop came first: it should call [`Progress::checkpoint`] now and then.
    ///
    /// # Errors
    ///
    /// If a run is in progress. `work` is then dropped.
    pub fn run(
        &self,
        progress: P,
        work: impl FnOnce(&P) -> Result<T, E> + Send + 'static,
    ) -> Result<(), AlreadyRunning> {
        self.run_on(ThreadPool::global(), progress, work)
    }

    /// As [`run`](Self::run), but a run in progress is superseded, as by [`restart`](Self::restart).
    ///
    /// The old work may still be stopping when the new begins. A [`Runnable`](crate::Runnable)'s
    /// passes never overlap.
    pub fn rerun(&self, progress: P, work: impl FnOnce(&P) -> Result<T, E> + Send + 'static) {
        self.rerun_on(ThreadPool::global(), progress, work);
    }

    /// As [`run`](Self::run), on `executor`. It blocks only if the executor does.
    ///
    /// # Errors
    ///
    /// If a run is in progress. `work` is then dropped.
    pub fn run_on(
        &self,
        executor: &(impl Executor + ?Sized),
        progress: P,
        work: impl FnOnce(&P) -> Result<T, E> + Send + 'static,
    ) -> Result<(), AlreadyRunning> {
        self.start(progress).map(|completion| completion.run_on(executor, work))
    }

    /// As [`rerun`](Self::rerun), on `executor`.
    pub fn rerun_on(
        &self,
        executor: &(impl Executor + ?Sized),
        progress: P,
        work: impl FnOnce(&P) -> Result<T, E> + Send + 'static,
    ) {
        self.restart(progress).run_on(executor, work);
    }
}

/// Handing a run that has already begun to its work.
impl<T, E: From<Fault>, P> Completion<T, E, P> {
    /// Carries this run out on `executor`, as [`AsyncValue::run_on`] does. It blocks only if the
    /// executor does.
    ///
    /// ```
    /// use tercet::{AsyncValue, Progress, ThreadPool};
    ///
    /// let (answer, completion) = AsyncValue::pending(Progress::new("Thinking"));
    /// completion.run_on(ThreadPool::global(), |_| Ok(42));
    /// assert_eq!(answer.wait().value(), Some(&42));
    /// ```
    pub fn run_on(
        self,
        executor: &(impl Executor + ?Sized),
        work: impl FnOnce(&P) -> Result<T, E> + Send + 'static,
    ) where
        T: Send + Sync + 'static,
        E: Send + Sync + 'static,
        P: Send + Sync + 'static,
    {
        let completion = self.quiet();
        let trail = Arc::clone(completion.trail());
        let work = Box::new(span::carry(move || {
            let outcome = Fault::catch(|| work(completion.progress()));
            completion.finish(outcome);
        }));
        trail.submit(work, |work| executor.execute(work));
    }

    /// The future that carries this run out. It stops, panics and is dropped as the future of
    /// [`AsyncValue::run_future`] is.
    pub fn run_future<W>(self, work: W) -> impl Future<Output = ()> + use<T, E, P, W>
    where
        W: AsyncFnOnce(&P) -> Result<T, E>,
    {
        let completion = self.quiet();
        span::instrument(async move {
            let outcome = {
                let work = async { work(completion.progress()).await };
                let mut work = pin!(completion.control().unless_stopped(work));
                poll_fn(|context| {
                    Fault::catch(|| work.as_mut().poll(context))
                        .unwrap_or_else(|fault| Poll::Ready(Err(fault)))
                })
                .await
            };
            completion.finish(outcome);
        })
    }
}

impl<T, E, P> AsyncValue<T, E, P> {
    /// Asks the run in progress to stop, and returns whether there was one. It does not block.
    pub fn request_stop(&self) -> bool {
        self.shared.cell.read().run().map(|run| run.control.request_stop()).is_some()
    }
}
