#![doc = include_str!("../../docs/pool-and-jobs.md")]

mod awaiting;
mod backlog;
mod config;
mod crew;
mod done;
mod feeding;
mod holding;
mod ledger;
mod pacer;
mod scheduler;
mod settings;
mod sleep;
mod slots;
mod submission;
mod submit;
mod ticket;
mod waitlist;
mod worker;

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, OnceLock};

pub(crate) use awaiting::{block_on_work, is_within_reach, prefer, run_awaited, take_awaited};
pub(crate) use backlog::Task;
pub use done::WaitForDone;
pub use settings::Builder;
pub use slots::{LentSlot, ReservedSlot};
pub(crate) use submit::Bound;
pub use submit::{Prioritized, Start};
#[cfg(feature = "thread-priority")]
pub use thread_priority::{ThreadPriority, ThreadPriorityValue};
pub use ticket::Ticket;
pub(crate) use waitlist::{Waiter, Waitlist};
pub(crate) use worker::is_shut_down;

use crate::Fault;
use crate::common::{lending, teardown};
use crate::raw::{Place, discard};
use crate::shim::global;
use config::Settings;
use scheduler::{Phase, Shared};

/// Runs work on a limited number of threads, which start on demand and exit when idle.
///
/// The pool has [`max_threads`](Self::max_threads) *slots*, and a job needs one to run. Work that
/// finds no free slot waits in a queue. A job may wait for other jobs and for values without
/// deadlocking the pool, because it lends its slot to the work that it waits for. The
/// [module's manual](self) has the details.
///
/// Clones are handles of one pool. Dropping the last one blocks until the queue has run and the
/// threads have exited. On one of the pool's own threads it does not block, and the queue still runs.
///
/// ```
/// use tercet::ThreadPool;
///
/// let pool = ThreadPool::new(4);
/// let squares: Vec<_> = (1..=3).map(|n| pool.spawn(move || n * n)).collect();
/// let sum: Result<i32, _> = squares.into_iter().map(|job| job.wait()).sum();
/// assert_eq!(sum, Ok(14));
/// ```
#[derive(Clone)]
pub struct ThreadPool(Arc<Owner>);

/// Closes the pool when its last handle goes.
struct Owner(Arc<Shared>);

impl ThreadPool {
    /// A pool that runs `max_threads` jobs at once. Zero counts as one.
    pub fn new(max_threads: usize) -> Self {
        Builder::new(max_threads).build()
    }

    /// Settings for a new pool.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The pool behind `AsyncValue::run`. It starts with the default settings, and is never
    /// dropped: the process does not wait for its work before it exits.
    pub fn global() -> &'static Self {
        global_cell().get_or_init(Self::default)
    }

    fn with_settings(settings: Settings) -> Self {
        Self(Arc::new(Owner(Shared::new(settings, worker::run))))
    }

    #[inline]
    fn shared(&self) -> &Arc<Shared> {
        &self.0.0
    }

    /// How many slots are in use: by jobs that have not lent theirs, and by reservations.
    pub fn active_count(&self) -> usize {
        self.shared().read(|scheduler| scheduler.ledger.active(&scheduler.settings))
    }

    /// How many jobs have not begun: those that wait for a slot, and those that are suspended.
    pub fn queued_count(&self) -> usize {
        self.shared().read(|scheduler| scheduler.backlog.len() + scheduler.backlog.held())
    }

    /// How many threads the pool has, idle ones included.
    pub fn thread_count(&self) -> usize {
        self.shared().read(|scheduler| scheduler.crew.len())
    }

    /// Whether the calling thread is one of this pool's.
    pub fn is_worker_thread(&self) -> bool {
        worker::current_of(self.shared()).is_some()
    }

    /// Drops the work that is queued at the call, on this thread. Its jobs and runs end in
    /// [`Fault::Abandoned`]. Work that has a slot is left alone.
    pub fn clear(&self) {
        let dropped = self.shared().change(|scheduler| scheduler.backlog.take_all());
        dropped.for_each(|entry| entry.abandon(Fault::Abandoned));
    }

    /// Drops the queue as [`clear`](Self::clear) does, refuses new work on every handle, and blocks
    /// until the running jobs have ended and the workers are joined. On one of the pool's own
    /// threads it does not block. Several threads may call it at once, and each waits.
    ///
    /// The whole process shares the global pool, so that one is only cleared and waited for.
    pub fn shutdown(&self) {
        if global_cell().get().is_some_and(|global| Arc::ptr_eq(&global.0, &self.0)) {
            self.clear();
            if !self.is_worker_thread() {
                self.wait_for_done();
            }
        } else {
            self.0.close(Phase::ShutDown);
            self.0.join();
        }
    }
}

fn global_cell() -> &'static OnceLock<ThreadPool> {
    global!(OnceLock<ThreadPool> = OnceLock::new())
}

impl Owner {
    fn close(&self, phase: Phase) {
        let pool = &self.0;
        let dropped = pool.with(|scheduler, wakers| {
            scheduler.phase = scheduler.phase.max(phase);
            let dropped = (phase == Phase::ShutDown).then(|| scheduler.backlog.take_all());
            scheduler.crew.wake_idle(wakers);
            scheduler.settle(pool, wakers);
            dropped
        });
        dropped.into_iter().flatten().for_each(|entry| entry.abandon(Fault::Abandoned));
    }

    fn join(&self) {
        let pool = &self.0;
        if worker::was_started_by(pool) {
            return;
        }
        let mut place = Place::NONE;
        let last = lending::block_on(poll_fn(|context| {
            pool.poll(context, |scheduler, wakers| {
                let is_drained = scheduler.is_drained();
                scheduler.crew.poll_join(is_drained, &mut place, wakers)
            })
        }));
        if let Some(last) = last {
            discard(last.join());
        }
        pool.with(|scheduler, wakers| scheduler.crew.end_join(wakers));
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.close(Phase::Draining);
        if teardown::may_wait() {
            self.join();
        }
    }
}

/// A pool with a slot for each processor.
impl Default for ThreadPool {
    fn default() -> Self {
        Self::builder().build()
    }
}

// Its state is consistent at every point where foreign code can panic.
impl std::panic::UnwindSafe for ThreadPool {}
impl std::panic::RefUnwindSafe for ThreadPool {}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadPool")
            .field("max_threads", &self.max_threads())
            .field("threads", &self.thread_count())
            .field("active", &self.active_count())
            .field("queued", &self.queued_count())
            .finish_non_exhaustive()
    }
}
