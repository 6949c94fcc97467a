//! The semaphore beside a plain model. Futures are polled and dropped in the order given.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use arbitrary::Arbitrary;
use tercet::sync::OrClosed;
use tercet::{Closed, Permit, Semaphore};

#[derive(Clone, Debug, Arbitrary)]
pub struct Scenario {
    pub start: Start,
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, Arbitrary)]
pub struct Start {
    pub fair: bool,
    pub permits: u8,
}

/// Amounts are taken modulo 4, and indices modulo the number of permits or futures.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Step {
    Try(u8),
    TryForNoTime(u8),
    Release(u8),
    ReleaseOnDrop(u8),
    Reduce(u8),
    NewFuture(u8),
    Poll(u8),
    DropFuture(u8),
    DropPermit(u8),
    Forget(u8),
    Split(u8, u8),
    Merge(u8),
    /// Only one in four closes, so that most scenarios stay open for long.
    Close(u8),
}

pub fn check(scenario: &Scenario) {
    let mut machine = Machine::new(scenario.start);
    scenario.steps.iter().for_each(|&step| machine.apply(step));
    machine.finish();
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

#[derive(Clone, Copy, PartialEq, Debug)]
enum Phase {
    Unpolled,
    /// With its place in the order of arrival.
    Queued(usize),
    /// A fair semaphore has handed it its permits.
    Granted,
}

struct Waiter {
    future: OrClosed<'static>,
    wants: i64,
    phase: Phase,
    woken: Arc<Woken>,
    /// Whether it has woken to find its permits gone.
    has_lost: bool,
}

pub struct Machine {
    semaphore: Arc<Semaphore>,
    fair: bool,
    closed: bool,
    /// Negative while a reduction is being paid off.
    free: i64,
    arrivals: usize,
    permits: Vec<(Permit<'static>, i64)>,
    waiters: Vec<Waiter>,
}

fn pick<T>(items: &[T], index: u8) -> Option<usize> {
    usize::from(index).checked_rem(items.len())
}

impl Machine {
    pub fn new(Start { fair, permits }: Start) -> Self {
        let permits = usize::from(permits % 6);
        let semaphore =
            Arc::new(if fair { Semaphore::fair(permits) } else { Semaphore::new(permits) });
        Self {
            semaphore,
            fair,
            closed: false,
            free: permits as i64,
            arrivals: 0,
            permits: Vec::new(),
            waiters: Vec::new(),
        }
    }

    pub fn apply(&mut self, step: Step) {
        let amount = |n: u8| usize::from(n % 4);
        match step {
            Step::Try(n) => self.tried(amount(n), self.semaphore.try_acquire_owned(amount(n))),
            Step::TryForNoTime(n) => {
                self.tried(
                    amount(n),
                    self.semaphore.try_acquire_owned_for(amount(n), Duration::ZERO),
                );
            }
            Step::Release(n) => {
                self.semaphore.release(amount(n));
                self.free += amount(n) as i64;
            }
            Step::ReleaseOnDrop(n) => {
                self.permits
                    .push((self.semaphore.release_on_drop_owned(amount(n)), amount(n) as i64));
            }
            Step::Reduce(n) => {
                self.semaphore.reduce(amount(n));
                self.free -= amount(n) as i64;
            }
            Step::NewFuture(n) => self.waiters.push(Waiter {
                future: self.semaphore.acquire_owned_async(amount(n)).or_closed(),
                wants: amount(n) as i64,
                phase: Phase::Unpolled,
                woken: Arc::default(),
                has_lost: false,
            }),
            Step::Poll(index) => {
                pick(&self.waiters, index).into_iter().for_each(|index| self.poll(index))
            }
            Step::DropFuture(index) => {
                let waiter = pick(&self.waiters, index).map(|index| self.waiters.remove(index));
                self.free += waiter
                    .filter(|waiter| waiter.phase == Phase::Granted)
                    .map_or(0, |waiter| waiter.wants);
            }
            Step::DropPermit(index) => {
                self.free += self.take_permit(index).map_or(0, |(_, count)| count)
            }
            Step::Forget(index) => {
                self.take_permit(index).into_iter().for_each(|(permit, _)| permit.forget())
            }
            Step::Split(index, n) => self.split(index, amount(n)),
            Step::Merge(index) if self.permits.len() > 1 => {
                let (other, more) = self.take_permit(index).unwrap();
                self.permits[0].0.merge(other);
                self.permits[0].1 += more;
            }
            Step::Close(n) if amount(n) == 0 => {
                self.semaphore.close();
                self.closed = true;
            }
            Step::Merge(_) | Step::Close(_) => {}
        }
        self.hand_over();
        self.compare();
    }

    /// With everything given back, no waker is kept and no permit is lost.
    pub fn finish(mut self) {
        let wakers: Vec<_> = self.waiters.iter().map(|waiter| Arc::clone(&waiter.woken)).collect();
        while !self.waiters.is_empty() || !self.permits.is_empty() {
            self.apply(Step::DropFuture(0));
            self.apply(Step::DropPermit(0));
        }
        assert!(wakers.iter().all(|waker| Arc::strong_count(waker) == 1), "a waker was kept");
        assert_eq!(Arc::strong_count(&self.semaphore), 1);
    }

    fn take_permit(&mut self, index: u8) -> Option<(Permit<'static>, i64)> {
        pick(&self.permits, index).map(|index| self.permits.remove(index))
    }

    fn split(&mut self, index: u8, n: usize) {
        let Some(index) = pick(&self.permits, index) else { return };
        let (permit, count) = &mut self.permits[index];
        let part = permit.split(n);
        assert_eq!(part.is_some(), n as i64 <= *count);
        if let Some(part) = part {
            *count -= n as i64;
            self.permits.push((part, n as i64));
        }
    }

    fn first_in_queue(&mut self) -> Option<&mut Waiter> {
        let place = |waiter: &Waiter| {
            if let Phase::Queued(place) = waiter.phase { Some(place) } else { None }
        };
        self.waiters
            .iter_mut()
            .filter(|waiter| place(waiter).is_some())
            .min_by_key(|waiter| place(waiter))
    }

    fn newcomer_fits(&mut self, wants: i64) -> bool {
        let must_queue = self.fair && self.first_in_queue().is_some();
        !self.closed && (wants == 0 || (wants <= self.free && !must_queue))
    }

    fn tried(&mut self, n: usize, permit: Option<Permit<'static>>) {
        assert_eq!(permit.is_some(), self.newcomer_fits(n as i64));
        if let Some(permit) = permit {
            self.free -= n as i64;
            self.permits.push((permit, n as i64));
        }
    }

    fn poll(&mut self, index: usize) {
        let Waiter { wants, phase, .. } = self.waiters[index];
        let was_woken = self.waiters[index].woken.0.load(Relaxed);
        let expected = match phase {
            Phase::Unpolled => self.newcomer_fits(wants),
            Phase::Queued(_) => !self.fair && was_woken && wants <= self.free,
            Phase::Granted => true,
        };
        // A new waker for every poll: only the newest counts.
        let waiter = &mut self.waiters[index];
        waiter.woken = Arc::default();
        let waker = Waker::from(Arc::clone(&waiter.woken));
        let poll = Pin::new(&mut waiter.future).poll(&mut Context::from_waker(&waker));
        if self.closed {
            assert!(matches!(poll, Poll::Ready(Err(Closed))), "it did not hear of the close");
            self.free += if phase == Phase::Granted { wants } else { 0 };
            self.waiters.remove(index);
            return;
        }
        assert_eq!(poll.is_ready(), expected, "a future for {wants} that is {phase:?}");
        if let Poll::Ready(permit) = poll {
            let permit = permit.expect("the semaphore is open");
            self.free -= if phase == Phase::Granted { 0 } else { wants };
            self.permits.push((permit, wants));
            self.waiters.remove(index);
        } else if phase == Phase::Unpolled {
            waiter.phase = Phase::Queued(self.arrivals);
            self.arrivals += 1;
        } else if was_woken && std::mem::replace(&mut waiter.has_lost, true) {
            // After a second loss, the real clock would decide whether it is granted or woken.
            self.waiters.remove(index);
        }
    }

    fn hand_over(&mut self) {
        while self.fair
            && !self.closed
            && let free = self.free
            && let Some(first) = self.first_in_queue().filter(|first| first.wants <= free)
        {
            first.phase = Phase::Granted;
            self.free = free - first.wants;
        }
    }

    fn compare(&self) {
        assert_eq!(self.semaphore.available() as i64, self.free.max(0));
        assert!(self.permits.iter().all(|(permit, count)| permit.count() as i64 == *count));

        let is_woken = |waiter: &&Waiter| waiter.woken.0.load(Relaxed);
        assert_eq!(self.semaphore.is_closed(), self.closed);
        if self.closed {
            let mut waiting = self.waiters.iter().filter(|waiter| waiter.phase != Phase::Unpolled);
            assert!(waiting.all(|waiter| is_woken(&waiter)), "a waiter slept through the close");
        } else if self.fair {
            assert!(
                self.waiters
                    .iter()
                    .all(|waiter| is_woken(&waiter) == (waiter.phase == Phase::Granted))
            );
        } else {
            // No lost wake-up: whoever sleeps cannot be served from what the woken ones leave.
            let spoken_for: i64 =
                self.waiters.iter().filter(is_woken).map(|waiter| waiter.wants).sum();
            let mut asleep = self
                .waiters
                .iter()
                .filter(|waiter| waiter.phase != Phase::Unpolled && !is_woken(waiter));
            assert!(
                asleep.all(|waiter| waiter.wants > self.free - spoken_for),
                "a wake-up was lost"
            );
        }
    }
}
