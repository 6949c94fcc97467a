//! Options for a new runnable.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::engine::{Engine, Pacing, RetryIf, Starter};
use super::input::Input;
use super::{InputRunnable, Routine, Runnable, passes};
use crate::common::timer::{Clock, RetryDelays};
use crate::pool::ThreadPool;
use crate::{AsyncValue, Error, Executor, Fault, Progress, VirtualClock};

/// Sets the options of a [`Runnable`], from [`Runnable::builder`].
///
/// Debounces and retry delays hold no thread: a timer hands the pass to the executor. So
/// [`Inline`](crate::Inline) runs a delayed pass on one of the kit's timer threads.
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
    pacing: Pacing,
    retry_if: RetryIf<E>,
    refresh: Option<Duration>,
}

impl<T, E, P> RunnableBuilder<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    pub(super) fn new(value: AsyncValue<T, E, P>) -> Self {
        let pacing = Pacing {
            clock: Clock::Real,
            debounce: Duration::ZERO,
            max_wait: Duration::MAX,
            retries: 0,
            retry_delays: RetryDelays::new(Duration::ZERO),
        };
        Self { value, executor: None, pacing, retry_if: Box::new(|_| true), refresh: None }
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

    /// Lets steady requests put a pass off, or cut it short, for no longer than `limit`. Without
    /// it, a value shows no result until the requests pause.
    ///
    /// The time counts from the oldest request that no pass has answered. Once it is up, a debounce
    /// ends, and a pass runs to its end whatever requests arrive. A real stop still reaches it.
    ///
    /// If requests did arrive, the pass's result is out of date. The request after that pass shows
    /// it to waiters, listeners and derived values, and then puts the value in progress again, where
    /// readers find it as the [`last_value`](crate::Snapshot::last_value). If no further request
    /// comes, it is dropped. So a wait that follows the last request gets that request's result.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tercet::{AsyncValue, Inline, Progress, Runnable, VirtualClock};
    ///
    /// let (ms, clock) = (Duration::from_millis, VirtualClock::new());
    /// let preview = Runnable::builder(AsyncValue::new(0))
    ///     .debounce(ms(200))
    ///     .max_wait(ms(1000))
    ///     .clock(&clock)
    ///     .executor(Inline)
    ///     .build_with_input(0, Progress::default, |&keys, _| Ok(keys));
    /// for keys in 1..=15 {
    ///     preview.set_input(keys);
    ///     clock.advance(ms(100));
    /// }
    /// assert_eq!(preview.value().read().last_value(), Some(&10));
    /// ```
    pub fn max_wait(mut self, limit: Duration) -> Self {
        self.pacing.max_wait = limit;
        self
    }

    /// After an error, tries up to `retries` more times: first after `delay`, which then doubles.
    ///
    /// Only the last error is shown. A panic is not retried, and a stop or a new request ends the
    /// retries at once.
    pub fn retry(mut self, retries: u32, delay: Duration) -> Self {
        (self.pacing.retries, self.pacing.retry_delays.first) = (retries, delay);
        self
    }

    /// The longest delay between retries. By default there is no limit.
    pub fn max_retry_delay(mut self, limit: Duration) -> Self {
        self.pacing.retry_delays.longest = limit;
        self
    }

    /// Shortens each delay between retries by a random part of it, up to `share`. This keeps many
    /// clients that failed together from retrying together.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tercet::{AsyncValue, Inline, Progress, Runnable, VirtualClock};
    ///
    /// let clock = VirtualClock::new();
    /// let call = Runnable::builder(AsyncValue::new(()))
    ///     .retry(1, Duration::from_secs(10))
    ///     .retry_jitter(0.5)
    ///     .clock(&clock)
    ///     .executor(Inline)
    ///     .build(Progress::default, |_| Err("busy".into()));
    /// call.run();
    /// clock.block_on(call.value());
    /// assert!((5..=10).contains(&clock.now().as_secs()));
    /// ```
    ///
    /// # Panics
    ///
    /// If `share` is not in `0.0..=1.0`.
    #[track_caller]
    pub fn retry_jitter(mut self, share: f64) -> Self {
        assert!((0.0..=1.0).contains(&share), "the jitter must be from 0.0 to 1.0, not {share}");
        self.pacing.retry_delays.jitter = share;
        self
    }

    /// Retries only the errors that `is_transient` accepts. By default that is all of them.
    pub fn retry_if(mut self, is_transient: impl FnMut(&E) -> bool + Send + 'static) -> Self {
        self.retry_if = Box::new(is_transient);
        self
    }

    /// Runs again whenever `interval` has passed since the last run ended, however it ended.
    ///
    /// The first run is yours to ask for. A refresh skips the debounce, and never interrupts a pass.
    /// Refreshing ends when the last clone of the runnable is dropped.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tercet::{AsyncValue, Inline, Progress, Runnable, VirtualClock};
    ///
    /// let (minute, clock, mut fetches) = (Duration::from_secs(60), VirtualClock::new(), 1..);
    /// let token = Runnable::builder(AsyncValue::new(0))
    ///     .refresh_every(minute)
    ///     .clock(&clock)
    ///     .executor(Inline)
    ///     .build(Progress::default, move |_| Ok(fetches.next().unwrap()));
    /// token.run();
    /// clock.advance(minute);
    /// assert_eq!(token.value().read().value(), Some(&2));
    /// ```
    ///
    /// # Panics
    ///
    /// If `interval` is zero.
    #[track_caller]
    pub fn refresh_every(mut self, interval: Duration) -> Self {
        assert!(!interval.is_zero(), "the interval between refreshes must be more than zero");
        self.refresh = Some(interval);
        self
    }

    /// Times debounces, retries and refreshes by `clock`, for a test. [`VirtualClock`] has an example.
    pub fn clock(mut self, clock: &VirtualClock) -> Self {
        self.pacing.clock = clock.into();
        self
    }

    /// Makes a runnable of two closures, as [`Runnable::new`] does.
    pub fn build(
        mut self,
        progress: impl Fn() -> P + Send + Sync + 'static,
        work: impl FnMut(&P) -> Result<T, E> + Send + 'static,
    ) -> Runnable<T, E, P> {
        let executor = self.executor.take().unwrap_or_else(|| Arc::new(ThreadPool::global()));
        self.assemble(progress, passes::on_executor(executor, work))
    }

    /// Makes a runnable that owns its input, as [`InputRunnable::new`] does.
    pub fn build_with_input<I: Send + Sync + 'static>(
        self,
        input: I,
        progress: impl Fn() -> P + Send + Sync + 'static,
        mut work: impl FnMut(&I, &P) -> Result<T, E> + Send + 'static,
    ) -> InputRunnable<I, T, E, P> {
        let input = Input::new(input);
        let newest = input.clone();
        let runnable = self.build(progress, move |progress| work(&newest.get(), progress));
        InputRunnable { input, runnable }
    }

    /// Makes a runnable whose work is async, and the future that does its passes. Spawn that future
    /// on any runtime. It takes the place of the [`executor`](Self::executor).
    ///
    /// A stop or a newer request drops `work` at its next `.await`. The future ends once the
    /// runnable has been dropped and its last run has ended. If you drop it sooner, every run ends
    /// in [`Fault::Abandoned`]. It is `Send` if `work` and the futures of `work` are.
    ///
    /// ```
    /// use tercet::{AsyncValue, Progress, Runnable};
    ///
    /// # async fn fetch_token() -> Result<u32, tercet::Error> { Ok(7) }
    /// # #[tokio::main] async fn main() {
    /// let (token, passes) = Runnable::builder(AsyncValue::new(0))
    ///     .build_async(|| Progress::new("Signing in"), async |_| fetch_token().await);
    /// tokio::spawn(passes);
    /// token.run();
    /// assert_eq!(token.value().await.value(), Some(&7));
    /// # }
    /// ```
    #[must_use = "no pass runs unless the future is polled"]
    pub fn build_async(
        self,
        progress: impl Fn() -> P + Send + Sync + 'static,
        mut work: impl AsyncFnMut(&P) -> Result<T, E>,
    ) -> (Runnable<T, E, P>, impl Future<Output = ()>) {
        let (start, mut shifts) = passes::on_future();
        let passes = async move {
            while let Some(run) = shifts.next_pass().await {
                shifts.carry_out(&run, async { work(run.completion.progress()).await }).await;
            }
        };
        (self.assemble(progress, start), passes)
    }

    /// As [`build_async`](Self::build_async), for a runnable that owns its input.
    ///
    /// ```
    /// use tercet::{AsyncValue, Progress, Runnable};
    ///
    /// # async fn look_up(query: &str) -> Result<usize, tercet::Error> { Ok(query.len()) }
    /// # #[tokio::main] async fn main() {
    /// let (hits, passes) = Runnable::builder(AsyncValue::new(0)).build_async_with_input(
    ///     String::new(),
    ///     Progress::default,
    ///     async |query, _| look_up(query).await,
    /// );
    /// tokio::spawn(passes);
    /// hits.set_input("te".into());
    /// hits.set_input("tercet".into());
    /// assert_eq!(hits.value().await.value(), Some(&6));
    /// # }
    /// ```
    #[must_use = "no pass runs unless the future is polled"]
    pub fn build_async_with_input<I: Send + Sync + 'static>(
        self,
        input: I,
        progress: impl Fn() -> P + Send + Sync + 'static,
        mut work: impl AsyncFnMut(&I, &P) -> Result<T, E>,
    ) -> (InputRunnable<I, T, E, P>, impl Future<Output = ()>) {
        let (input, (start, mut shifts)) = (Input::new(input), passes::on_future());
        let newest = input.clone();
        let passes = async move {
            while let Some(run) = shifts.next_pass().await {
                let pass = async { work(&newest.get(), run.completion.progress()).await };
                shifts.carry_out(&run, pass).await;
            }
        };
        (InputRunnable { input, runnable: self.assemble(progress, start) }, passes)
    }

    /// Makes a runnable of a [`Routine`]. Keep a clone of the `Arc` to change its inputs.
    pub fn build_from(
        self,
        routine: Arc<impl Routine<T, E, P> + Send + Sync + ?Sized + 'static>,
    ) -> Runnable<T, E, P> {
        let for_progress = Arc::clone(&routine);
        self.build(move || for_progress.progress(), move |progress| routine.run(progress))
    }

    fn assemble(
        self,
        progress: impl Fn() -> P + Send + Sync + 'static,
        start: Starter<T, E, P>,
    ) -> Runnable<T, E, P> {
        let Self { value, pacing, retry_if, refresh, .. } = self;
        Runnable(Arc::new_cyclic(|parts| {
            let refresher = refresh.map(|interval| super::refresher(parts.clone(), interval));
            let engine = Engine::new(pacing, retry_if, Box::new(progress), start, refresher);
            super::Parts { value, engine }
        }))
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
