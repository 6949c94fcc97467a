//! The semaphore's future.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::Permit;
use super::permit::Source;
use super::semaphore::check_request;
use crate::raw::Place;

/// The future of [`Semaphore::acquire_async`](super::Semaphore::acquire_async).
#[derive(Debug)]
#[must_use = "futures do nothing unless polled"]
pub struct Acquire<'a> {
    /// `None` once the permit has been handed out.
    source: Option<Source<'a>>,
    count: usize,
    place: Place,
}

impl<'a> Acquire<'a> {
    #[inline]
    #[track_caller]
    pub(super) fn new(source: Source<'a>, count: usize) -> Self {
        check_request(count);
        Self { source: Some(source), count, place: Place::NONE }
    }
}

impl<'a> Future for Acquire<'a> {
    type Output = Permit<'a>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Permit<'a>> {
        let Self { source, count, place } = self.get_mut();
        let semaphore = source.as_deref().expect("`Acquire` was polled after it completed");
        if place.is_held() || !semaphore.try_take(*count) {
            ready!(semaphore.poll_take(*count, place, context));
        }
        source.take().map_or(Poll::Pending, |source| Poll::Ready(Permit::new(source, *count)))
    }
}

impl Drop for Acquire<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.place.is_held()
            && let Some(semaphore) = &self.source
        {
            semaphore.leave(&mut self.place);
        }
    }
}
