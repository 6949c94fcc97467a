//! The semaphore's futures.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use super::closed::refuse_closed;
use super::permit::Source;
use super::semaphore::check_request;
use super::{Closed, Permit};
use crate::raw::{Place, cooperate};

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

    /// Gives an error if the semaphore is [closed](super::Semaphore::close), where this future
    /// would panic. The request keeps its place in the queue, and can be dropped at any time.
    ///
    /// ```
    /// use tercet::{Closed, Semaphore};
    ///
    /// async fn handle(limit: &Semaphore) -> Result<&'static str, Closed> {
    ///     let _permit = limit.acquire_async(1).or_closed().await?;
    ///     Ok("served")
    /// }
    ///
    /// # futures_lite::future::block_on(async {
    /// let limit = Semaphore::new(8);
    /// assert_eq!(handle(&limit).await, Ok("served"));
    /// limit.close();
    /// assert_eq!(handle(&limit).await, Err(Closed));
    /// # });
    /// ```
    #[inline]
    pub fn or_closed(self) -> OrClosed<'a> {
        OrClosed(self)
    }

    /// Ends with the semaphore, and whether the permits were taken from it.
    #[inline]
    fn poll_take(&mut self, context: &Context<'_>) -> Poll<(Source<'a>, Result<(), Closed>)> {
        let Self { source, count, place } = self;
        let semaphore = source.as_deref().expect("`Acquire` was polled after it completed");
        let mut taken = Ok(());
        if place.is_held() || !semaphore.try_take(*count) {
            taken = ready!(semaphore.poll_take(*count, place, context));
            if place.is_held() {
                semaphore.leave(place);
            }
        }
        source.take().map_or(Poll::Pending, |source| Poll::Ready((source, taken)))
    }
}

impl<'a> Future for Acquire<'a> {
    type Output = Permit<'a>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Permit<'a>> {
        let (source, taken) = ready!(cooperate(context, |context| self.poll_take(context)));
        let count = taken.map_or_else(|Closed| refuse_closed(), |()| self.count);
        Poll::Ready(Permit::new(source, count))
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

/// The future of [`Acquire::or_closed`].
#[derive(Debug)]
#[must_use = "futures do nothing unless polled"]
pub struct OrClosed<'a>(Acquire<'a>);

impl<'a> Future for OrClosed<'a> {
    type Output = Result<Permit<'a>, Closed>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let (source, taken) = ready!(cooperate(context, |context| self.0.poll_take(context)));
        Poll::Ready(taken.map(|()| Permit::new(source, self.0.count)))
    }
}
