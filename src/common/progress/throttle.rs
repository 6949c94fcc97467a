//! Follows the changes of a progress, no more often than an interval allows.
//!
//! A tick on an unobserved progress is a plain store. Once it is observed, the first tick after each
//! look wakes the observers, through the `DIRTY` flag.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::flags::Status;
use super::{Locked, Progress};
use crate::common::timer::Sleep;
use crate::raw::{Place, Wakers};

/// Far longer than a store takes to reach another core.
const SETTLING_TIME: Duration = Duration::from_millis(1);

impl Progress {
    /// Starts to follow changes. Whoever reads the progress after this call misses none.
    pub(crate) fn throttle(&self) -> Throttle {
        self.change_flags(Status::observe);
        let mut throttle = Throttle {
            progress: self.onlooker(),
            epoch: 0,
            finished: false,
            unsettled: None,
            pause: None,
            place: Place::NONE,
        };
        throttle.look();
        throttle.unsettled = Some(self.numbers());
        throttle
    }

    #[inline]
    pub(super) fn ticked(&self) {
        if self.0.flags.is_observed() {
            self.ticked_while_observed();
        }
    }

    #[inline(never)]
    fn ticked_while_observed(&self) {
        if self.0.flags.mark_dirty() {
            self.0.locked.with(Locked::tell_observers);
        }
    }

    fn numbers(&self) -> Numbers {
        (self.fraction(), self.steps())
    }
}

impl Locked {
    pub(super) fn tell_observers(&mut self, wakers: &mut Wakers) {
        self.epoch += 1;
        self.observers.wake_all(wakers);
    }
}

type Numbers = (Option<f32>, (u64, u64));

/// One observer's position among the changes of a progress.
pub(crate) struct Throttle {
    pub(super) progress: Progress,
    epoch: u64,
    /// Whether the run had ended at the last look.
    pub(super) finished: bool,
    /// The numbers at the first look. A tick that raced it may not have seen `OBSERVED`, and then
    /// wakes nobody, so they are compared once more. That spares every unobserved tick a fence.
    unsettled: Option<Numbers>,
    pause: Option<Sleep>,
    place: Place,
}

impl Throttle {
    /// Lets `interval` pass, then waits for a change. Returns `false` if the run had ended at the
    /// last look.
    pub(crate) async fn next(&mut self, interval: Duration) -> bool {
        if self.finished {
            return false;
        }
        self.pause(interval);
        poll_fn(|context| self.poll_change(context)).await;
        self.look();
        true
    }

    /// Holds changes back until `interval` from now.
    pub(super) fn pause(&mut self, interval: Duration) {
        let pause = if self.unsettled.is_some() { interval.max(SETTLING_TIME) } else { interval };
        self.pause = Some(self.progress.clock().sleep(pause));
    }

    /// Ready when the pause is over, and something has changed since the last look.
    pub(super) fn poll_change(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if let Some(pause) = &mut self.pause {
            // With no timer thread, changes come unthrottled rather than not at all.
            _ = ready!(Pin::new(pause).poll(context));
            self.pause = None;
        }
        if self.unsettled.take().is_some_and(|numbers| numbers != self.progress.numbers()) {
            return Poll::Ready(());
        }
        self.progress.0.locked.poll_until(
            &mut self.place,
            context,
            |locked| &mut locked.observers,
            |locked, _| (locked.epoch != self.epoch).then_some(()),
        )
    }

    /// Call it before reading the progress: every later change then counts as new.
    pub(super) fn look(&mut self) {
        let shared = &self.progress.0;
        (self.epoch, self.finished) =
            shared.locked.with(|locked, _| (locked.epoch, shared.flags.load().is_finished()));
        shared.flags.mark_clean();
    }
}

impl Drop for Throttle {
    fn drop(&mut self) {
        self.progress.0.locked.leave(&mut self.place, |locked| &mut locked.observers);
    }
}
