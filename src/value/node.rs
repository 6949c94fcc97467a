//! One immutable state of a value.

use std::ops::Deref;
use std::sync::Arc;

use crate::Progress;
use crate::common::lending::Trail;
use crate::raw::Counted;

pub(super) struct Node<T, E, P> {
    pub(super) version: u64,
    pub(super) body: Body<T, E, P>,
}

/// The newest good value. It is always a `Body::Value`, so nodes never form a chain.
type Last<T, E, P> = Option<Counted<Node<T, E, P>>>;

/// `Value` is not first, because the compiler takes a tag of zero for the rare case.
pub(super) enum Body<T, E, P> {
    Error(E, Last<T, E, P>),
    Value(T),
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

/// One run, as its value, its guard and the values derived from it share it.
pub(super) struct Run<P>(Arc<RunParts<P>>);

pub(super) struct RunParts<P> {
    pub(super) progress: P,
    /// The `Progress` inside `progress`, taken out once so that no lock covers the user's `AsRef`.
    pub(super) control: Progress,
    /// Leads a pool's worker that waits for the run to its work.
    pub(super) trail: Arc<Trail>,
}

impl<P: AsRef<Progress>> Run<P> {
    pub(super) fn new(progress: P) -> Self {
        Self::on_trail(progress, Arc::new(Trail::new()))
    }

    pub(super) fn on_trail(progress: P, trail: Arc<Trail>) -> Self {
        Self(Arc::new(RunParts { control: progress.as_ref().clone(), progress, trail }))
    }
}

impl<P> Run<P> {
    /// Tells runs apart for as long as they are alive.
    pub(super) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

impl<P> Deref for Run<P> {
    type Target = RunParts<P>;

    #[inline]
    fn deref(&self) -> &RunParts<P> {
        &self.0
    }
}

impl<P> Clone for Run<P> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}
