//! A worker thread: its loop, and what its jobs can ask of it.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use super::backlog::Key;
use super::scheduler::{Scheduler, Shared, Step};
use super::settings::Setup;
use crate::Work;
use crate::common::lending::{self, Lender, Need};
use crate::raw::{self, Place, Wakers, contain, discard};
use crate::shim::thread::{self, ThreadId};
use crate::shim::{ThreadKey, local};

/// How many awaited jobs a worker runs inside one another before it prefers a fresh stack.
const MAX_NESTING: usize = 32;

local! {
    static CURRENT: RefCell<Option<Rc<Worker>>> = RefCell::new(None);
}

local! {
    /// The address of this thread's pool. It outlasts `CURRENT`, into thread-local destructors.
    static HOME: Cell<usize> = Cell::new(0);
}

/// This thread's worker, if it is one of `pool`'s.
pub(super) fn current(pool: &Arc<Shared>) -> Option<Rc<Worker>> {
    let worker = CURRENT.try_with(|current| current.borrow().clone()).ok().flatten();
    worker.filter(|worker| Arc::ptr_eq(&worker.pool, pool))
}

/// Whether joining `pool`'s threads would join this one.
pub(super) fn was_started_by(pool: &Arc<Shared>) -> bool {
    HOME.try_with(Cell::get).is_ok_and(|home| home == Arc::as_ptr(pool).addr())
}

/// The body of a worker thread.
pub(super) fn run(pool: Arc<Shared>, setup: Setup) {
    HOME.with(|home| home.set(Arc::as_ptr(&pool).addr()));
    let worker = Rc::new(Worker {
        pool,
        thread: thread::current().id(),
        loans: Cell::new(0),
        nesting: Cell::new(0),
        waited_for_done: Cell::new(false),
    });
    CURRENT.with(|current| current.replace(Some(Rc::clone(&worker))));
    lending::set_lender(Some(Rc::clone(&worker) as _));
    contain(|| setup.apply());

    let previous = worker.work();

    lending::set_lender(None);
    CURRENT.with(RefCell::take);
    // This may be the pool's last reference, and the pool owns the user's hook.
    discard(worker);
    if let Some(previous) = previous {
        discard(previous.join());
    }
}

pub(super) struct Worker {
    pool: Arc<Shared>,
    thread: ThreadId,
    /// How many guards and waits want the slot lent. It is lent once, however many they are.
    loans: Cell<usize>,
    nesting: Cell<usize>,
    waited_for_done: Cell<bool>,
}

impl Worker {
    /// Runs jobs until it is time to exit, and returns the thread that this one must join.
    fn work(&self) -> Option<thread::JoinHandle<()>> {
        let monitor = &self.pool.0;
        let mut place = Place::NONE;
        let mut idle_since = None;
        let mut step = monitor
            .with(|scheduler, wakers| scheduler.next_step(self.thread, &mut place, false, wakers));
        loop {
            step = match step {
                Step::Run(work) => {
                    let in_a_burst = idle_since.take().is_none();
                    contain(work);
                    let next = |scheduler: &mut Scheduler, wakers: &mut Wakers| {
                        self.end_job(scheduler, wakers);
                        scheduler.next_step(self.thread, &mut place, false, wakers)
                    };
                    if in_a_burst { monitor.with_deference(next) } else { monitor.with(next) }
                }
                Step::Rest(expiry) => {
                    let deadline = idle_since.get_or_insert_with(Instant::now).checked_add(expiry);
                    self.rest(&mut place, deadline)
                }
                Step::Exit(previous) => return previous,
            };
        }
    }

    #[inline]
    fn end_job(&self, scheduler: &mut Scheduler, wakers: &mut Wakers) {
        // A guard that was forgotten, or a future that was sent away, does not outlast its job.
        if self.loans.replace(0) > 0 {
            scheduler.lent -= 1;
        }
        if self.waited_for_done.replace(false) {
            scheduler.disown_waits_for_done(wakers);
        }
        scheduler.end_job(&self.pool, wakers);
    }

    fn rest(&self, place: &mut Place, deadline: Option<Instant>) -> Step {
        let monitor = &self.pool.0;
        let woken = poll_fn(|context| {
            monitor.poll(context, |scheduler, wakers| {
                if scheduler.poll_rest(place, wakers) {
                    Poll::Ready(scheduler.next_step(self.thread, place, false, wakers))
                } else {
                    Poll::Pending
                }
            })
        });
        raw::block_on_until(woken, deadline).unwrap_or_else(|| {
            monitor.with(|scheduler, wakers| {
                let expired = scheduler.end_rest(place, wakers);
                scheduler.next_step(self.thread, place, expired, wakers)
            })
        })
    }

    /// Notes that the running job is inside `wait_for_done`, and names it.
    pub(super) fn enter_wait_for_done(&self) -> ThreadKey {
        self.waited_for_done.set(true);
        ThreadKey::current()
    }

    /// Takes the work that the running job is about to wait for out of the queue, and runs it.
    pub(super) fn run_awaited(&self, key: Key, prepare: impl FnOnce()) {
        let nesting = self.nesting.get();
        let work: Option<Work> = self.pool.change(|scheduler| {
            let can_lend = scheduler.lent < scheduler.settings.max_extra_threads;
            if nesting >= MAX_NESTING && can_lend { None } else { scheduler.backlog.take(key) }
        });
        if let Some(work) = work {
            prepare();
            self.nesting.set(nesting + 1);
            contain(work);
            self.nesting.set(nesting);
        }
    }
}

impl Lender for Worker {
    fn block(
        &self,
        need: Need<'_>,
        deadline: Option<Instant>,
        poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<()>,
    ) {
        let mut is_lent = false;
        raw::block_on_with(poll_fn(poll), deadline, || {
            if !matches!(need, Need::Permit) && !std::mem::replace(&mut is_lent, true) {
                self.lend();
            }
        });
        if is_lent {
            self.reclaim();
        }
    }
}

impl Worker {
    pub(super) fn lend(&self) {
        if self.loans.replace(self.loans.get() + 1) == 0 {
            self.pool.change(|scheduler| scheduler.lent += 1);
        }
    }

    pub(super) fn reclaim(&self) {
        if self.loans.replace(self.loans.get().saturating_sub(1)) == 1 {
            self.pool.change(|scheduler| scheduler.lent -= 1);
        }
    }
}
