//! The one wait queue, for threads and futures alike. It lives inside a [`Monitor`](super::Monitor).
//!
//! Entries belong to the queue and waiters hold only an index, so a waiter can move, and one that
//! is forgotten leaks an entry and nothing worse.
//!
//! | An entry is | after | and then |
//! |---|---|---|
//! | queued | `join` | `serve` makes it served; `leave` frees it |
//! | aside | `set_aside` | the same, but only `serve_one` can reach it |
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

    #[inline]
    pub(crate) fn key(&self) -> Key {
        Key(self.0)
    }
}

/// Names a waiter's entry for as long as its place is held, for an owner that keeps its own index.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key(u32);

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

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Queued,
    Aside,
    Served,
}

struct Entry<R> {
    /// `None` while the entry is on the free list, which runs through `next`.
    request: Option<R>,
    waker: Option<Waker>,
    stage: Stage,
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

    /// Whether nobody is queued.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.head == NIL
    }

    /// Queues at the back. Until the first `poll` there is no waker to wake.
    #[inline]
    pub(crate) fn join(&mut self, request: R) -> Place {
        if self.free == NIL {
            self.grow();
        }
        let (index, previous) = (self.free, self.tail);
        let entry = self.entry(index);
        let next_free = mem::replace(&mut entry.next, NIL);
        (entry.request, entry.stage, entry.previous) = (Some(request), Stage::Queued, previous);
        self.free = next_free;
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
    #[inline]
    pub(crate) fn poll(&mut self, place: &mut Place, wakers: &mut Wakers) -> Poll<R> {
        let entry = self.entry(place.0);
        if entry.stage == Stage::Served {
            return Poll::Ready(self.free(place));
        }
        debug_assert!(wakers.own.is_some(), "polled without a waker");
        mem::swap(&mut entry.waker, &mut wakers.own);
        Poll::Pending
    }

    /// Gives up a place, if it is held.
    #[inline]
    pub(crate) fn leave(&mut self, place: &mut Place, wakers: &mut Wakers) -> Option<Left<R>> {
        if !place.is_held() {
            return None;
        }
        let was_served = self.is_served(place.key());
        if let Some(waker) = self.unlink(place.0, Stage::Aside).waker.take() {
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
                Turn::Serve => self.serve_one(Key(index), wakers),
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

    /// The waiter at the front.
    pub(crate) fn first(&self) -> Option<Key> {
        (self.head != NIL).then_some(Key(self.head))
    }

    pub(crate) fn request(&mut self, key: Key) -> &mut R {
        self.entry(key.0).request.as_mut().expect("a held place has a request")
    }

    pub(crate) fn is_served(&self, key: Key) -> bool {
        self.entries[key.0 as usize].stage == Stage::Served
    }

    /// Serves one waiter, wherever it stands.
    #[inline]
    pub(crate) fn serve_one(&mut self, key: Key, wakers: &mut Wakers) {
        if let Some(waker) = self.unlink(key.0, Stage::Served).waker.take() {
            wakers.wake_later(waker);
        }
    }

    /// Makes a waiter, queued or served, wait outside the order of arrival.
    pub(crate) fn set_aside(&mut self, key: Key) {
        self.unlink(key.0, Stage::Aside);
    }

    fn entry(&mut self, index: u32) -> &mut Entry<R> {
        &mut self.entries[index as usize]
    }

    /// Takes an entry out of the order of arrival, if it is in it.
    #[inline]
    fn unlink(&mut self, index: u32, new_stage: Stage) -> &mut Entry<R> {
        let Entry { previous, next, stage, .. } = *self.entry(index);
        if stage == Stage::Queued {
            match previous {
                NIL => self.head = next,
                _ => self.entry(previous).next = next,
            }
            match next {
                NIL => self.tail = previous,
                _ => self.entry(next).previous = previous,
            }
        }
        let entry = self.entry(index);
        entry.stage = new_stage;
        entry
    }

    #[inline]
    fn free(&mut self, place: &mut Place) -> R {
        let index = mem::replace(place, Place::NONE).0;
        let next_free = mem::replace(&mut self.free, index);
        let entry = self.entry(index);
        entry.next = next_free;
        let request = entry.request.take().expect("a held place has a request");
        self.held -= 1;
        if self.held == 0 && self.entries.capacity() > IDLE_CAPACITY {
            self.shrink();
        }
        request
    }

    /// Puts one entry on the free list, which is empty.
    #[cold]
    fn grow(&mut self) {
        assert!(self.entries.len() < NIL as usize, "too many waiters");
        self.free = self.entries.len() as u32;
        let stage = Stage::Aside;
        self.entries.push(Entry { request: None, waker: None, stage, previous: NIL, next: NIL });
    }

    #[cold]
    fn shrink(&mut self) {
        *self = Self::new();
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
