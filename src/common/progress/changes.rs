//! The stream that follows a progress.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::{FusedStream, Stream};

use super::flags::Status;
use super::{Progress, Throttle};
use crate::common::lending;
use crate::raw::{Place, deadline_after};

impl Progress {
    /// A stream of what this progress shows: first as it stands, then after changes, at most once
    /// in each `interval`.
    ///
    /// When the run ends, the stream gives the last tick at once, and ends too. A progress that
    /// belongs to no run never ends. A slow reader skips ticks, and never delays the worker.
    ///
    /// ```
    /// use std::time::Duration;
    /// use futures_lite::StreamExt;
    /// use tercet::{AsyncValue, Progress};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), tercet::Error> {
    /// let (copy, progress) = (AsyncValue::new(()), Progress::new("Copying"));
    /// let ticks = progress.changes(Duration::from_millis(100));
    /// copy.run(progress, |progress| {
    ///     (1..=500).for_each(|done| progress.set_steps(done, 500));
    ///     Ok(())
    /// })?;
    /// assert_eq!(ticks.map(|tick| tick.steps()).last().await, Some((500, 500)));
    /// # Ok(()) }
    /// ```
    pub fn changes(&self, interval: Duration) -> Changes {
        Changes { throttle: self.throttle(), interval, stage: Stage::New, end: Place::NONE }
    }
}

/// What a [`Progress`] showed when its [`Changes`] looked.
#[derive(Clone, Debug, PartialEq)]
pub struct Tick {
    message: String,
    fraction: Option<f32>,
    steps: (u64, u64),
    is_suspended: bool,
    is_stop_requested: bool,
}

impl Tick {
    fn of(progress: &Progress) -> Self {
        Self {
            message: progress.message(),
            fraction: progress.fraction(),
            steps: progress.steps(),
            is_suspended: progress.is_suspended(),
            is_stop_requested: progress.is_stop_requested(),
        }
    }

    /// As [`Progress::message`].
    pub fn message(&self) -> &str {
        &self.message
    }

    /// As [`Progress::fraction`].
    pub fn fraction(&self) -> Option<f32> {
        self.fraction
    }

    /// As [`Progress::steps`].
    pub fn steps(&self) -> (u64, u64) {
        self.steps
    }

    /// As [`Progress::is_suspended`].
    pub fn is_suspended(&self) -> bool {
        self.is_suspended
    }

    /// As [`Progress::is_stop_requested`].
    pub fn is_stop_requested(&self) -> bool {
        self.is_stop_requested
    }
}

/// The stream of [`Progress::changes`]. It loses nothing if a wait for its next item is cancelled.
#[must_use = "streams do nothing unless polled"]
pub struct Changes {
    throttle: Throttle,
    interval: Duration,
    stage: Stage,
    /// Waits for the end of the run, which the throttle would hold back.
    end: Place,
}

#[derive(PartialEq)]
enum Stage {
    New,
    Following,
    GaveLastTick,
    Ended,
}

impl Changes {
    /// Blocks until the stream's next item, which is `None` at its end.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tercet::ThreadPool;
    ///
    /// let job = ThreadPool::global().spawn(|| ());
    /// let mut ticks = job.progress().changes(Duration::from_millis(100));
    /// while let Some(tick) = ticks.next_blocking() {
    ///     println!("{} {:?}", tick.message(), tick.fraction());
    /// }
    /// ```
    pub fn next_blocking(&mut self) -> Option<Tick> {
        lending::block_on(poll_fn(|context| self.poll_tick(context)))
    }

    /// What [`next_blocking`](Self::next_blocking) would return, or `None` after `timeout`.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let mut ticks = tercet::Progress::new("Idle").changes(Duration::ZERO);
    /// assert_eq!(ticks.next_timeout(Duration::ZERO).flatten().unwrap().message(), "Idle");
    /// assert_eq!(ticks.next_timeout(Duration::ZERO), None);
    /// ```
    pub fn next_timeout(&mut self, timeout: Duration) -> Option<Option<Tick>> {
        let next = poll_fn(|context| self.poll_tick(context));
        lending::block_on_until(next, deadline_after(timeout))
    }

    fn poll_tick(&mut self, context: &mut Context<'_>) -> Poll<Option<Tick>> {
        match self.stage {
            Stage::New => {}
            Stage::Following => {
                let progress = &self.throttle.progress;
                if progress.poll_status(&mut self.end, context, Status::is_finished).is_pending() {
                    ready!(self.throttle.poll_change(context));
                }
            }
            Stage::GaveLastTick | Stage::Ended => {
                self.stage = Stage::Ended;
                return Poll::Ready(None);
            }
        }
        self.throttle.look();
        self.throttle.pause(self.interval);
        self.stage = if self.throttle.finished { Stage::GaveLastTick } else { Stage::Following };
        Poll::Ready(Some(Tick::of(&self.throttle.progress)))
    }
}

impl Stream for Changes {
    type Item = Tick;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Tick>> {
        lending::poll_work(context, |context| self.poll_tick(context))
    }
}

impl FusedStream for Changes {
    fn is_terminated(&self) -> bool {
        self.stage == Stage::Ended
    }
}

impl Drop for Changes {
    fn drop(&mut self) {
        self.throttle.progress.0.locked.leave(&mut self.end, |locked| &mut locked.workers);
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes").field("interval", &self.interval).finish_non_exhaustive()
    }
}
