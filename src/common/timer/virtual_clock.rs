//! The clock for tests.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use std::{fmt, mem};

use super::agenda::Agenda;
use super::clock::{Clock, Dial, Sleep};
use crate::common::lending;
use crate::raw::{Monitor, WaitQueue, Wakers, unconstrained};
use crate::shim::Mutex;

/// A clock that moves only when told to, so that a test need not sleep. Clones are one clock.
///
/// | Give it to | and it times |
/// |---|---|
/// | [`RunnableBuilder::clock`](crate::value::RunnableBuilder::clock) | debounces, retries and refreshes |
/// | [`Progress::set_clock`](crate::Progress::set_clock) | observers, streams of changes, a job's watchers and `sleep` |
/// | [`Tree::clock`](crate::tree::Tree::clock) | timers, timeouts and retries |
///
/// The timeout of a blocking wait, such as `wait_timeout`, is always in real time.
///
/// ```
/// use std::time::Duration;
/// use tercet::{AsyncValue, Inline, Progress, Runnable, VirtualClock};
///
/// let clock = VirtualClock::new();
/// let search = Runnable::builder(AsyncValue::new(0))
///     .debounce(Duration::from_millis(200))
///     .clock(&clock)
///     .executor(Inline)
///     .build(Progress::default, |_| Ok(7));
///
/// search.run();
/// clock.advance(Duration::from_millis(199));
/// assert_eq!(search.value().read().value(), None);
/// clock.advance(Duration::from_millis(1));
/// assert_eq!(search.value().read().value(), Some(&7));
/// ```
#[derive(Clone)]
pub struct VirtualClock(Arc<Monitor<Dial>>);

impl VirtualClock {
    /// A clock that stands at zero.
    pub fn new() -> Self {
        let dial = Dial { now: Duration::ZERO, agenda: Agenda::new(), idle: WaitQueue::new() };
        Self(Arc::new(Monitor::new(dial)))
    }

    /// How far the clock has moved.
    pub fn now(&self) -> Duration {
        self.0.with(|dial, _| dial.now)
    }

    /// Moves the clock in one jump, and wakes what is then due.
    ///
    /// Observers, and work on the [`Inline`](crate::Inline) executor, run inside this call. A timer
    /// that starts in response counts from the end of the jump.
    pub fn advance(&self, duration: Duration) {
        self.0.with(|dial, wakers| dial.move_to(dial.now.saturating_add(duration), wakers));
    }

    /// A future that is ready once the clock has moved by `duration`.
    pub fn sleep(&self, duration: Duration) -> Sleep {
        Clock::from(self).sleep(duration)
    }

    /// Drives `future` on this thread, and jumps to the next deadline whenever it is idle. With no
    /// deadline ahead, it blocks until the future is woken.
    ///
    /// It does not wait for other threads before it jumps, so a timeout always beats a closure on a
    /// pool. In such a test, run the closure on [`Inline`](crate::Inline).
    ///
    /// ```
    /// use std::time::Duration;
    /// use tercet::VirtualClock;
    /// use tercet::tree::{Group, Tree, timer};
    ///
    /// let hour = Duration::from_secs(3600);
    /// let clock = VirtualClock::new();
    /// let tree = Tree::new(Group::new().repeat(24).child(timer(hour))).clock(&clock);
    /// clock.block_on(tree).unwrap();
    /// assert_eq!(clock.now(), 24 * hour);
    /// ```
    pub fn block_on<F: IntoFuture>(&self, future: F) -> F::Output {
        let mut future = pin!(future.into_future());
        let bell = Arc::new(Bell { clock: self.clone(), rung: Mutex::new(false) });
        let waker = Waker::from(Arc::clone(&bell));
        loop {
            let poll = || future.as_mut().poll(&mut Context::from_waker(&waker));
            if let Poll::Ready(output) = unconstrained(poll) {
                return output;
            }
            while !lending::block_on(bell.hear_or_jump()) {}
        }
    }
}

impl Default for VirtualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl From<&VirtualClock> for Clock {
    fn from(clock: &VirtualClock) -> Self {
        Self::Virtual(Arc::clone(&clock.0))
    }
}

impl fmt::Debug for VirtualClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("VirtualClock").field("now", &self.now()).finish()
    }
}

/// The waker of [`VirtualClock::block_on`].
struct Bell {
    clock: VirtualClock,
    /// Locked only inside the clock's lock, so that the clock never jumps past a wake-up.
    rung: Mutex<bool>,
}

impl Bell {
    /// Returns `true` for a wake-up, and `false` for a jump to the next deadline.
    async fn hear_or_jump(&self) -> bool {
        let ready = |dial: &mut Dial, wakers: &mut Wakers| {
            if mem::take(&mut *self.rung.lock()) {
                return Some(true);
            }
            dial.move_to(dial.agenda.first_deadline()?, wakers);
            Some(false)
        };
        self.clock.0.until(|dial| &mut dial.idle, ready).await
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.clock.0.with(|dial, wakers| {
            *self.rung.lock() = true;
            dial.idle.wake_all(wakers);
        });
    }
}
