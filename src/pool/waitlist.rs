//! Waiters that are sorted by what they want, so that a change wakes only those that it helps.
//!
//! Where they compete for room, one free place wakes one waiter, which is counted against the room
//! until it has looked. The owner offers the room again after every look.

use std::collections::BTreeMap;
use std::mem;
use std::ops::{Bound, RangeInclusive};

use crate::raw::{Key, Place, WaitQueue, Wakers};

/// A future that is woken may not be polled for a long time. While no more than this many wait, it
/// costs little to wake every future, so that such a one holds nobody up.
const FEW: usize = 16;

/// How a waiter is driven.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Waiter {
    Thread,
    Future,
}

/// Futures are numbered from here, so that threads sort before them.
const FUTURES: u64 = 1 << 63;

/// What a waiter wants, and its number in order of arrival.
type Rank<W> = (W, u64);

struct Request<W> {
    rank: Rank<W>,
    waiter: Waiter,
    is_promised: bool,
}

pub(crate) struct Waitlist<W> {
    queue: WaitQueue<Request<W>>,
    asleep: BTreeMap<Rank<W>, Key>,
    arrivals: u64,
    /// The room that woken threads, and woken futures, have yet to look at. They are counted apart,
    /// so that futures which nobody polls do not hold a thread up.
    promised: [usize; 2],
}

fn ranks<W: Copy>(wants: &RangeInclusive<W>) -> RangeInclusive<Rank<W>> {
    (*wants.start(), 0)..=(*wants.end(), u64::MAX)
}

impl<W: Copy + Ord> Waitlist<W> {
    pub(crate) const fn new() -> Self {
        Self { queue: WaitQueue::new(), asleep: BTreeMap::new(), arrivals: 0, promised: [0; 2] }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.asleep.is_empty()
    }

    pub(crate) fn has(&self, want: W) -> bool {
        self.asleep.range(ranks(&(want..=want))).next().is_some()
    }

    pub(crate) fn highest(&self) -> Option<W> {
        self.asleep.last_key_value().map(|(rank, _)| rank.0)
    }

    /// Waits to be woken. A waiter that was woken in vain keeps its turn.
    pub(crate) fn sleep(
        &mut self,
        place: &mut Place,
        want: W,
        waiter: Waiter,
        wakers: &mut Wakers,
    ) {
        let arrival = self.leave(place, wakers).unwrap_or_else(|| {
            self.arrivals += 1;
            self.arrivals + if waiter == Waiter::Future { FUTURES } else { 0 }
        });
        let rank = (want, arrival);
        *place = self.queue.join(Request { rank, waiter, is_promised: false });
        self.asleep.insert(rank, place.key());
        _ = self.queue.poll(place, wakers);
    }

    /// Gives up a place. If it was held, it returns the waiter's number.
    pub(crate) fn leave(&mut self, place: &mut Place, wakers: &mut Wakers) -> Option<u64> {
        let left = self.queue.leave(place, wakers)?;
        let request = left.request;
        if !left.was_served {
            self.asleep.remove(&request.rank);
        }
        self.promised[request.waiter as usize] -= usize::from(request.is_promised);
        Some(request.rank.1)
    }

    pub(crate) fn wake(&mut self, wants: RangeInclusive<W>, wakers: &mut Wakers) {
        for (_, key) in self.asleep.extract_if(ranks(&wants), |_, _| true) {
            self.queue.serve_one(key, wakers);
        }
    }

    pub(crate) fn wake_all(&mut self, wakers: &mut Wakers) {
        self.asleep.clear();
        self.queue.wake_all(wakers);
    }

    /// Wakes as many of these waiters as there are free places, lowest first.
    pub(crate) fn offer(&mut self, wants: RangeInclusive<W>, room: usize, wakers: &mut Wakers) {
        let are_few = self.asleep.len() <= FEW;
        let (mut from, last) = (Bound::Included((*wants.start(), 0)), (*wants.end(), u64::MAX));
        let mut has_passed_threads = false;
        while room > 0
            && let Some((&rank, &key)) = self.asleep.range((from, Bound::Included(last))).next()
        {
            from = Bound::Excluded(rank);
            let request = self.queue.request(key);
            let is_free = are_few && request.waiter == Waiter::Future;
            let promised = &mut self.promised[request.waiter as usize];
            if is_free || *promised < room {
                request.is_promised = !is_free;
                *promised += usize::from(!is_free);
                self.asleep.remove(&rank);
                self.queue.serve_one(key, wakers);
            } else if !are_few {
                if request.waiter == Waiter::Future || mem::replace(&mut has_passed_threads, true) {
                    return;
                }
                from = Bound::Included((rank.0, FUTURES));
            }
        }
    }
}
