//! Options for a new runnable.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::engine::{Engine, Pacing, Worker};
use super::{InputRunnable, Routine, Runnable};
use crate::pool::ThreadPool;
use crate::{AsyncValue, Error, Executor, Fault, Progress};

/// Sets the options of a [`Runnable`], from [`Runnable::builder`].
///
/// Debounces and retry delays hold no thread: a timer hands the pass to the executor. So
/// [`Inline`](crate::Inline) would run a delayed pass on the kit's timer thread.
///
/// ```
/// use std::time::Duration;
/// use tercet::{AsyncValue, Progress, Runnable};
///
/// let mut replies = [Err("busy".into()), Ok("hello")].into_iter();
/// let greeting = Runnable::builder(AsyncValue::new(""))
///     .debounce(Duration::from_millis(5))
///     .retry(3, Duration::from_millis(1))
///     .build(|| Progress::new("Calling"), move |_| replies.next().unwrap());
/// greeting.run();
/// assert_eq!(greeting.value().wait().value(), Some(&"hello"));
/// ```
#[must_use = "finish with one of the `build` methods"]
pub struct RunnableBuilder<T, E = Error, P = Progress> {
    value: AsyncValue<T, E, P>,
    executor: Option<Arc<dyn Executor + Send + Sync>>,
    pacing: Pacing<E>,
}

impl<T, E, P> RunnableBuilder<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    pub(super) fn new(value: AsyncValue<T, E, P>) -> Self {
        let pacing = Pacing {
            debounce: Duration::ZERO,
            retries: 0,
            first_retry_delay: Duration::ZERO,
            max_retry_delay: Duration::MAX,
            retry_if: Box::new(|_| true),
        };
        Self { value, executor: None, pacing }
    }

    /// Where the passes run, in place of the global pool.
    pub fn executor(mut self, executor: impl Executor + Send + Sync + 'static) -> Self {
        self.executor = Some(Arc::new(executor));
        self
    }

    /// Begins a pass only once `quiet` has gone by with no newer request. The value is in progress
    /// meanwhile.
    pub fn debounce(mut self, quiet: Duration) -> Self {
        self.pacing.debounce = quiet;
        self
    }

    /// After an error, tries up to `retries` more times: first after `delay`, which then doubles.
    ///
    /// Only the last error is shown. A panic is not retried, and a stop or a new request ends the
    /// retries at once.
    pub fn retry(mut self, retries: u32, delay: Duration) -> Self {
        (self.pacing.retries, self.pacing.first_retry_delay) = (retries, delay);
        self
    }

    /// The longest delay between retries. By default there is no limit.
    pub fn max_retry_delay(mut self, limit: Duration) -> Self {
        self.pacing.max_retry_delay = limit;
        self
    }

    /// Retries only the errors that `is_transient` accepts. By default that is all of them.
    pub fn retry_if(mut self, is_transient: impl FnMut(&E) -> bool + Send + 'static) -> Self {
        self.pacing.retry_if = Box::new(is_transient);
        self
    }

    /// Makes a runnable of two closures, as [`Runnable::new`] does.
    pub fn build(
        self,
        progress: impl Fn() -> P + Send + Sync + 'static,
        work: impl FnMut(&P) -> Result<T, E> + Send + 'static,
    ) -> Runnable<T, E, P> {
        let executor = self.executor.unwrap_or_else(|| Arc::new(ThreadPool::global()));
        let worker = Worker { work: Box::new(work), pacing: self.pacing };
        Runnable { value: self.value, engine: Engine::new(executor, Box::new(progress), worker) }
    }

    /// Makes a runnable that owns its input, as [`InputRunnable::new`] does.
    pub fn build_with_input<I: Send + Sync + 'static>(
        self,
        input: I,
        progress: impl Fn() -> P + Send + Sync + 'static,
        work: impl FnMut(&I, &P) -> Result<T, E> + Send + 'static,
    ) -> InputRunnable<I, T, E, P> {
        InputRunnable::build(self, input, progress, work)
    }

    /// Makes a runnable of a [`Routine`]. Keep a clone of the `Arc` to change its inputs.
    pub fn build_from(
        self,
        routine: Arc<impl Routine<T, E, P> + Send + Sync + ?Sized + 'static>,
    ) -> Runnable<T, E, P> {
        let for_progress = Arc::clone(&routine);
        self.build(move || for_progress.progress(), move |progress| routine.run(progress))
    }
}

impl<T, E, P> fmt::Debug for RunnableBuilder<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunnableBuilder")
            .field("debounce", &self.pacing.debounce)
            .field("retries", &self.pacing.retries)
            .finish_non_exhaustive()
    }
}
