//! How far a run has come, and the requests to stop or suspend it.

mod changes;
mod control;
mod flags;
mod gauge;
mod observer;
mod throttle;

use std::sync::Arc;
use std::{fmt, mem};

pub use changes::{Changes, Tick};
pub use control::{Checkpoint, Stopped};
pub(crate) use throttle::Throttle;

use crate::common::timer::{Clock, VirtualClock};
use crate::raw::{Monitor, WaitQueue};
use flags::Flags;
use gauge::Gauge;

/// How far a piece of work has come, and the means to stop or suspend it.
///
/// The work reports its steps here, and calls [`checkpoint`](Self::checkpoint) now and then. Any
/// other thread can read the steps, or ask the work to stop or to pause at that checkpoint.
///
/// Clones share one state. A stop cannot be taken back, so give each run a new `Progress`.
///
/// ```
/// use tercet::{Fault, Progress};
///
/// fn sum(numbers: &[u64], progress: &Progress) -> Result<u64, Fault> {
///     progress.set_steps(0, numbers.len() as u64);
///     numbers.iter().try_fold(0, |sum, number| {
///         progress.checkpoint()?;
///         progress.advance(1);
///         Ok(sum + number)
///     })
/// }
///
/// let progress = Progress::new("Adding");
/// assert_eq!(sum(&[1, 2, 3], &progress), Ok(6));
/// assert_eq!(progress.fraction(), Some(1.0));
///
/// progress.request_stop();
/// assert_eq!(sum(&[1, 2, 3], &progress), Err(Fault::Stopped));
/// ```
#[derive(Clone)]
pub struct Progress(
    Arc<Shared>,
    #[expect(dead_code, reason = "it is only dropped")] Option<Arc<Remote>>,
);

/// Shared by the handles that could resume a run. Once they have gone, a suspension would never end.
struct Remote(Progress);

impl Drop for Remote {
    fn drop(&mut self) {
        if self.0.is_suspend_requested() {
            self.0.request_stop();
        }
    }
}

struct Shared {
    flags: Flags,
    gauge: Gauge,
    locked: Monitor<Locked>,
}

struct Locked {
    message: String,
    clock: Clock,
    /// How many checkpoints are holding their workers.
    suspended: usize,
    /// Rises when something that observers show has changed.
    epoch: u64,
    /// Waiting for a change of the flags.
    workers: WaitQueue,
    observers: WaitQueue,
}

impl Progress {
    /// A progress with this message and an unknown fraction.
    pub fn new(message: impl Into<String>) -> Self {
        Self(
            Arc::new(Shared {
                flags: Flags::new(),
                gauge: Gauge::new(),
                locked: Monitor::new(Locked {
                    message: message.into(),
                    clock: Clock::Real,
                    suspended: 0,
                    epoch: 0,
                    workers: WaitQueue::new(),
                    observers: WaitQueue::new(),
                }),
            }),
            None,
        )
    }

    /// A handle for the run's controllers. If the run is suspended when that handle and all of its
    /// clones have been dropped, the run is asked to stop.
    pub(crate) fn remote(&self) -> Self {
        Self(Arc::clone(&self.0), Some(Arc::new(Remote(self.onlooker()))))
    }

    /// A clone that does not count as a [`remote`](Self::remote).
    pub(crate) fn onlooker(&self) -> Self {
        Self(Arc::clone(&self.0), None)
    }

    /// A copy of the message.
    pub fn message(&self) -> String {
        self.0.locked.with(|locked, _| locked.message.clone())
    }

    /// Replaces the message. Unlike a tick, this takes a brief lock.
    pub fn set_message(&self, message: impl Into<String>) {
        let message = message.into();
        self.0.locked.with(|locked, wakers| {
            locked.message = message;
            locked.tell_observers(wakers);
        });
    }

    /// The part that is done, in `0.0..=1.0`, or `None` if it is unknown.
    #[inline]
    pub fn fraction(&self) -> Option<f32> {
        self.0.gauge.fraction()
    }

    /// Sets the fraction, clamped to `0.0..=1.0`. NaN makes it unknown.
    #[inline]
    pub fn set_fraction(&self, fraction: f32) {
        self.0.gauge.set_fraction(fraction);
        self.ticked();
    }

    /// Makes the fraction unknown.
    pub fn clear_fraction(&self) {
        self.set_fraction(f32::NAN);
    }

    /// The steps that are done, and their total. Both start at zero.
    ///
    /// During a call of [`set_steps`](Self::set_steps), one may be old and the other new.
    pub fn steps(&self) -> (u64, u64) {
        self.0.gauge.steps()
    }

    /// Sets the steps, and the fraction from them. A total of zero makes the fraction unknown.
    #[inline]
    pub fn set_steps(&self, done: u64, total: u64) {
        self.0.gauge.set_steps(done, total);
        self.ticked();
    }

    /// Adds to the steps that are done, up to `u64::MAX`. Many threads can do so at once.
    #[inline]
    pub fn advance(&self, steps: u64) {
        self.0.gauge.advance(steps);
        self.ticked();
    }

    /// Whether a user interface should offer a Stop button. It starts as `true`.
    pub fn is_stoppable(&self) -> bool {
        self.0.flags.load().is_stoppable()
    }

    /// Says whether to offer a Stop button. It is only advice: stop requests still arrive.
    pub fn set_stoppable(&self, stoppable: bool) {
        self.change_flags(|flags| flags.set_stoppable(stoppable));
    }

    /// Makes [`sleep`](Self::sleep), observers, [`changes`](Self::changes) and a job's watchers follow
    /// `clock`, for a test. Call it before any of them begins.
    ///
    /// An observer is then called by the thread that moves the clock or makes the change.
    ///
    /// ```
    /// use std::{sync::mpsc, time::Duration};
    /// use tercet::{Progress, VirtualClock};
    ///
    /// let (progress, clock) = (Progress::new("Copying"), VirtualClock::new());
    /// progress.set_clock(&clock);
    /// let (sender, seen) = mpsc::channel();
    /// let _subscription = progress.observe(Duration::from_secs(1), move |progress| {
    ///     sender.send(progress.steps().0).unwrap();
    /// });
    /// (0..100).for_each(|_| progress.advance(1));
    /// clock.advance(Duration::from_secs(1));
    /// assert!(seen.try_iter().eq([0, 100]));
    /// ```
    pub fn set_clock(&self, clock: &VirtualClock) {
        drop(self.0.locked.with(|locked, _| mem::replace(&mut locked.clock, clock.into())));
    }

    fn clock(&self) -> Clock {
        self.0.locked.with(|locked, _| locked.clock.clone())
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// A progress with no message.
impl Default for Progress {
    fn default() -> Self {
        Self::new(String::new())
    }
}

impl AsRef<Progress> for Progress {
    fn as_ref(&self) -> &Self {
        self
    }
}

// Its state is consistent at every point where foreign code can panic.
impl std::panic::UnwindSafe for Progress {}
impl std::panic::RefUnwindSafe for Progress {}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Progress")
            .field("message", &self.message())
            .field("fraction", &self.fraction())
            .field("stop_requested", &self.is_stop_requested())
            .field("suspend_requested", &self.is_suspend_requested())
            .finish_non_exhaustive()
    }
}
