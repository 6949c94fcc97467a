//! Throttled observers of a progress.
//!
//! A tick on an unobserved progress is a plain store. Once it is observed, the first tick after each
//! look wakes the observers, through the `DIRTY` flag.

use std::time::Duration;

use super::flags::Status;
use super::{Locked, Progress};
use crate::Subscription;
use crate::common::drive;
use crate::common::timer::{Sleep, TimerThread};
use crate::raw::{Wakers, contain};

/// Far longer than a store takes to reach another core.
const SETTLING_TIME: Duration = Duration::from_millis(1);

impl Progress {
    /// Calls `observer` now, and again after changes, at most once in each `interval`.
    ///
    /// Ticks, the message, requests and a suspension taking effect are all changes, and the last
    /// one is always delivered. When the run ends, the observer is let go. A progress that
    /// belongs to no run never ends, so a detached observer of one is never freed.
    ///
    /// The later calls come on the kit's timer thread, so they should be brief and must not block.
    /// A panic in one is contained.
    ///
    /// ```
    /// use std::{sync::mpsc, time::Duration};
    ///
    /// let progress = tercet::Progress::new("Copying");
    /// let (sender, seen) = mpsc::channel();
    /// let _subscription = progress.observe(Duration::from_millis(10), move |progress| {
    ///     sender.send(progress.steps()).ok();
    /// });
    /// (1..=10_000).for_each(|done| progress.set_steps(done, 10_000));
    /// assert!(seen.iter().any(|steps| steps == (10_000, 10_000)));
    /// ```
    pub fn observe(
        &self,
        interval: Duration,
        mut observer: impl FnMut(&Progress) + Send + 'static,
    ) -> Subscription {
        let mut changes = self.throttle();
        contain(|| observer(self));

        let (progress, subscribed) = (self.onlooker(), Progress::default());
        let unsubscribe = subscribed.clone();
        let deliver = async move {
            while changes.next(interval).await {
                contain(|| observer(&progress));
            }
        };
        drive::spawn(TimerThread, async move { drop(subscribed.unless_stopped(deliver).await) });
        Subscription::new(move || unsubscribe.request_stop())
    }

    /// Starts to follow changes. Whoever reads the progress after this call misses none.
    pub(crate) fn throttle(&self) -> Throttle {
        self.change_flags(Status::observe);
        let mut changes =
            Throttle { progress: self.onlooker(), epoch: 0, finished: false, unsettled: None };
        changes.look();
        changes.unsettled = Some(self.numbers());
        changes
    }

    /// Waits, with no throttle, for a requested suspension to take effect or be called off.
    pub(crate) fn suspension_decided(&self) -> impl Future<Output = ()> {
        self.0.locked.until(
            |locked| &mut locked.observers,
            |locked, _| (locked.suspended > 0 || !self.is_suspend_requested()).then_some(()),
        )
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
    progress: Progress,
    epoch: u64,
    finished: bool,
    /// The numbers at the first look. A tick that raced it may not have seen `OBSERVED`, and then
    /// wakes nobody, so they are compared once more. That spares every unobserved tick a fence.
    unsettled: Option<Numbers>,
}

impl Throttle {
    /// Lets `interval` pass, then waits for a change. Returns `false` if the run had ended at the
    /// last look.
    pub(crate) async fn next(&mut self, interval: Duration) -> bool {
        let pause = if self.unsettled.is_some() { interval.max(SETTLING_TIME) } else { interval };
        if self.finished || Sleep::new(pause).await.is_err() {
            return false;
        }
        if self.unsettled.take().is_none_or(|numbers| numbers == self.progress.numbers()) {
            let seen = self.epoch;
            let changed =
                |locked: &mut Locked, _: &mut Wakers| (locked.epoch != seen).then_some(());
            self.progress.0.locked.until(|locked| &mut locked.observers, changed).await;
        }
        self.look();
        true
    }

    fn look(&mut self) {
        let shared = &self.progress.0;
        (self.epoch, self.finished) =
            shared.locked.with(|locked, _| (locked.epoch, shared.flags.load().is_finished()));
        shared.flags.mark_clean();
    }
}
