//! The wakers that are put aside under a lock, to be woken after it.

use std::task::Waker;

use super::{contain, discard};

/// The wakers that one critical section touches. They are woken or dropped when this is dropped.
pub(crate) struct Wakers {
    /// The polling task's waker, or the one that it displaced.
    pub(super) own: Option<Waker>,
    /// Apart from the rest, so that waking one allocates nothing.
    first: Option<Waker>,
    /// One field to set and test, since most critical sections have no use for it.
    crowd: Option<Crowd>,
}

#[derive(Default)]
struct Crowd {
    woken: Vec<Waker>,
    abandoned: Vec<Waker>,
}

impl Wakers {
    /// Lends `locked` a set of wakers, which are dealt with once it has returned and unlocked.
    #[inline(always)]
    pub(crate) fn around<R>(own: Option<Waker>, locked: impl FnOnce(&mut Self) -> R) -> R {
        let mut wakers = Self { own, first: None, crowd: None };
        let result = locked(&mut wakers);
        if wakers.is_empty() {
            // It owns nothing, and this spares most critical sections a call.
            std::mem::forget(wakers);
        }
        result
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.own.is_none() && self.first.is_none() && self.crowd.is_none()
    }

    /// Has the polling task polled again.
    pub(crate) fn wake_own(&mut self) {
        self.own.take().into_iter().for_each(|waker| self.wake_later(waker));
    }

    #[inline]
    pub(crate) fn wake_later(&mut self, waker: Waker) {
        match self.first {
            None => self.first = Some(waker),
            Some(_) => self.crowd.get_or_insert_default().woken.push(waker),
        }
    }

    pub(super) fn drop_later(&mut self, waker: Waker) {
        self.crowd.get_or_insert_default().abandoned.push(waker);
    }

    #[inline(never)]
    fn finish(&mut self) {
        let wake = |waker: Waker| contain(|| waker.wake());
        self.first.take().into_iter().for_each(wake);
        if let Some(Crowd { woken, abandoned }) = self.crowd.take() {
            woken.into_iter().for_each(wake);
            abandoned.into_iter().for_each(discard);
        }
        self.own.take().into_iter().for_each(discard);
    }
}

impl Drop for Wakers {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            self.finish();
        }
    }
}
