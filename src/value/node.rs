//! One immutable state of a value.

use std::sync::Arc;

use crate::Progress;
use crate::raw::Counted;

pub(super) struct Node<T, E, P> {
    pub(super) version: u64,
    pub(super) body: Body<T, E, P>,
}

/// The newest good value. It is always a `Body::Value`, so nodes never form a chain.
type Last<T, E, P> = Option<Counted<Node<T, E, P>>>;

pub(super) enum Body<T, E, P> {
    Value(T),
    Error(E, Last<T, E, P>),
    InProgress(Run<P>, Last<T, E, P>),
}

impl<T, E, P> Body<T, E, P> {
    pub(super) fn settled(result: Result<T, E>) -> Self {
        result.map_or_else(|error| Self::Error(error, None), Self::Value)
    }

    /// Carries the newest good value over from `previous`, into a state that has none of its own.
    pub(super) fn remember(&mut self, previous: &Counted<Node<T, E, P>>) {
        if let Self::Error(_, last) | Self::InProgress(_, last) = self {
            *last = match &previous.body {
                Self::Value(_) => Some(previous.clone()),
                Self::Error(_, last) | Self::InProgress(_, last) => last.clone(),
            };
        }
    }
}

impl<T, E, P> Node<T, E, P> {
    #[inline]
    pub(super) fn run(&self) -> Option<&Run<P>> {
        match &self.body {
            Body::InProgress(run, _) => Some(run),
            _ => None,
        }
    }

    pub(super) fn last_value(&self) -> Option<&T> {
        match &self.body {
            Body::Value(value) => Some(value),
            Body::Error(_, last) | Body::InProgress(_, last) => last.as_ref()?.last_value(),
        }
    }
}

pub(super) struct Run<P> {
    pub(super) progress: Arc<P>,
    /// The `Progress` inside `progress`, taken out once so that no lock covers the user's `AsRef`.
    pub(super) control: Progress,
}

impl<P: AsRef<Progress>> Run<P> {
    pub(super) fn new(progress: P) -> Self {
        Self { control: progress.as_ref().clone(), progress: Arc::new(progress) }
    }
}

impl<P> Clone for Run<P> {
    fn clone(&self) -> Self {
        Self { progress: Arc::clone(&self.progress), control: self.control.clone() }
    }
}
