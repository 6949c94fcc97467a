//! A runnable that owns its input.

use std::sync::Arc;
use std::{fmt, mem};

use super::Runnable;
use crate::raw::discard;
use crate::shim::Mutex;
use crate::{AsyncValue, Error, Fault, Progress};

/// A [`Runnable`] that keeps the input of its work, and runs again when that is replaced.
///
/// ```
/// use tercet::{AsyncValue, InputRunnable, Progress};
///
/// let shout = InputRunnable::new(AsyncValue::new(String::new()), "", Progress::default, |text, _| {
///     Ok(text.to_uppercase())
/// });
/// shout.set_input("h");
/// shout.set_input("hi");
/// assert_eq!(shout.value().wait().value().unwrap(), "HI");
/// ```
pub struct InputRunnable<I, T, E = Error, P = Progress> {
    pub(super) input: Input<I>,
    pub(super) runnable: Runnable<T, E, P>,
}

/// The newest input. Clones are one slot.
pub(super) struct Input<I>(Arc<Mutex<Arc<I>>>);

impl<I> Input<I> {
    pub(super) fn new(input: I) -> Self {
        Self(Arc::new(Mutex::new(Arc::new(input))))
    }

    pub(super) fn get(&self) -> Arc<I> {
        Arc::clone(&self.0.lock())
    }
}

impl<I> Clone for Input<I> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<I, T, E, P> InputRunnable<I, T, E, P>
where
    I: Send + Sync + 'static,
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    /// As [`Runnable::new`], and each pass gets the newest input. For options, use
    /// [`RunnableBuilder::build_with_input`](super::RunnableBuilder::build_with_input).
    pub fn new(
        value: AsyncValue<T, E, P>,
        input: I,
        progress: impl Fn() -> P + Send + Sync + 'static,
        work: impl FnMut(&I, &P) -> Result<T, E> + Send + 'static,
    ) -> Self {
        Runnable::builder(value).build_with_input(input, progress, work)
    }

    /// Replaces the input, and asks for a pass.
    pub fn set_input(&self, input: I) {
        let input = Arc::new(input);
        let old = mem::replace(&mut *self.input.0.lock(), input);
        discard(old);
        self.run();
    }

    /// Asks for a pass with the same input, as [`Runnable::run`] does.
    pub fn run(&self) {
        self.runnable.run();
    }
}

impl<I, T, E, P> InputRunnable<I, T, E, P> {
    /// The newest input.
    pub fn input(&self) -> Arc<I> {
        self.input.get()
    }

    /// The value that the passes write to.
    pub fn value(&self) -> &AsyncValue<T, E, P> {
        self.runnable.value()
    }

    /// The same runnable, for code that does not care about the input.
    pub fn runnable(&self) -> &Runnable<T, E, P> {
        &self.runnable
    }
}

impl<I, T, E, P> Clone for InputRunnable<I, T, E, P> {
    fn clone(&self) -> Self {
        Self { input: self.input.clone(), runnable: self.runnable.clone() }
    }
}

// The input is replaced whole or not at all.
impl<I, T, E, P> std::panic::UnwindSafe for InputRunnable<I, T, E, P> {}
impl<I, T, E, P> std::panic::RefUnwindSafe for InputRunnable<I, T, E, P> {}

impl<I, T, E, P> fmt::Debug for InputRunnable<I, T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InputRunnable").finish_non_exhaustive()
    }
}
