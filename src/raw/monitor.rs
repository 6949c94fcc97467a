//! A lock that keeps wakers, which are foreign code, outside itself.

use std::task::{Context, Poll, Waker};

use super::{Place, WaitQueue, contain, discard};
use crate::shim::{Mutex, const_fn};

/// Guards a state that holds one or more [`WaitQueue`]s.
pub(crate) struct Monitor<S>(Mutex<S>);

impl<S> Monitor<S> {
    const_fn! {
        pub(crate) fn new(state: S) -> Self {
            Self(Mutex::new(state))
        }
    }

    /// Runs `critical` under the lock, then wakes whom it served. It must call no foreign code and
    /// drop no foreign value; it returns such values instead.
    #[inline]
    pub(crate) fn with<R>(&self, critical: impl FnOnce(&mut S, &mut Wakers) -> R) -> R {
        self.within(&mut Wakers::new(None), critical)
    }

    /// As [`with`](Self::with), bringing a clone of the task's waker for a queue to keep.
    #[inline]
    pub(crate) fn poll<R>(
        &self,
        context: &Context<'_>,
        critical: impl FnOnce(&mut S, &mut Wakers) -> R,
    ) -> R {
        self.within(&mut Wakers::new(Some(context.waker().clone())), critical)
    }

    /// As [`with`](Self::with), under another monitor's lock: waking waits for that one too.
    #[inline]
    pub(crate) fn within<R>(
        &self,
        wakers: &mut Wakers,
        critical: impl FnOnce(&mut S, &mut Wakers) -> R,
    ) -> R {
        critical(&mut self.0.lock(), wakers)
    }

    /// Polls for `ready` to return something, and otherwise waits in `queue` to be woken. A future
    /// that calls this calls [`leave`](Self::leave) when it is dropped.
    pub(crate) fn poll_until<R>(
        &self,
        place: &mut Place,
        context: &Context<'_>,
        queue: impl FnOnce(&mut S) -> &mut WaitQueue,
        ready: impl FnOnce(&mut S, &mut Wakers) -> Option<R>,
    ) -> Poll<R> {
        self.poll(context, |state, wakers| match ready(state, wakers) {
            Some(output) => {
                queue(state).leave(place, wakers);
                Poll::Ready(output)
            }
            None => {
                queue(state).sleep(place, wakers);
                Poll::Pending
            }
        })
    }

    /// Gives up a place in `queue`, if it is held.
    pub(crate) fn leave(&self, place: &mut Place, queue: impl FnOnce(&mut S) -> &mut WaitQueue) {
        if place.is_held() {
            self.with(|state, wakers| queue(state).leave(place, wakers));
        }
    }

    /// The unnamed future of [`poll_until`](Self::poll_until).
    pub(crate) async fn until<R>(
        &self,
        queue: fn(&mut S) -> &mut WaitQueue,
        mut ready: impl FnMut(&mut S, &mut Wakers) -> Option<R>,
    ) -> R {
        struct Waiting<'a, S> {
            monitor: &'a Monitor<S>,
            queue: fn(&mut S) -> &mut WaitQueue,
            place: Place,
        }
        impl<S> Drop for Waiting<'_, S> {
            fn drop(&mut self) {
                self.monitor.leave(&mut self.place, self.queue);
            }
        }
        let mut waiting = Waiting { monitor: self, queue, place: Place::NONE };
        std::future::poll_fn(|context| {
            self.poll_until(&mut waiting.place, context, queue, &mut ready)
        })
        .await
    }
}

/// The wakers that one critical section touches. They are woken or dropped when this is dropped.
pub(crate) struct Wakers {
    /// The polling task's waker, or the one that it displaced.
    pub(super) own: Option<Waker>,
    /// Apart from the rest, so that waking one allocates nothing.
    first: Option<Waker>,
    rest: Vec<Waker>,
    abandoned: Vec<Waker>,
}

impl Wakers {
    #[inline]
    fn new(own: Option<Waker>) -> Self {
        Self { own, first: None, rest: Vec::new(), abandoned: Vec::new() }
    }

    pub(crate) fn wake_later(&mut self, waker: Waker) {
        match self.first {
            None => self.first = Some(waker),
            Some(_) => self.rest.push(waker),
        }
    }

    pub(super) fn drop_later(&mut self, waker: Waker) {
        self.abandoned.push(waker);
    }

    #[inline(never)]
    fn finish(&mut self) {
        for waker in self.first.take().into_iter().chain(self.rest.drain(..)) {
            contain(|| waker.wake());
        }
        self.own.take().into_iter().chain(self.abandoned.drain(..)).for_each(discard);
    }
}

impl Drop for Wakers {
    #[inline]
    fn drop(&mut self) {
        if self.own.is_some() || self.first.is_some() || !self.abandoned.is_empty() {
            self.finish();
        }
    }
}
