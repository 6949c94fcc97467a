//! The one wait queue, for threads and futures alike. It lives inside a [`Monitor`](super::Monitor).
//!
//! Entries belong to the queue and waiters hold only an index, so a waiter can move, and one that
//! is forgotten leaks an entry and nothing worse.
//!
//! | An entry is | after | and then |
//! |---|---|---|
//! | queued | `join` | `serve` makes it served; `leave` frees it |
//! | served | `serve` | `poll` or `leave` frees it and hands back its request |

use std::mem;
use std::task::{Poll, Waker};

use super::Wakers;

const NIL: u32 = u32::MAX;
/// An empty queue keeps no more entries than this allocated.
const IDLE_CAPACITY: usize = 16;

/// A waiter's claim on one entry of one queue.
#[derive(Debug)]
pub(crate) struct Place(u32);

impl Place {
    pub(crate) const NONE: Self = Self(NIL);

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.0 != NIL
    }
}

/// What [`WaitQueue::serve`] does with one waiter.
pub(crate) enum Turn {
    Serve,
    Skip,
    /// Skip this waiter and all behind it.
    Stop,
}

/// What a waiter takes with it when it leaves.
pub(crate) struct Left<R> {
    pub(crate) request: R,
    pub(crate) was_served: bool,
}

struct Entry<R> {
    /// `None` while the entry is on the free list, which runs through `next`.
    request: Option<R>,
    waker: Option<Waker>,
    served: bool,
    previous: u32,
    next: u32,
}

/// Waiters in order of arrival, each with a request of type `R`.
pub(crate) struct WaitQueue<R = ()> {
    entries: Vec<Entry<R>>,
    head: u32,
    tail: u32,
    free: u32,
    held: u32,
}

impl<R> WaitQueue<R> {
    pub(crate) const fn new() -> Self {
        Self { entries: Vec::new(), head: NIL, tail: NIL, free: NIL, held: 0 }
    }

    /// Whether nobody is waiting to be served.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.head == NIL
    }

    /// Queues at the back. Until the first `poll` there is no waker to wake.
    pub(crate) fn join(&mut self, request: R) -> Place {
        let entry = Entry {
            request: Some(request),
            waker: None,
            served: false,
            previous: self.tail,
            next: NIL,
        };
        let index = if self.free == NIL {
            assert!(self.entries.len() < NIL as usize, "too many waiters");
            self.entries.push(entry);
            self.entries.len() as u32 - 1
        } else {
            let index = self.free;
            self.free = mem::replace(self.entry(index), entry).next;
            index
        };
        match self.tail {
            NIL => self.head = index,
            tail => self.entry(tail).next = index,
        }
        self.tail = index;
        self.held += 1;
        Place(index)
    }

    /// Hands back the request of a held place once it is served. Until then it keeps the waker that
    /// [`Monitor::poll`](super::Monitor::poll) brought.
    pub(crate) fn poll(&mut self, place: &mut Place, wakers: &mut Wakers) -> Poll<R> {
        let entry = self.entry(place.0);
        if entry.served {
            return Poll::Ready(self.free(place));
        }
        debug_assert!(wakers.own.is_some(), "polled without a waker");
        mem::swap(&mut entry.waker, &mut wakers.own);
        Poll::Pending
    }

    /// Gives up a place, if it is held.
    pub(crate) fn leave(&mut self, place: &mut Place, wakers: &mut Wakers) -> Option<Left<R>> {
        if !place.is_held() {
            return None;
        }
        let was_served = self.entry(place.0).served;
        if !was_served && let Some(waker) = self.unlink(place.0) {
            wakers.drop_later(waker);
        }
        Some(Left { request: self.free(place), was_served })
    }

    /// Asks `decide` about each waiter from the front, and wakes those that it serves.
    pub(crate) fn serve(&mut self, wakers: &mut Wakers, mut decide: impl FnMut(&mut R) -> Turn) {
        let mut index = self.head;
        while index != NIL {
            let entry = self.entry(index);
            let next = entry.next;
            match decide(entry.request.as_mut().expect("a queued entry has a request")) {
                Turn::Serve => {
                    entry.served = true;
                    if let Some(waker) = self.unlink(index) {
                        wakers.wake_later(waker);
                    }
                }
                Turn::Skip => {}
                Turn::Stop => return,
            }
            index = next;
        }
    }

    #[inline]
    pub(crate) fn wake_all(&mut self, wakers: &mut Wakers) {
        self.serve(wakers, |_| Turn::Serve);
    }

    fn entry(&mut self, index: u32) -> &mut Entry<R> {
        &mut self.entries[index as usize]
    }

    fn unlink(&mut self, index: u32) -> Option<Waker> {
        let Entry { previous, next, .. } = *self.entry(index);
        match previous {
            NIL => self.head = next,
            _ => self.entry(previous).next = next,
        }
        match next {
            NIL => self.tail = previous,
            _ => self.entry(next).previous = previous,
        }
        self.entry(index).waker.take()
    }

    fn free(&mut self, place: &mut Place) -> R {
        let index = mem::replace(place, Place::NONE).0;
        let request = self.entry(index).request.take().expect("a held place has a request");
        self.entry(index).next = self.free;
        self.free = index;
        self.held -= 1;
        if self.held == 0 && self.entries.capacity() > IDLE_CAPACITY {
            *self = Self::new();
        }
        request
    }
}

impl WaitQueue {
    /// Waits for the next wake-up, whether or not the place is held or was woken before.
    pub(crate) fn sleep(&mut self, place: &mut Place, wakers: &mut Wakers) {
        while !place.is_held() || self.poll(place, wakers).is_ready() {
            *place = self.join(());
        }
    }
}
