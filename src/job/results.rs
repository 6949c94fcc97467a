//! Taking a job's results in order, as an iterator or a stream.

use std::fmt;
use std::future::poll_fn;
use std::iter::FusedIterator;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_core::{FusedStream, Stream};

use super::Job;
use super::read::Reader;
use super::shared::Want;
use super::store::Stored;
use crate::Fault;
use crate::common::lending;
use crate::pool::block_on_work;
use crate::raw::deadline_after;

impl<T> Job<T> {
    /// An iterator that **takes** the results in the order of their indexes, and blocks for each.
    ///
    /// It waits at a gap until the gap is filled or the job ends. If the job ends in a fault, that
    /// is the last item. Several iterators share the results out between them. It runs a queued
    /// job itself when [`take`](Self::take) would.
    pub fn results(&self) -> Results<T> {
        Results(self.stream())
    }

    /// As [`results`](Self::results), on any runtime. Dropping the stream loses no result.
    pub fn stream(&self) -> ResultStream<T> {
        ResultStream { reader: Reader::new(self.clone()), has_ended: false }
    }
}

impl<T> IntoIterator for Job<T> {
    type Item = Result<T, Fault>;
    type IntoIter = Results<T>;

    fn into_iter(self) -> Results<T> {
        self.results()
    }
}

/// The iterator of [`Job::results`].
#[must_use = "iterators do nothing unless consumed"]
pub struct Results<T>(ResultStream<T>);

impl<T> Results<T> {
    /// What `next` would return, or `None` after `timeout`.
    pub fn next_timeout(&mut self, timeout: Duration) -> Option<Option<Result<T, Fault>>> {
        let item = self.next_until(deadline_after(timeout));
        self.0.reader.leave();
        item
    }

    fn next_until(&mut self, deadline: Option<Instant>) -> Option<Option<Result<T, Fault>>> {
        let ticket = self.0.reader.prepare_to_block();
        block_on_work(&ticket, poll_fn(|context| self.0.poll_item(context)), deadline)
    }
}

impl<T> Iterator for Results<T> {
    type Item = Result<T, Fault>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.reader.job.run_for_result();
        self.next_until(None).expect("a wait with no deadline does not time out")
    }
}

impl<T> FusedIterator for Results<T> {}

impl<T> fmt::Debug for Results<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Results").field(&self.0.reader).finish()
    }
}

/// The stream of [`Job::stream`].
#[must_use = "streams do nothing unless polled"]
pub struct ResultStream<T> {
    reader: Reader<T>,
    has_ended: bool,
}

impl<T> Stream for ResultStream<T> {
    type Item = Result<T, Fault>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        lending::poll_work(context, |context| self.poll_item(context))
    }
}

impl<T> ResultStream<T> {
    fn poll_item(&mut self, context: &Context<'_>) -> Poll<Option<Result<T, Fault>>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let next = ready!(self.reader.poll(context, Want::Next, |locked| {
            match locked.store.first_held() {
                Some(index) if index < locked.store.first_gap() || locked.outcome.is_some() => {
                    Some(Ok(locked.store.take(index)))
                }
                _ => Some(locked.outcome.clone()?.map(|()| None)),
            }
        }));
        self.has_ended = !matches!(next, Ok(Some(_)));
        Poll::Ready(next.transpose().map(|item| item.map(Stored::into_value)))
    }
}

impl<T> FusedStream for ResultStream<T> {
    fn is_terminated(&self) -> bool {
        self.has_ended
    }
}

impl<T> fmt::Debug for ResultStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ResultStream").field(&self.reader).finish()
    }
}
