//! Handing work to a pool, and taking it back.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use super::backlog::Key;
use super::scheduler::{Refusal, Shared};
use super::{ThreadPool, worker};
use crate::common::lending;
use crate::raw::{Place, contain, deadline_after, discard};
use crate::{Executor, Work};

impl ThreadPool {
    /// Runs `work` as soon as a slot is free. It blocks only while a bounded queue is full.
    ///
    /// A panic in `work` is contained and logged. After [`shutdown`](Self::shutdown), `work` is
    /// dropped.
    ///
    /// # Panics
    ///
    /// If the system refuses a thread and the pool has none, as `std::thread::spawn` does.
    #[inline]
    pub fn start(&self, work: impl FnOnce() + Send + 'static) {
        self.start_at(0, Box::new(work));
    }

    /// As [`start`](Self::start), but it waits no longer than `timeout` for room in the queue.
    ///
    /// # Errors
    ///
    /// Hands `work` back if the time runs out, the pool is shut down or it can have no thread.
    pub fn start_timeout<F>(&self, work: F, timeout: Duration) -> Result<(), F>
    where
        F: FnOnce() + Send + 'static,
    {
        self.start_async(work).block_for(timeout)
    }

    /// As [`start`](Self::start), on any runtime. The future hands `work` back if the pool is shut
    /// down or can have no thread. Dropping it while it is pending drops `work`.
    pub fn start_async<F: FnOnce() + Send + 'static>(&self, work: F) -> Start<'_, F> {
        Start(Submission::new(self.shared(), 0, work))
    }

    /// Runs `work` only if it can have a slot now. It neither blocks nor queues.
    ///
    /// # Errors
    ///
    /// Hands `work` back if no slot is free, the pool is shut down or it can have no thread.
    pub fn try_start<F: FnOnce() + Send + 'static>(&self, work: F) -> Result<(), F> {
        let (pool, mut work) = (self.shared(), Some(work));
        let _outcome = pool.0.with(|scheduler, wakers| {
            scheduler.submit(pool, None, || Box::new(take(&mut work)), wakers)
        });
        work.map_or(Ok(()), Err)
    }

    /// As [`start`](Self::start), with a ticket for [`try_take`](Self::try_take).
    ///
    /// # Panics
    ///
    /// As [`start`](Self::start).
    pub fn enqueue(&self, work: impl FnOnce() + Send + 'static) -> Ticket {
        self.ticket(self.start_at(0, Box::new(work)))
    }

    /// Takes work back, if it is still in this pool's queue. It does not block.
    ///
    /// ```
    /// let pool = tercet::ThreadPool::new(1);
    /// let (release, held) = std::sync::mpsc::channel::<()>();
    /// pool.start(move || _ = held.recv());
    ///
    /// let ticket = pool.enqueue(|| println!("run here instead"));
    /// pool.try_take(&ticket).expect("it is still queued")();
    /// assert!(pool.try_take(&ticket).is_none());
    /// drop(release);
    /// ```
    #[must_use = "the work is dropped unless it is called"]
    pub fn try_take(&self, ticket: &Ticket) -> Option<Work> {
        let (pool, _) = ticket.0.as_ref()?;
        if pool.as_ptr() == Arc::as_ptr(self.shared()) { ticket.take() } else { None }
    }

    /// A handle that submits to this pool at `priority`. Higher priorities leave the queue first,
    /// and ties leave in order. The pool's own methods submit at zero.
    #[must_use = "it returns a new handle, and leaves this one as it is"]
    pub fn with_priority(&self, priority: i32) -> Prioritized {
        Prioritized { pool: self.clone(), priority }
    }

    /// Submits work that reports its own loss, so a refusal is no reason to panic.
    pub(crate) fn execute_at(&self, priority: i32, work: Work) -> Ticket {
        self.ticket(self.submit(priority, work).unwrap_or_else(Refusal::log))
    }

    #[inline]
    fn start_at(&self, priority: i32, work: Work) -> Option<Key> {
        self.submit(priority, work).unwrap_or_else(|refusal| match refusal {
            Refusal::NoThread(error) if !std::thread::panicking() => {
                panic!("the pool has no thread, and could not start one: {error}")
            }
            refusal => refusal.log(),
        })
    }

    /// Blocks while the queue is full. Work that is refused is dropped.
    fn submit(&self, priority: i32, work: Work) -> Result<Option<Key>, Refusal> {
        let (pool, mut work) = (self.shared(), Some(work));
        let mut outcome = pool.0.with(|scheduler, wakers| {
            scheduler.submit(pool, Some(priority), || take(&mut work), wakers)
        });
        if let Some(work) = work {
            let mut submission = Submission::new(pool, priority, work);
            if matches!(outcome, Err(Refusal::Full)) {
                outcome = lending::block_on(std::future::poll_fn(|context| {
                    submission.poll(context, |work| work)
                }));
            }
            discard(submission);
        }
        outcome
    }

    fn ticket(&self, key: Option<Key>) -> Ticket {
        Ticket(key.map(|key| (Arc::downgrade(self.shared()), key)))
    }
}

/// Blocks while a bounded queue is full. Work that the pool cannot run is dropped.
impl Executor for ThreadPool {
    #[inline]
    fn execute(&self, work: Work) {
        self.submit(0, work).unwrap_or_else(Refusal::log);
    }
}

impl Refusal {
    #[cold]
    fn log(self) -> Option<Key> {
        contain(|| match self {
            Self::NoThread(error) => log::error!("a pool could not start a thread: {error}"),
            Self::ShutDown | Self::Full => log::debug!("a pool that is shut down dropped work"),
        });
        None
    }
}

fn take<W>(work: &mut Option<W>) -> W {
    work.take().expect("work is submitted once")
}

/// A [`ThreadPool`] handle that submits at one priority, from [`ThreadPool::with_priority`].
#[derive(Clone, Debug)]
pub struct Prioritized {
    pub(crate) pool: ThreadPool,
    pub(crate) priority: i32,
}

impl Prioritized {
    /// [`ThreadPool::start`], at this priority.
    pub fn start(&self, work: impl FnOnce() + Send + 'static) {
        self.pool.start_at(self.priority, Box::new(work));
    }

    /// [`ThreadPool::start_timeout`], at this priority.
    ///
    /// # Errors
    ///
    /// Hands `work` back if it was not accepted.
    pub fn start_timeout<F>(&self, work: F, timeout: Duration) -> Result<(), F>
    where
        F: FnOnce() + Send + 'static,
    {
        self.start_async(work).block_for(timeout)
    }

    /// [`ThreadPool::start_async`], at this priority.
    pub fn start_async<F: FnOnce() + Send + 'static>(&self, work: F) -> Start<'_, F> {
        Start(Submission::new(self.pool.shared(), self.priority, work))
    }

    /// [`ThreadPool::enqueue`], at this priority.
    pub fn enqueue(&self, work: impl FnOnce() + Send + 'static) -> Ticket {
        self.pool.ticket(self.pool.start_at(self.priority, Box::new(work)))
    }
}

impl Executor for Prioritized {
    fn execute(&self, work: Work) {
        self.pool.submit(self.priority, work).unwrap_or_else(Refusal::log);
    }
}

/// Names one submission to one pool, and never any other. It does not keep the pool running.
// It is empty if the work never had to queue. The `Weak` keeps the pool's address from being reused.
#[derive(Clone, Debug)]
pub struct Ticket(Option<(Weak<Shared>, Key)>);

impl Ticket {
    pub(crate) const NONE: Self = Self(None);

    /// Takes the work out of its queue, if it is still there.
    pub(crate) fn take(&self) -> Option<Work> {
        let (pool, key) = self.upgrade()?;
        pool.change(|scheduler| scheduler.backlog.take(key))
    }

    /// If the work is still queued and this is one of its pool's workers, calls `prepare` and runs it.
    pub(crate) fn run_if_on_worker(&self, prepare: impl FnOnce()) {
        if let Some((pool, key)) = self.upgrade()
            && let Some(worker) = worker::current(&pool)
        {
            worker.run_awaited(key, prepare);
        }
    }

    fn upgrade(&self) -> Option<(Arc<Shared>, Key)> {
        let (pool, key) = self.0.as_ref()?;
        Some((pool.upgrade()?, *key))
    }
}

// A pool's state is consistent at every point where foreign code can panic.
impl std::panic::UnwindSafe for Ticket {}
impl std::panic::RefUnwindSafe for Ticket {}

/// Work that waits for room in the queue.
struct Submission<'a, W> {
    pool: &'a Arc<Shared>,
    priority: i32,
    work: Option<W>,
    place: Place,
}

impl<'a, W> Submission<'a, W> {
    fn new(pool: &'a Arc<Shared>, priority: i32, work: W) -> Self {
        Self { pool, priority, work: Some(work), place: Place::NONE }
    }

    fn poll(
        &mut self,
        context: &Context<'_>,
        into_work: impl FnOnce(W) -> Work,
    ) -> Poll<Result<Option<Key>, Refusal>> {
        let Self { pool, priority, work, place } = self;
        pool.0.poll_until(
            place,
            context,
            |scheduler| &mut scheduler.submitters,
            |scheduler, wakers| {
                Some(scheduler.submit(pool, Some(*priority), || into_work(take(work)), wakers))
                    .filter(|outcome| !matches!(outcome, Err(Refusal::Full)))
            },
        )
    }
}

impl<W> Drop for Submission<'_, W> {
    fn drop(&mut self) {
        self.pool.0.leave(&mut self.place, |scheduler| &mut scheduler.submitters);
    }
}

/// The future of [`ThreadPool::start_async`].
#[must_use = "futures do nothing unless polled"]
pub struct Start<'a, F>(Submission<'a, F>);

impl<F: FnOnce() + Send + 'static> Start<'_, F> {
    fn block_for(mut self, timeout: Duration) -> Result<(), F> {
        lending::block_on_until(&mut self, deadline_after(timeout))
            .unwrap_or_else(|| Err(take(&mut self.0.work)))
    }
}

impl<F: FnOnce() + Send + 'static> Future for Start<'_, F> {
    type Output = Result<(), F>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        assert!(self.0.work.is_some(), "`Start` was polled after it completed");
        let submitted = self.0.poll(context, |work| Box::new(work));
        submitted.map(|_| self.0.work.take().map_or(Ok(()), Err))
    }
}

impl<F> Unpin for Start<'_, F> {}

impl<F> fmt::Debug for Start<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Start").field("priority", &self.0.priority).finish_non_exhaustive()
    }
}
