//! What a view is bound to.

use std::fmt;
use std::rc::Rc;

use crate::{AsyncValue, Error, Fault, InputRunnable, Progress, Runnable};

/// What an [`AsyncView`](super::AsyncView) shows: a value, and perhaps a way to try again.
///
/// A reference to an [`AsyncValue`] converts to this. So does one to a [`Runnable`] or an
/// [`InputRunnable`], whose errors get a Retry button that runs it again.
pub struct Source<T, E = Error, P = Progress> {
    pub(super) value: AsyncValue<T, E, P>,
    pub(super) retry: Option<Rc<dyn Fn()>>,
}

impl<T, E, P> Source<T, E, P> {
    /// Shows `value`, with a Retry button under its errors that calls `retry` on the UI thread.
    pub fn with_retry(value: &AsyncValue<T, E, P>, retry: impl Fn() + 'static) -> Self {
        Self { value: value.clone(), retry: Some(Rc::new(retry)) }
    }
}

impl<T, E, P> From<&AsyncValue<T, E, P>> for Source<T, E, P> {
    fn from(value: &AsyncValue<T, E, P>) -> Self {
        Self { value: value.clone(), retry: None }
    }
}

impl<T, E, P> From<&Runnable<T, E, P>> for Source<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    fn from(runnable: &Runnable<T, E, P>) -> Self {
        let again = runnable.clone();
        Self::with_retry(runnable.value(), move || again.run())
    }
}

impl<I, T, E, P> From<&InputRunnable<I, T, E, P>> for Source<T, E, P>
where
    T: Send + Sync + 'static,
    E: From<Fault> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    fn from(runnable: &InputRunnable<I, T, E, P>) -> Self {
        runnable.runnable().into()
    }
}

impl<T, E, P> Clone for Source<T, E, P> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), retry: self.retry.clone() }
    }
}

impl<T, E, P> fmt::Debug for Source<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("can_retry", &self.retry.is_some()).finish_non_exhaustive()
    }
}
