//! Both kinds of semaphore.

use std::time::Duration;

use fastrand::Rng;
use tercet::{Permit, Semaphore};

use crate::checker::Specification;
use crate::recorder::{CALLS, Subject, assert_linearizable, assert_rejected, dawdle};

#[derive(Clone, Copy, Debug)]
enum Request {
    Try(usize),
    WaitBriefly(usize),
    Release(usize),
    Reduce(usize),
    Available,
}

fn script(rng: &mut Rng, _thread: usize) -> [Request; CALLS] {
    std::array::from_fn(|_| match rng.u8(..12) {
        0..4 => Request::Try(rng.usize(1..=3)),
        4 => Request::WaitBriefly(rng.usize(1..=3)),
        5..9 => Request::Release(rng.usize(1..=3)),
        9 => Request::Reduce(1),
        _ => Request::Available,
    })
}

fn script_without_waits(rng: &mut Rng, thread: usize) -> [Request; CALLS] {
    script(rng, thread).map(|request| match request {
        Request::WaitBriefly(n) => Request::Try(n),
        other => other,
    })
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
struct Plain {
    /// Negative while a lowered limit is being paid off.
    permits: isize,
    is_fair: bool,
    /// A fair semaphore keeps permits for its waiters, so while it has any it may show too few.
    may_withhold: bool,
}

const PASSING: Plain = Plain { permits: 2, is_fair: false, may_withhold: false };
const FAIR: Plain = Plain { is_fair: true, ..PASSING };

impl Specification for Plain {
    type Request = Request;
    /// How many permits were taken, or were available.
    type Reply = usize;

    fn step(&self, request: Request, reply: usize) -> Option<Self> {
        let available = self.permits.max(0) as usize;
        let (most, change) = match request {
            Request::Try(n) | Request::WaitBriefly(n) => {
                (if n <= available { n } else { 0 }, -(reply as isize))
            }
            Request::Release(n) => (0, n as isize),
            Request::Reduce(n) => (0, -(n as isize)),
            Request::Available => (available, 0),
        };
        let is_allowed = reply == most || (self.may_withhold && reply < most);
        is_allowed.then_some(Self { permits: self.permits + change, ..*self })
    }
}

impl Subject<Plain> for Semaphore {
    fn new(start: &Plain) -> Self {
        let permits = start.permits as usize;
        if start.is_fair { Semaphore::fair(permits) } else { Semaphore::new(permits) }
    }

    fn call(&self, _thread: usize, request: Request) -> usize {
        let keep = |n, permit: Option<Permit<'_>>| permit.map(Permit::forget).map_or(0, |()| n);
        match request {
            Request::Try(n) => return keep(n, self.try_acquire(n)),
            Request::WaitBriefly(n) => {
                return keep(n, self.try_acquire_for(n, Duration::from_micros(50)));
            }
            Request::Available => return self.available(),
            Request::Release(n) => self.release(n),
            Request::Reduce(n) => self.reduce(n),
        }
        0
    }
}

/// Its timed wait checks the count, and lowers it in a second step.
struct Overdraws(Semaphore);

impl Subject<Plain> for Overdraws {
    fn new(start: &Plain) -> Self {
        Self(Subject::new(start))
    }

    fn call(&self, thread: usize, request: Request) -> usize {
        match request {
            Request::WaitBriefly(n) if self.0.available() >= n => {
                dawdle();
                self.0.reduce(n);
                n
            }
            _ => self.0.call(thread, request),
        }
    }
}

#[test]
fn a_passing_semaphore_is_linearizable() {
    assert_linearizable::<_, Semaphore>(PASSING, script);
}

#[test]
fn a_fair_semaphore_with_no_waiters_is_linearizable() {
    assert_linearizable::<_, Semaphore>(FAIR, script_without_waits);
}

#[test]
fn a_fair_semaphore_with_waiters_never_gives_out_too_much() {
    assert_linearizable::<_, Semaphore>(Plain { may_withhold: true, ..FAIR }, script);
}

#[test]
fn a_take_that_is_not_atomic_is_rejected() {
    assert_rejected::<_, Overdraws>(PASSING, script);
    assert_rejected::<_, Overdraws>(Plain { may_withhold: true, ..FAIR }, script);
}
