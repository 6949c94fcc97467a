//! A lock that keeps wakers, which are foreign code, outside itself.

use std::task::{Context, Poll};

use super::{Place, WaitQueue, Wakers};
use crate::shim::{Mutex, MutexGuard, const_fn, lock_with_deference};

/// Guards a state that holds one or more [`WaitQueue`]s.
pub(crate) struct Monitor<S>(Mutex<S>);

impl<S> Monitor<S> {
    const_fn! {
        pub(crate) fn new(state: S) -> Self {
            Self(Mutex::new(state))
        }
    }

    #[inline(always)]
    pub(super) fn lock(&self) -> MutexGuard<'_, S> {
        self.0.lock()
    }

    /// Runs `critical` under the lock, then wakes whom it served. It must call no foreign code and
    /// drop no foreign value; it returns such values instead.
    #[inline(always)]
    pub(crate) fn with<R>(&self, critical: impl FnOnce(&mut S, &mut Wakers) -> R) -> R {
        Wakers::around(None, |wakers| self.within(wakers, critical))
    }

    /// As [`with`](Self::with), but if the lock is taken it stands back for a moment. The holder
    /// then gets several turns for one transfer of the cache line, which suits a busy queue.
    #[inline(always)]
    pub(crate) fn with_deference<R>(&self, critical: impl FnOnce(&mut S, &mut Wakers) -> R) -> R {
        Wakers::around(None, |wakers| critical(&mut lock_with_deference(&self.0), wakers))
    }

    /// As [`with`](Self::with), bringing a clone of the task's waker for a queue to keep.
    #[inline(always)]
    pub(crate) fn poll<R>(
        &self,
        context: &Context<'_>,
        critical: impl FnOnce(&mut S, &mut Wakers) -> R,
    ) -> R {
        let own = Some(context.waker().clone());
        Wakers::around(own, |wakers| self.within(wakers, critical))
    }

    /// As [`with`](Self::with), under another monitor's lock: waking waits for that one too.
    #[inline(always)]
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

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;

    #[test]
    fn a_dropped_wait_gives_up_its_place() {
        let monitor = Monitor::new(WaitQueue::new());
        let mut wait = Box::pin(monitor.until(|queue| queue, |_, _| None::<()>));
        assert!(wait.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        assert!(!monitor.with(|queue, _| queue.is_empty()));
        drop(wait);
        assert!(monitor.with(|queue, _| queue.is_empty()));
    }
}
