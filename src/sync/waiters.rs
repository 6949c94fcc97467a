//! Who waits for a semaphore, and whose turn it is. All of this runs under the semaphore's lock.
//!
//! A fair semaphore grants permits to the head of its queue. A passing one only wakes the oldest
//! waiter that fits, which then competes with everybody else: a permit that was granted to a
//! sleeping thread would lie unused until that thread ran.
//!
//! | A waiter is | until | and is then |
//! |---|---|---|
//! | queued | it is at the head and fits | granted if the semaphore is fair, or else woken |
//! | queued | it is at the head of a passing semaphore, and too large for what is free | passed |
//! | woken | it looks at the permits | done, or passed if they have gone |
//! | passed | it is the oldest that fits | woken, or granted once its patience is spent |
//! | granted | it looks | done |
//!
//! A waiter that has lost before *lingers*: it yields and looks once more before it sleeps again.
//! It counts as woken meanwhile, so a busy semaphore does not wake it for every release.
//!
//! Invariants:
//!
//! 1. Nobody else is woken for the permits that a woken waiter wants.
//! 2. Each change ends in `serve`, so a wake-up is never spent on a waiter that lost or left.
//! 3. A waiter that has been passed has a seat in the [`Line`], ahead of all that are queued. So
//!    no waiter is skipped twice, and only those that fit are ever looked at again.

use std::mem;
use std::task::Poll;
use std::time::Instant;

use super::Closed;
use super::count::{Count, Mode, Refused};
use super::line::{Line, Seat};
use crate::raw::{Key, Place, WaitQueue, Wakers};
use crate::shim::{PASSING_TIME, now};

pub(super) struct Waiters {
    queue: WaitQueue<Request>,
    /// Made on first use, so that it takes no room in a semaphore that is fair or uncontended.
    /// A close drops it.
    passing: Option<Box<Passing>>,
}

struct Request {
    permits: usize,
    seat: Option<Seat>,
    is_granted: bool,
    /// Whether it has looked once since it was woken, and is about to look again.
    is_lingering: bool,
}

struct Passing {
    /// The permits wanted by those that were woken and have yet to look.
    woken_for: usize,
    /// No queued request is smaller, so a release of less need not pass any of them.
    smallest_queued: usize,
    passed: Line<(Key, Patience)>,
}

/// It runs from the first time that a waiter wakes to find its permits gone.
#[derive(Clone, Copy, PartialEq)]
enum Patience {
    Whole,
    RunningSince(Instant),
    Spent,
}

impl Patience {
    fn after_a_loss(self) -> Self {
        match self {
            Self::Whole => Self::RunningSince(now()),
            Self::RunningSince(start) if now() - start < PASSING_TIME => self,
            _ => Self::Spent,
        }
    }
}

/// A release changed nothing, because the count would pass `MAX_PERMITS`.
pub(super) struct Overflow;

/// One critical section's access to the waiters.
pub(super) struct Desk<'a> {
    queue: &'a mut WaitQueue<Request>,
    passing: &'a mut Option<Box<Passing>>,
    count: &'a Count,
    is_fair: bool,
    wakers: &'a mut Wakers,
}

impl Waiters {
    pub(super) const fn new() -> Self {
        Self { queue: WaitQueue::new(), passing: None }
    }

    pub(super) fn desk<'a>(
        &'a mut self,
        count: &'a Count,
        is_fair: bool,
        wakers: &'a mut Wakers,
    ) -> Desk<'a> {
        Desk { queue: &mut self.queue, passing: &mut self.passing, count, is_fair, wakers }
    }
}

impl Desk<'_> {
    /// Takes `permits`, or holds `place` among the waiters. After a close, the caller must leave.
    #[inline(always)]
    pub(super) fn take(&mut self, permits: usize, place: &mut Place) -> Poll<Result<(), Closed>> {
        if self.count.is_closed() {
            return Poll::Ready(Err(Closed));
        }
        if !place.is_held() {
            self.join(permits, place);
        }
        let key = place.key();
        while self.queue.is_served(key) {
            if self.collect_grant(place) {
                return Poll::Ready(Ok(()));
            }
            if self.count.try_take(permits, Mode::Closed) {
                self.remove(place);
                self.serve();
                return Poll::Ready(Ok(()));
            }
            if self.lingers_after_a_loss(key) {
                break;
            }
            self.passing().woken_for -= permits;
            self.pass(key);
            self.serve();
        }
        Poll::Pending
    }

    /// Frees a place that is held, if its permits have been granted and may still be had.
    #[inline(always)]
    pub(super) fn collect_grant(&mut self, place: &mut Place) -> bool {
        let is_granted = self.queue.request(place.key()).is_granted && !self.count.is_closed();
        if is_granted {
            self.remove(place);
        }
        is_granted
    }

    /// Follows a [`take`](Self::take) that was pending, and arranges for the task's next poll.
    #[inline(always)]
    pub(super) fn keep_waker(&mut self, place: &mut Place) {
        if self.queue.is_served(place.key()) {
            self.wakers.wake_own();
        } else {
            let _pending = self.queue.poll(place, self.wakers);
        }
    }

    /// Gives up a place that is held, and releases what it had been granted.
    pub(super) fn leave(&mut self, place: &mut Place) -> Result<(), Overflow> {
        let Request { permits, is_granted, .. } = self.remove(place);
        self.release(if is_granted { permits } else { 0 })
    }

    /// Adds permits. The waiter whose turn it is gets its grant or its wake-up in the same step, so
    /// a request that arrives meanwhile cannot make it miss that turn.
    #[inline(always)]
    pub(super) fn release(&mut self, permits: usize) -> Result<(), Overflow> {
        let released = self.serve_next(permits);
        self.serve();
        released.map(drop)
    }

    pub(super) fn close(&mut self) {
        self.count.close();
        for &(key, _) in self.passing.iter().flat_map(|passing| passing.passed.occupants()) {
            if !self.queue.is_served(key) {
                self.queue.serve_one(key, self.wakers);
            }
        }
        self.queue.wake_all(self.wakers);
        // With everybody woken, nobody has a turn any more.
        *self.passing = None;
    }

    #[inline(always)]
    fn join(&mut self, permits: usize, place: &mut Place) {
        if !self.is_fair {
            let is_first = self.queue.is_empty();
            let smallest = &mut self.passing().smallest_queued;
            *smallest = if is_first { permits } else { permits.min(*smallest) };
        }
        let request = Request { permits, seat: None, is_granted: false, is_lingering: false };
        *place = self.queue.join(request);
        self.serve();
    }

    fn lingers_after_a_loss(&mut self, key: Key) -> bool {
        if mem::take(&mut self.queue.request(key).is_lingering) {
            return false;
        }
        let seat = self.seat(key);
        let (_, patience) = self.passing().passed.occupant(seat);
        let before = mem::replace(patience, patience.after_a_loss());
        let lingers = matches!(before, Patience::RunningSince(_)) && *patience != Patience::Spent;
        self.queue.request(key).is_lingering = lingers;
        lingers
    }

    #[inline(always)]
    fn serve(&mut self) {
        if self.unclaimed() > 0 {
            self.serve_all();
        }
    }

    #[inline(never)]
    fn serve_all(&mut self) {
        while let Ok(true) = self.serve_next(0) {}
    }

    /// Brings the mode up to date, and then returns the permits that nobody has been woken for.
    #[inline(always)]
    fn unclaimed(&self) -> isize {
        let woken_for = self.passing.as_ref().map_or(0, |passing| passing.woken_for);
        self.count.enter(self.mode()).saturating_sub_unsigned(woken_for)
    }

    /// Adds `released` permits, and returns whether that or earlier ones gave somebody a turn.
    #[inline(always)]
    fn serve_next(&mut self, released: usize) -> Result<bool, Overflow> {
        loop {
            let next = self.next_within(self.unclaimed().saturating_add_unsigned(released));
            let granted = next.filter(|&key| self.is_owed(key));
            let taken = granted.map_or(0, |key| self.queue.request(key).permits);
            if released > 0 || taken > 0 {
                match self.count.trade(released, taken) {
                    Ok(()) => {}
                    Err(Refused::Short) => continue,
                    Err(Refused::Overflow) => return Err(Overflow),
                }
            }
            let Some(key) = next else { return Ok(false) };
            self.call(key, granted.is_some());
            return Ok(true);
        }
    }

    #[inline(always)]
    fn mode(&self) -> Mode {
        let passing = self.passing.as_deref();
        if self.queue.is_empty() && passing.is_none_or(|passing| passing.passed.is_all_hidden()) {
            Mode::Open
        } else if passing.is_some_and(|passing| passing.woken_for > 0) {
            Mode::Woken
        } else {
            Mode::Waiting
        }
    }

    /// The sleeping waiter whose turn it is, if `free` permits are enough for one.
    #[inline(always)]
    fn next_within(&mut self, free: isize) -> Option<Key> {
        let free = usize::try_from(free).ok().filter(|&free| free > 0)?;
        if let Some(passing) = self.passing
            && let Some(&(key, _)) = passing.passed.oldest_within(free)
        {
            return Some(key);
        }
        loop {
            let key = self.queue.first()?;
            if self.queue.request(key).permits <= free {
                return Some(key);
            }
            if self.is_fair || free < self.passing().smallest_queued {
                return None;
            }
            self.pass(key);
        }
    }

    /// Whether a waiter gets its permits without competing for them.
    #[inline(always)]
    fn is_owed(&mut self, key: Key) -> bool {
        let seat = self.queue.request(key).seat;
        self.is_fair
            || seat.is_some_and(|seat| self.passing().passed.occupant(seat).1 == Patience::Spent)
    }

    /// Wakes a waiter for its turn.
    #[inline(always)]
    fn call(&mut self, key: Key, is_granted: bool) {
        self.queue.serve_one(key, self.wakers);
        let request = self.queue.request(key);
        request.is_granted = is_granted;
        let Request { permits, seat, .. } = *request;
        if !is_granted {
            self.passing().woken_for += permits;
        }
        if let Some(seat) = seat {
            self.passing().passed.hide(seat);
        }
    }

    /// Puts a waiter to sleep in the line.
    fn pass(&mut self, key: Key) {
        self.queue.set_aside(key);
        let (seat, permits) = (self.seat(key), self.queue.request(key).permits);
        self.passing().passed.show(seat, permits);
    }

    /// The waiter's seat in the line. One that has none gets one at the back.
    fn seat(&mut self, key: Key) -> Seat {
        self.queue.request(key).seat.unwrap_or_else(|| {
            let passed = &mut self.passing.get_or_insert_with(Passing::new).passed;
            let mut reseat = |key, seat| self.queue.request(key).seat = Some(seat);
            let seat = passed.push((key, Patience::Whole), |&(other, _), seat| reseat(other, seat));
            reseat(key, seat);
            seat
        })
    }

    #[inline(always)]
    fn remove(&mut self, place: &mut Place) -> Request {
        let left = self.queue.leave(place, self.wakers).expect("the place is held");
        if let Some(passing) = self.passing {
            if left.was_served && !left.request.is_granted {
                passing.woken_for -= left.request.permits;
            }
            if let Some(seat) = left.request.seat {
                passing.passed.remove(seat);
            }
        }
        left.request
    }

    fn passing(&mut self) -> &mut Passing {
        self.passing.get_or_insert_with(Passing::new)
    }
}

impl Passing {
    #[cold]
    fn new() -> Box<Self> {
        Box::new(Self { woken_for: 0, smallest_queued: 0, passed: Line::new() })
    }
}
