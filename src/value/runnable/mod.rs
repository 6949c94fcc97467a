//! A value with the work that computes it, which can be run again at any time.

mod builder;
mod engine;
mod input;
mod passes;

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

pub use builder::RunnableBuilder;
pub use input::InputRunnable;

use super::AsyncValue;
use crate::common::drive;
use crate::{Error, Fault, Progress};
use engine::{Cause, Engine, Refresher};

/// An [`AsyncValue`] with the work that computes it. Call [`run`](Self::run) whenever an input changes.
///
/// One call of the work is a *pass*. Passes never overlap. `run` asks the pass in progress to stop,
/// so a burst of calls costs only one more pass. The value ends with the result of a pass that began
/// after the last call. Other work on the executor gets a turn between two passes.
///
/// Wait for it and stop it through its [`value`](Self::value). Clones share one runnable, which
/// counts as a handle of that value. So dropping it stops a pass only if no other handle is left.
///
/// ```
/// use std::sync::{Arc, Mutex};
/// use tercet::{AsyncValue, Progress, Runnable};
///
/// let text = Arc::new(Mutex::new(String::new()));
/// let input = Arc::clone(&text);
/// let words = Runnable::new(AsyncValue::new(0), || Progress::new("Counting"), move |_| {
///     Ok(input.lock().unwrap().split_whitespace().count())
/// });
/// for word in ["one ", "two ", "three"] {
///     text.lock().unwrap().push_str(word);
///     words.run();
/// }
/// assert_eq!(words.value().wait().value(), Some(&3));
/// ```
///
/// [`InputRunnable`] keeps the input for you, and [`Routine`] is the same for a type of your own.
pub struct Runnable<T, E = Error, P = Progress>(Arc<Parts<T, E, P>>);

/// What the clones of a runnable share. A pass holds only the engine, which is no handle of the value.
struct Parts<T, E, P> {
    value: AsyncValue<T, E, P>,
    engine: Arc<Engine<T, E, P>>,
}

impl<T, E, P> Runnable<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    /// Runs `work` on the global pool, with a new progress from `progress` for each request.
    /// Nothing runs until [`run`](Self::run).
    pub fn new(
        value: AsyncValue<T, E, P>,
        progress: impl Fn() -> P + Send + Sync + 'static,
        work: impl FnMut(&P) -> Result<T, E> + Send + 'static,
    ) -> Self {
        Self::builder(value).build(progress, work)
    }

    /// Chooses an executor, a debounce, retries or async work first.
    pub fn builder(value: AsyncValue<T, E, P>) -> RunnableBuilder<T, E, P> {
        RunnableBuilder::new(value)
    }

    /// Asks for a pass, and returns with the value in progress. It blocks only if the executor does.
    ///
    /// A pass in progress is asked to stop, which it can tell from a real stop by
    /// [`Progress::is_rerun_requested`], and its result is never shown. A real stop, through
    /// [`AsyncValue::request_stop`], also calls off a pass that has not begun.
    /// [`max_wait`](RunnableBuilder::max_wait) limits how long requests can keep results from showing.
    pub fn run(&self) {
        let Parts { value, engine } = &*self.0;
        engine.request(value, Cause::Caller);
    }
}

/// Plans a request `interval` after a run, which does not keep the runnable alive.
fn refresher<T, E, P>(parts: Weak<Parts<T, E, P>>, interval: Duration) -> Refresher
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    Box::new(move |ended, wanted| {
        let parts = parts.clone();
        let Some(clock) = parts.upgrade().map(|parts| parts.engine.pacing.clock.clone()) else {
            return;
        };
        let pause = clock.sleep_until(ended.saturating_add(interval));
        drive::spawn(clock, async move {
            if wanted.unless_stopped(pause).await == Ok(Ok(()))
                && let Some(parts) = parts.upgrade()
            {
                parts.engine.request(&parts.value, Cause::Refresh);
            }
        });
    })
}

impl<T, E, P> Runnable<T, E, P> {
    /// The value that the passes write to.
    pub fn value(&self) -> &AsyncValue<T, E, P> {
        &self.0.value
    }
}

impl<T, E, P> Clone for Runnable<T, E, P> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

// A panic in a pass is caught there, and becomes its outcome.
impl<T, E, P> std::panic::UnwindSafe for Runnable<T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for Runnable<T, E, P> {}

impl<T, E, P> fmt::Debug for Runnable<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runnable").finish_non_exhaustive()
    }
}

/// The work of a [`Runnable`], as a type of your own.
///
/// ```
/// use std::sync::Arc;
/// use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
/// use tercet::{AsyncValue, Error, Progress, Routine, Runnable};
///
/// struct Square(AtomicU32);
///
/// impl Routine<u32> for Square {
///     fn progress(&self) -> Progress {
///         Progress::new("Squaring")
///     }
///
///     fn run(&self, _: &Progress) -> Result<u32, Error> {
///         self.0.load(Relaxed).checked_pow(2).ok_or("too large".into())
///     }
/// }
///
/// let square = Arc::new(Square(AtomicU32::new(0)));
/// let runnable = Runnable::builder(AsyncValue::new(0)).build_from(Arc::clone(&square));
/// square.0.store(9, Relaxed);
/// runnable.run();
/// assert_eq!(runnable.value().wait().value(), Some(&81));
/// ```
pub trait Routine<T, E = Error, P = Progress> {
    /// Makes the progress of one request. It is called by [`Runnable::run`], perhaps during a pass.
    fn progress(&self) -> P;

    /// Does one pass. Passes never overlap.
    fn run(&self, progress: &P) -> Result<T, E>;
}
