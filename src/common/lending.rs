//! Blocking waits that tell a pool why its worker sleeps. On any other thread they only block.
//!
//! | The wait is for | It calls | The worker's slot |
//! |---|---|---|
//! | work that it can name | [`block_on_for`] | goes to that work first |
//! | anything that queued work might do | [`block_on`], [`block_on_until`] | is lent |
//! | a permit | [`block_on_keeping_slot`] | is kept, since the next job would wait too |
//! | a user's future | [`block_on_any`] | is lent only while that future is in [`poll_work`] |
//!
//! A wait that needs no other work to end, such as a sleep, goes straight to `raw`.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Instant;
use std::{mem, ptr};

use super::nesting::catching_up;
use crate::raw::{self, Spin};
use crate::shim::{Mutex, local};

type Work = Box<dyn FnOnce() + Send>;
/// Calls its argument with each trail that a wait follows.
type Trails<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&Trail));

/// What a blocked worker waits for.
pub(crate) enum Need<'a> {
    Named(Trails<'a>),
    /// Any queued work, if this is set before a sleep. Otherwise the worker keeps its slot.
    Unnamed(&'a Cell<bool>),
}

/// A pool's worker, as its thread's waits see it.
pub(crate) trait Lender {
    /// Blocks until `poll` is ready or `deadline` has passed.
    fn block(
        &self,
        need: Need<'_>,
        deadline: Option<Instant>,
        poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<()>,
    );
}

local! {
    static LENDER: RefCell<Option<Rc<dyn Lender>>> = RefCell::new(None);
}

pub(crate) fn set_lender(lender: Option<Rc<dyn Lender>>) {
    LENDER.with(|current| current.replace(lender));
}

/// Blocks on a future whose end may depend on work that is still in a pool's queue.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    block_on_until(future, None).expect("a wait with no deadline does not time out")
}

/// As [`block_on`], but `None` once the deadline has passed.
pub(crate) fn block_on_until<F: Future>(future: F, deadline: Option<Instant>) -> Option<F::Output> {
    block(Need::Unnamed(&Cell::new(true)), Spin::AfterEachPoll, future, deadline)
}

/// As [`block_on_until`], for a future that cannot end before the work on `trails` has.
///
/// A worker calls `trails` before each sleep. With no deadline, it may run that work itself if
/// its pool is short of threads or over its limit.
pub(crate) fn block_on_for<F: Future>(
    future: F,
    deadline: Option<Instant>,
    mut trails: impl FnMut(&mut dyn FnMut(&Trail)),
) -> Option<F::Output> {
    block(Need::Named(&mut trails), Spin::AfterEachPoll, future, deadline)
}

/// As [`block_on_until`], but the slot is kept. It goes only to work that a blocked job has named,
/// or to other work once the pool has stood still for a second.
pub(crate) fn block_on_keeping_slot<F: Future>(
    future: F,
    deadline: Option<Instant>,
) -> Option<F::Output> {
    block(Need::Unnamed(&Cell::new(false)), Spin::UntilFirstWoken, future, deadline)
}

local! {
    /// Set by a pending future whose end may depend on queued work.
    static NEEDS_WORK: Cell<bool> = Cell::new(false);
}

/// Polls one of the kit's futures whose end may depend on work that is still in a pool's queue.
#[inline(always)]
pub(crate) fn poll_work<T>(
    context: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    note_if_pending(raw::cooperate(context, poll))
}

/// As [`poll_work`], for a future that spends tokio's budget itself.
#[inline(always)]
pub(crate) fn note_if_pending<T>(poll: Poll<T>) -> Poll<T> {
    if poll.is_pending() {
        NEEDS_WORK.try_with(|needs_work| needs_work.set(true)).ok();
    }
    poll
}

/// Blocks on a future that could be anything. Lending for I/O or a permit would let the whole queue
/// start, so the future's parts have to ask for it.
pub(crate) fn block_on_any<F: Future>(future: F) -> F::Output {
    let (mut future, needs_work) = (pin!(future), Cell::new(false));
    let watched = poll_fn(|context| {
        let outer = NEEDS_WORK.try_with(Cell::take).unwrap_or(false);
        let poll = future.as_mut().poll(context);
        needs_work.set(NEEDS_WORK.try_with(|flag| flag.replace(outer)).unwrap_or(false));
        poll
    });
    block(Need::Unnamed(&needs_work), Spin::AfterEachPoll, watched, None)
        .expect("there is no deadline")
}

fn block<F: Future>(
    need: Need<'_>,
    spin: Spin,
    future: F,
    deadline: Option<Instant>,
) -> Option<F::Output> {
    let future = catching_up(future);
    match LENDER.try_with(|lender| lender.borrow().clone()).ok().flatten() {
        Some(lender) => {
            let (mut future, mut output) = (pin!(future), None);
            lender.block(need, deadline, &mut |context| {
                future.as_mut().poll(context).map(|ready| output = Some(ready))
            });
            output
        }
        None => raw::block_on_spinning(spin, future, deadline),
    }
}

/// A pool's word that it has accepted a piece of work, and its name for that work.
#[derive(Clone)]
pub(crate) struct Receipt {
    pub(crate) pool: Weak<dyn Any + Send + Sync>,
    pub(crate) priority: i32,
    pub(crate) serial: u64,
}

local! {
    /// The address of the work that this thread is submitting on a trail.
    static TRAILED: Cell<usize> = Cell::new(0);
}

local! {
    static RECEIPT: Cell<Option<Receipt>> = Cell::new(None);
}

fn address(work: &Work) -> usize {
    ptr::from_ref(&**work).addr()
}

/// Has `submit` hand `work` to an executor, and returns the receipt of the pool that it reaches. That
/// comes back through the thread, so it passes any executor that wraps a pool.
pub(crate) fn with_receipt(work: Work, submit: impl FnOnce(Work)) -> Option<Receipt> {
    let outer = TRAILED.try_with(|trailed| trailed.replace(address(&work)));
    submit(work);
    outer.and_then(|outer| TRAILED.try_with(|trailed| trailed.set(outer))).ok();
    RECEIPT.try_with(Cell::take).ok()?
}

/// Whether a pool that accepts `work` should [`give_receipt`].
#[inline]
pub(crate) fn wants_receipt(work: &Work) -> bool {
    TRAILED.try_with(Cell::get).is_ok_and(|trailed| trailed == address(work))
}

pub(crate) fn give_receipt(receipt: Receipt) {
    RECEIPT.try_with(|slot| slot.set(Some(receipt))).ok();
}

/// Leads the waiters of a value to its newest work, if a pool has that.
pub(crate) struct Trail(Mutex<Marks>);

struct Marks {
    newest: Option<Receipt>,
    /// Workers that sleep until there is newer work. One that has left is a dead reference.
    followers: Vec<Weak<Waker>>,
}

impl Trail {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(Marks { newest: None, followers: Vec::new() }))
    }

    /// Has `submit` hand `work` to an executor, and notes the pool that it reaches.
    pub(crate) fn submit(&self, work: Work, submit: impl FnOnce(Work)) {
        if let Some(receipt) = with_receipt(work, submit) {
            self.mark(receipt);
        }
    }

    fn mark(&self, receipt: Receipt) {
        let mut marks = self.0.lock();
        // Work can run and submit its own continuation before its submitter gets here.
        let is_newer =
            |old: &Receipt| old.pool.ptr_eq(&receipt.pool) && old.serial > receipt.serial;
        if !marks.newest.as_ref().is_some_and(is_newer) {
            marks.newest = Some(receipt);
        }
        let followers = mem::take(&mut marks.followers);
        drop(marks);
        followers.iter().filter_map(Weak::upgrade).for_each(|follower| follower.wake_by_ref());
    }

    /// Makes the followers look again, because their value shows another run.
    pub(crate) fn wake_followers(&self, wakers: &mut raw::Wakers) {
        let followers = mem::take(&mut self.0.lock().followers);
        for follower in followers.iter().filter_map(Weak::upgrade) {
            wakers.wake_later(Waker::clone(&follower));
        }
    }

    /// The newest work. While `follower` lives, the next work wakes it.
    pub(crate) fn follow(&self, follower: &Arc<Waker>) -> Option<Receipt> {
        let Marks { newest, followers } = &mut *self.0.lock();
        if followers.len() == followers.capacity() {
            followers.retain(|follower| follower.strong_count() > 0);
            followers.reserve(followers.len());
        }
        followers.push(Arc::downgrade(follower));
        newest.clone()
    }
}
