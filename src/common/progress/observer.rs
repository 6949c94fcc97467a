//! Callbacks that follow a progress.

use std::time::Duration;

use super::Progress;
use crate::Subscription;
use crate::common::drive;
use crate::raw::contain;

/// With no pause at all, an observer of steady ticks would keep a core busy.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(1);

impl Progress {
    /// Calls `observer` now, and again after changes, at most once in each `interval`. An interval
    /// under a millisecond counts as one millisecond.
    ///
    /// Ticks, the message, requests and a suspension taking effect are all changes, and the last
    /// one is always delivered. When the run ends, the observer is let go. A progress that
    /// belongs to no run never ends, so a detached observer of one is never freed.
    ///
    /// The later calls come on the kit's timer threads, one call at a time. A slow observer delays
    /// only itself, though it holds a thread. A panic in one is contained.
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
        let mut throttle = self.throttle();
        contain(|| observer(self));

        let subscribed = Progress::default();
        let unsubscribe = subscribed.clone();
        let interval = interval.max(SHORTEST_INTERVAL);
        drive::spawn(self.clock(), async move {
            while subscribed.unless_stopped(throttle.next(interval)).await == Ok(true) {
                contain(|| observer(&throttle.progress));
            }
        });
        Subscription::new(move || unsubscribe.request_stop())
    }

    /// Waits, with no throttle, for a requested suspension to take effect or be called off.
    pub(crate) fn suspension_decided(&self) -> impl Future<Output = ()> {
        self.0.locked.until(
            |locked| &mut locked.observers,
            |locked, _| (locked.suspended > 0 || !self.is_suspend_requested()).then_some(()),
        )
    }
}
