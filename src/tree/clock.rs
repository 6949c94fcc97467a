//! Time as a tree sees it: real, or virtual for tests.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use crate::Fault;
use crate::common::{lending, timer};
use crate::raw::{self, Monitor, WaitQueue, Wakers};
use crate::shim::Mutex;

/// Times are durations since the clock began. `Duration::MAX` is never.
pub(super) enum Clock {
    Real(Instant),
    Virtual(VirtualClock),
}

impl Clock {
    pub(super) fn now(&self) -> Duration {
        match self {
            Self::Real(origin) => crate::shim::now() - *origin,
            Self::Virtual(clock) => clock.now(),
        }
    }

    pub(super) fn sleep_until(&self, deadline: Duration) -> Sleep {
        match self {
            Self::Real(origin) => {
                Sleep(Sleeper::Real(timer::Sleep::until(origin.checked_add(deadline))))
            }
            Self::Virtual(clock) => clock.sleep_until(deadline),
        }
    }
}

/// A clock that moves only when told to, so that a test of a recipe need not sleep.
///
/// It is a cheap `Clone` handle. Give it to [`Tree::clock`](super::Tree::clock), and the tree's
/// timers, timeouts and [`Scope::sleep`](super::Scope::sleep) follow it.
///
/// ```
/// use std::time::Duration;
/// use tercet::tree::{Group, Tree, VirtualClock, timer};
///
/// let hour = Duration::from_secs(3600);
/// let clock = VirtualClock::new();
/// let tree = Tree::new(Group::new().repeat(24).child(timer(hour))).clock(&clock);
/// clock.block_on(tree).unwrap();
/// assert_eq!(clock.now(), 24 * hour);
/// ```
#[derive(Clone)]
pub struct VirtualClock(Arc<Monitor<Dial>>);

struct Dial {
    now: Duration,
    /// By deadline, then by the order in which the sleeps were made.
    sleepers: BTreeMap<(Duration, u64), Waker>,
    sleeps_made: u64,
    /// Calls of `block_on` that have nothing to poll and no deadline to jump to.
    idle: WaitQueue,
}

impl Dial {
    fn move_to(&mut self, time: Duration, wakers: &mut Wakers) {
        self.now = time;
        while let Some(sleeper) = self.sleepers.first_entry().filter(|first| first.key().0 <= time)
        {
            wakers.wake_later(sleeper.remove());
        }
    }
}

impl VirtualClock {
    /// A clock that stands at zero.
    pub fn new() -> Self {
        Self(Arc::new(Monitor::new(Dial {
            now: Duration::ZERO,
            sleepers: BTreeMap::new(),
            sleeps_made: 0,
            idle: WaitQueue::new(),
        })))
    }

    /// How far the clock has moved.
    pub fn now(&self) -> Duration {
        self.0.with(|dial, _| dial.now)
    }

    /// Moves the clock in one jump, and wakes what is then due. A timer that starts in response
    /// counts from the end of the jump.
    pub fn advance(&self, duration: Duration) {
        self.0.with(|dial, wakers| dial.move_to(dial.now.saturating_add(duration), wakers));
    }

    /// A future that is ready once the clock has moved by `duration`.
    pub fn sleep(&self, duration: Duration) -> Sleep {
        self.sleep_until(self.now().saturating_add(duration))
    }

    /// Drives `future` on this thread, and jumps to the next deadline whenever it is idle. With no
    /// deadline ahead, it blocks until the future is woken.
    ///
    /// It does not wait for other threads before it jumps, so a timeout always beats a closure on a
    /// pool. In such a test, run the closure on [`Inline`](crate::Inline).
    pub fn block_on<F: IntoFuture>(&self, future: F) -> F::Output {
        let mut future = pin!(future.into_future());
        let bell = Arc::new(Bell { clock: self.clone(), rung: Mutex::new(false) });
        let waker = Waker::from(Arc::clone(&bell));
        loop {
            if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
                return output;
            }
            while !lending::block_on(bell.hear_or_jump()) {}
        }
    }

    fn sleep_until(&self, deadline: Duration) -> Sleep {
        let serial = self.0.with(|dial, _| {
            dial.sleeps_made += 1;
            dial.sleeps_made
        });
        Sleep(Sleeper::Virtual(VirtualSleep { clock: self.clone(), key: (deadline, serial) }))
    }
}

impl Default for VirtualClock {
    fn default() -> Self {
        Self::new()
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
            if std::mem::take(&mut *self.rung.lock()) {
                return Some(true);
            }
            let &(deadline, _) = dial.sleepers.keys().next()?;
            dial.move_to(deadline, wakers);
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

/// The future of [`Scope::sleep`](super::Scope::sleep) and [`VirtualClock::sleep`]. Dropping it
/// cancels it.
///
/// It fails only on the real clock, if the system refuses the timer thread.
#[must_use = "futures do nothing unless polled"]
pub struct Sleep(Sleeper);

enum Sleeper {
    Real(timer::Sleep),
    Virtual(VirtualSleep),
}

impl Future for Sleep {
    type Output = Result<(), Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        match &mut self.0 {
            Sleeper::Real(sleep) => Pin::new(sleep).poll(context),
            Sleeper::Virtual(sleep) => sleep.poll(context).map(Ok),
        }
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}

struct VirtualSleep {
    clock: VirtualClock,
    key: (Duration, u64),
}

impl VirtualSleep {
    fn poll(&self, context: &Context<'_>) -> Poll<()> {
        let (deadline, _) = self.key;
        if deadline == Duration::MAX {
            return Poll::Pending;
        }
        let waker = context.waker().clone();
        let (poll, unused) = self.clock.0.with(|dial, wakers| {
            if deadline <= dial.now {
                return (Poll::Ready(()), Some(waker));
            }
            dial.idle.wake_all(wakers);
            (Poll::Pending, dial.sleepers.insert(self.key, waker))
        });
        raw::discard(unused);
        poll
    }
}

impl Drop for VirtualSleep {
    fn drop(&mut self) {
        raw::discard(self.clock.0.with(|dial, _| dial.sleepers.remove(&self.key)));
    }
}
