//! Limits how long one thread works on other threads' writes.
//!
//! A write that finds its work in another thread's hands leaves it there and returns. Under steady
//! writes that thread would never be done. So after [`OVERTIME`] it puts the work down and rests,
//! and the next write picks the work up as any write would. If none comes, the thread goes on.

use std::time::{Duration, Instant};

use crate::raw::{block_on_until, deadline_after};
use crate::shim::{OVERTIME, now};

/// The docs of `AsyncValue::subscribe` give this number.
const LONGEST_REST: Duration = Duration::from_millis(50);

/// When this thread began to work for others, if it has since it last rested.
#[derive(Default)]
pub(super) struct Overtime(Option<Instant>);

impl Overtime {
    /// Asked before each piece of work that another thread left.
    pub(super) fn is_spent(&mut self) -> bool {
        let now = now();
        now - *self.0.get_or_insert(now) >= OVERTIME
    }

    /// Blocks until another thread has `taken_over`, or for [`LONGEST_REST`].
    pub(super) fn rest(&mut self, taken_over: impl Future<Output = ()>) {
        block_on_until(taken_over, deadline_after(LONGEST_REST));
        self.0 = None;
    }
}
