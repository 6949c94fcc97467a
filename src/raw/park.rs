//! Blocks a thread on a future. Every blocking wait in the kit is its async form, driven here.

use std::cell::Cell;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};
use std::{hint, iter, thread};

use super::unconstrained;
use crate::shim::atomic::AtomicU32;
use crate::shim::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::shim::{Condvar, Mutex, SPINS, YIELDS, local, now};

/// After a sleep longer than this, spinning is unlikely to catch the thread's next wake-up.
const BRIEF_SLEEP: Duration = Duration::from_micros(100);
/// So it sleeps at once this many times, or until a sleep is brief, before it tries again.
const SLEEPS_WITHOUT_SPINNING: u8 = 15;

/// The deadline that is `timeout` from now. One too far off to name is no deadline.
pub(crate) fn deadline_after(timeout: Duration) -> Option<Instant> {
    now().checked_add(timeout)
}

/// When a blocked thread spins before it sleeps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Spin {
    AfterEachPoll,
    /// For a waiter that competes once it is woken. If it loses, the winner soon wakes it again, so
    /// it would spin for as long as it went on losing.
    UntilFirstWoken,
}

/// Polls `future` at least once, and once more when the deadline passes.
#[inline]
pub(crate) fn block_on_until<F: Future>(future: F, deadline: Option<Instant>) -> Option<F::Output> {
    block_on_spinning(Spin::AfterEachPoll, future, deadline)
}

/// As [`block_on_until`], with a choice of when to spin.
pub(crate) fn block_on_spinning<F: Future>(
    spin: Spin,
    future: F,
    deadline: Option<Instant>,
) -> Option<F::Output> {
    let mut future = pin!(future);
    let mut wait = BlockingWait(SLEEPER.try_with(Cell::take).ok().flatten());
    let sleeper = wait.0.get_or_insert_with(Sleeper::new);
    let (mut expired, mut may_spin) = (false, true);
    loop {
        let context = &mut Context::from_waker(&sleeper.waker);
        if let Poll::Ready(output) = unconstrained(|| future.as_mut().poll(context)) {
            return Some(output);
        }
        if expired || deadline.is_some_and(|deadline| now() >= deadline) {
            return None;
        }
        if !may_spin {
            expired = !sleeper.parker.sleep(deadline);
        } else if !sleeper.spin() {
            expired = !sleeper.sleep(deadline);
        }
        may_spin = spin == Spin::AfterEachPoll;
    }
}

local! {
    /// Taken out while in use, so a wait inside a poll gets its own and steals no wake-up.
    static SLEEPER: Cell<Option<Sleeper>> = Cell::new(None);
}

/// Gives the thread its sleeper back.
struct BlockingWait(Option<Sleeper>);

impl Drop for BlockingWait {
    fn drop(&mut self) {
        SLEEPER.try_with(|kept| kept.set(self.0.take())).ok();
    }
}

struct Sleeper {
    parker: Arc<Parker>,
    waker: Waker,
    spins_to_skip: u8,
}

impl Sleeper {
    fn new() -> Self {
        let parker = Arc::new(Parker {
            state: AtomicU32::new(AWAKE),
            lock: Mutex::new(()),
            bell: Condvar::new(),
        });
        Self { waker: Waker::from(Arc::clone(&parker)), parker, spins_to_skip: 0 }
    }

    fn spin(&self) -> bool {
        self.spins_to_skip == 0 && self.parker.spin()
    }

    fn sleep(&mut self, deadline: Option<Instant>) -> bool {
        let start = now();
        let in_time = self.parker.sleep(deadline);
        self.spins_to_skip = if now() - start < BRIEF_SLEEP {
            0
        } else {
            self.spins_to_skip.checked_sub(1).unwrap_or(SLEEPS_WITHOUT_SPINNING)
        };
        in_time
    }
}

const AWAKE: u32 = 0;
const NOTIFIED: u32 = 1;
const ASLEEP: u32 = 2;

/// One thread's wake-up flag. Waking a thread that is still spinning costs one swap.
///
/// | From | To | By |
/// |---|---|---|
/// | any | `NOTIFIED` | a waker, which rings the bell if it found `ASLEEP` |
/// | `AWAKE` | `ASLEEP` | the thread, under the lock, which it holds until it waits for the bell |
/// | any | `AWAKE` | the thread, before it polls again |
struct Parker {
    state: AtomicU32,
    lock: Mutex<()>,
    bell: Condvar,
}

impl Parker {
    /// Returns whether a wake-up came within a few microseconds.
    fn spin(&self) -> bool {
        let spins = iter::repeat_n(hint::spin_loop as fn(), SPINS);
        for pause in spins.chain(iter::repeat_n(thread::yield_now as fn(), YIELDS)) {
            pause();
            if self.state.load(Relaxed) == NOTIFIED {
                self.reset();
                return true;
            }
        }
        false
    }

    /// Returns `false` if the deadline passed. It may return `true` with no wake-up.
    fn sleep(&self, deadline: Option<Instant>) -> bool {
        let guard = self.lock.lock();
        let must_sleep = self.state.compare_exchange(AWAKE, ASLEEP, Relaxed, Relaxed).is_ok();
        let (guard, timed_out) =
            if must_sleep { self.bell.wait(guard, deadline) } else { (guard, false) };
        drop(guard);
        self.reset();
        !timed_out
    }

    fn reset(&self) {
        // ORDERING: pairs with the swap in `wake_by_ref`, so the next poll sees what the waker did.
        self.state.swap(AWAKE, Acquire);
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // ORDERING: pairs with the swap in `reset`.
        if self.state.swap(NOTIFIED, Release) == ASLEEP {
            // Once the lock is free, the thread is waiting for the bell and cannot miss it.
            drop(self.lock.lock());
            self.bell.notify_one();
        }
    }
}
