//! Blocks a thread on a future. Every blocking wait in the kit is its async form, driven here.

use std::cell::Cell;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};
use std::{hint, iter, thread};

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

pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    block_on_until(future, None).expect("a wait with no deadline does not time out")
}

/// Polls `future` at least once, and once more when the deadline passes.
pub(crate) fn block_on_until<F: Future>(future: F, deadline: Option<Instant>) -> Option<F::Output> {
    let mut future = pin!(future);
    let mut wait = BlockingWait::begin();
    let mut expired = false;
    loop {
        set_awaiting_work(false);
        if let Poll::Ready(output) =
            future.as_mut().poll(&mut Context::from_waker(&wait.sleeper().waker))
        {
            return Some(output);
        }
        if expired || deadline.is_some_and(|deadline| now() >= deadline) {
            return None;
        }
        if !wait.sleeper().spin() {
            wait.lend_slot();
            expired = !wait.sleeper().sleep(deadline);
        }
    }
}

/// Lets a pool run something else while one of its workers sleeps.
pub(crate) trait SlotLender {
    /// `reclaim` always follows.
    fn lend(&self);
    fn reclaim(&self);
}

/// Sets the lender for this thread's blocking waits, and returns the one before.
pub(crate) fn set_lender(lender: Option<Rc<dyn SlotLender>>) -> Option<Rc<dyn SlotLender>> {
    LENDER.try_with(|current| current.replace(lender)).ok().flatten()
}

/// Called by a pending future whose end may depend on a job that is still in a pool's queue. A
/// worker that blocks on such a future lends its slot.
pub(crate) fn awaiting_work() {
    set_awaiting_work(true);
}

fn set_awaiting_work(awaiting: bool) {
    AWAITING_WORK.try_with(|flag| flag.set(awaiting)).ok();
}

fn is_awaiting_work() -> bool {
    AWAITING_WORK.try_with(Cell::get).unwrap_or(false)
}

local! {
    /// Taken out while in use, so a wait inside a poll gets its own and steals no wake-up.
    static SLEEPER: Cell<Option<Sleeper>> = Cell::new(None);
}

local! {
    static LENDER: Cell<Option<Rc<dyn SlotLender>>> = Cell::new(None);
}

local! {
    static AWAITING_WORK: Cell<bool> = Cell::new(false);
}

/// What one blocking wait borrows from its thread.
struct BlockingWait {
    sleeper: Option<Sleeper>,
    lent: Option<Rc<dyn SlotLender>>,
    /// `AWAITING_WORK` as it stood, for a wait whose poll this one is inside.
    outer_awaits_work: bool,
}

impl BlockingWait {
    fn begin() -> Self {
        Self {
            sleeper: SLEEPER.try_with(Cell::take).ok().flatten(),
            lent: None,
            outer_awaits_work: is_awaiting_work(),
        }
    }

    fn sleeper(&mut self) -> &mut Sleeper {
        self.sleeper.get_or_insert_with(Sleeper::new)
    }

    fn lend_slot(&mut self) {
        if self.lent.is_some() || !is_awaiting_work() {
            return;
        }
        // While the slot is lent the thread has no lender, so a nested wait cannot lend it twice.
        self.lent = set_lender(None).inspect(|lender| lender.lend());
    }
}

impl Drop for BlockingWait {
    fn drop(&mut self) {
        SLEEPER.try_with(|kept| kept.set(self.sleeper.take())).ok();
        set_awaiting_work(self.outer_awaits_work);
        if let Some(lender) = self.lent.take() {
            lender.reclaim();
            set_lender(Some(lender));
        }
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
