//! Keeps threads from fighting over the queue for jobs that are smaller than the fight.
//!
//! Each time the pool's lock changes hands, its cache lines cross between cores, which takes longer
//! than a tiny job does. After many such changes in a row one worker stands back for a moment, so
//! that another thread gets a long run. One job that is not tiny, or an empty queue, ends the count.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::shim::{YIELDS, now, thread};

const TINY_JOB: Duration = Duration::from_nanos(500);
const CHANGES_IN_A_FIGHT: u32 = 8;
const PAUSE: Duration = Duration::from_micros(100);

/// What the pacers of one pool share, under its lock.
#[derive(Default)]
pub(super) struct Turns {
    count: u64,
    changes: u32,
}

impl Turns {
    /// Counts the turn of a thread that is not a worker.
    #[inline]
    pub(super) fn add(&mut self) {
        self.count += 1;
    }
}

/// One worker's part.
#[derive(Default)]
pub(super) struct Pacer {
    last_turn: Cell<u64>,
    /// Whether the last turn took the lock from another thread. Only then is the clock read.
    is_timed: Cell<bool>,
    unlocked_at: Cell<Option<Instant>>,
    was_tiny: Cell<bool>,
    must_pause: Cell<bool>,
}

impl Pacer {
    #[inline]
    pub(super) fn before_turn(&self) {
        if let Some(last_turn) = self.unlocked_at.take() {
            self.judge(last_turn);
        }
    }

    #[inline]
    pub(super) fn take_turn(&self, turns: &mut Turns, is_queue_empty: bool) {
        turns.add();
        if self.last_turn.replace(turns.count) + 1 != turns.count {
            let is_fighting = self.was_tiny.get() && !is_queue_empty;
            turns.changes = if is_fighting { (turns.changes + 1) % CHANGES_IN_A_FIGHT } else { 0 };
            self.must_pause.set(is_fighting && turns.changes == 0);
            self.is_timed.set(!is_queue_empty);
        }
    }

    #[inline(never)]
    fn judge(&self, last_turn: Instant) {
        let start = now();
        self.was_tiny.set(start - last_turn < TINY_JOB);
        if self.must_pause.take() && self.was_tiny.get() {
            // Counted as well as timed, since a model's clock stands still.
            let yields = (0..16 * YIELDS).take_while(|_| now() - start < PAUSE);
            yields.for_each(|_| thread::yield_now());
        }
    }
}

/// It is dropped just after the lock is released, and begins to time the job.
pub(super) struct Timed<'a>(pub(super) &'a Pacer);

impl Drop for Timed<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.0.is_timed.take() {
            self.0.unlocked_at.set(Some(now()));
        }
    }
}
