//! Starting and stopping a value's runs.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use super::node::{Body, Run};
use super::shared::When;
use super::{AsyncValue, Completion};
use crate::pool::ThreadPool;
use crate::{AlreadyRunning, Executor, Fault, Progress, Violation};

impl<T, E: From<Fault>, P: AsRef<Progress>> AsyncValue<T, E, P> {
    /// Begins a run that the caller carries out, and ends through the guard.
    ///
    /// # Errors
    ///
    /// If a run is in progress. Of racing callers, exactly one wins.
    pub fn start(&self, progress: P) -> Result<Completion<T, E, P>, AlreadyRunning> {
        self.begin(progress, When::NotRunning).ok_or_else(|| {
            self.shared.report(Violation::AlreadyInProgress);
            AlreadyRunning
        })
    }

    /// Begins a run, whatever the state. A run in progress is superseded: it is asked to stop, it can
    /// never write, and its waiters wait for the new one.
    pub fn restart(&self, progress: P) -> Completion<T, E, P> {
        self.begin(progress, When::Always).expect("an unconditional change applies")
    }

    fn begin(&self, progress: P, when: When) -> Option<Completion<T, E, P>> {
        let run = Run::new(progress);
        let change = self.shared.commit(Body::InProgress(run.clone(), None), when)?;
        // The guard comes first, so that a policy's panic cannot leave the run without an end.
        let completion = Completion::new(&self.shared, run, change.version);
        self.shared.announce(change);
        Some(completion)
    }

    /// Begins a run, and returns the future that carries it out. Spawn that on any runtime.
    ///
    /// A stop request drops `work` at its next `.await`, and the run ends in [`Fault::Stopped`]. A
    /// panic in `work`, or dropping the future, ends it in a fault too.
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
        let completion = self.start(progress)?.quiet();
        Ok(async move {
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

impl<T, E, P> AsyncValue<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    /// Begins a run on the [global pool](ThreadPool::global), and returns.
    ///
    /// If `work` panics or is never run, the run ends in a [`Fault`]. Stopping is up to `work`: it
    /// should call [`Progress::checkpoint`] now and then.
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
        self.start(progress).map(|completion| carry_out(completion, executor, work))
    }

    /// As [`rerun`](Self::rerun), on `executor`.
    pub fn rerun_on(
        &self,
        executor: &(impl Executor + ?Sized),
        progress: P,
        work: impl FnOnce(&P) -> Result<T, E> + Send + 'static,
    ) {
        carry_out(self.restart(progress), executor, work);
    }
}

fn carry_out<T, E, P>(
    completion: Completion<T, E, P>,
    executor: &(impl Executor + ?Sized),
    work: impl FnOnce(&P) -> Result<T, E> + Send + 'static,
) where
    E: From<Fault>,
    Completion<T, E, P>: Send + 'static,
{
    let completion = completion.quiet();
    executor.execute(Box::new(move || {
        let outcome = Fault::catch(|| work(completion.progress()));
        completion.finish(outcome);
    }));
}

impl<T, E, P> AsyncValue<T, E, P> {
    /// Asks the run in progress to stop, and returns whether there was one. It does not block.
    pub fn request_stop(&self) -> bool {
        self.shared.cell.read().run().map(|run| run.control.request_stop()).is_some()
    }
}
