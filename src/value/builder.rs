//! Options for a new value.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::node::{Body, Run};
use super::settings::{Reporter, Settings};
use super::{AsyncValue, Completion};
use crate::{Error, ErrorPolicy, Fault, Progress};

impl<T> AsyncValue<T> {
    /// Starts in progress, and returns the guard of that run too.
    pub fn pending(progress: Progress) -> (Self, Completion<T>) {
        Self::builder().pending(progress)
    }

    /// Sets options first.
    pub fn builder() -> Builder<T> {
        Builder::new()
    }
}

/// Sets the options of an [`AsyncValue`], and then its first state.
///
/// ```
/// use tercet::{Builder, policy};
///
/// let name = Builder::<&str, String>::new().policy(policy::Panic).keep_last_value(false).value("a");
/// name.set_error("gone");
/// assert_eq!(name.read().last_value(), None);
/// ```
#[must_use = "finish with `value`, `error` or `pending`"]
pub struct Builder<T, E = Error, P = Progress> {
    settings: Option<Box<Settings>>,
    makes: PhantomData<fn(T, E, P)>,
}

impl<T, E, P> Builder<T, E, P> {
    /// The defaults: the [`Log`](crate::policy::Log) policy, and keeping the last value.
    pub fn new() -> Self {
        Self { settings: None, makes: PhantomData }
    }

    /// Who hears the value's violations.
    pub fn policy(mut self, policy: impl ErrorPolicy + Send + Sync + 'static) -> Self {
        self.settings.get_or_insert_default().reporter = Reporter(Some(Arc::new(policy)));
        self
    }

    /// Whether the newest good value stays readable during a run and after an error. Turn it off to
    /// free a large value before its successor is made.
    pub fn keep_last_value(mut self, keep: bool) -> Self {
        self.settings.get_or_insert_default().keep_last_value = keep;
        self
    }

    /// Starts as `value`.
    pub fn value(self, value: T) -> AsyncValue<T, E, P> {
        AsyncValue::from_parts(Body::Value(value), self.settings)
    }

    /// Starts as `error`.
    pub fn error(self, error: impl Into<E>) -> AsyncValue<T, E, P> {
        AsyncValue::from_parts(Body::Error(error.into(), None), self.settings)
    }

    /// Starts in progress, and returns the guard of that run too.
    pub fn pending(self, progress: P) -> (AsyncValue<T, E, P>, Completion<T, E, P>)
    where
        E: From<Fault>,
        P: AsRef<Progress>,
    {
        let run = Run::new(progress);
        let value = AsyncValue::from_parts(Body::InProgress(run.clone(), None), self.settings);
        let completion = Completion::new(&value.shared, run, 0);
        (value, completion)
    }
}

impl<T, E, P> Default for Builder<T, E, P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, E, P> fmt::Debug for Builder<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").finish_non_exhaustive()
    }
}
