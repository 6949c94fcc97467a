//! Handing work to a pool, and taking it back.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use super::backlog::{Entry, Key, Task};
use super::scheduler::{Locked, Queueing, Refusal, Shared};
use super::submission::Submission;
use super::ticket::Ticket;
use super::waitlist::Waiter;
use super::{ThreadPool, worker};
use crate::common::executor::Admission;
use crate::common::lending::{self, Receipt};
use crate::common::span::{self, Span};
use crate::raw::{Counted, contain, cooperate, deadline_after};
use crate::{Executor, Fault, Work};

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
        self.start_at(0, work);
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
        Start::new(self, 0, work)
    }

    /// Runs `work` only if it can have a slot now. It neither blocks nor queues.
    ///
    /// # Errors
    ///
    /// Hands `work` back if no slot is free, the pool is shut down or it can have no thread.
    pub fn try_start<F: FnOnce() + Send + 'static>(&self, work: F) -> Result<(), F> {
        let mut start = self.start_async(work);
        _ = start.0.attempt(Queueing::Never);
        start.outcome()
    }

    /// As [`start`](Self::start), with a ticket for [`try_take`](Self::try_take).
    ///
    /// # Panics
    ///
    /// As [`start`](Self::start).
    pub fn enqueue(&self, work: impl FnOnce() + Send + 'static) -> Ticket {
        Ticket::new(self.shared(), self.start_at(0, work))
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
        ticket.key_in(self.shared())?;
        let Entry::Work(work) = ticket.withdraw()? else {
            unreachable!("a job does not show its ticket")
        };
        Some(work)
    }

    /// A handle that submits to this pool at `priority`. Higher priorities leave the queue first,
    /// and ties leave in order. The pool's own methods submit at zero.
    #[must_use = "it returns a new handle, and leaves this one as it is"]
    pub fn with_priority(&self, priority: i32) -> Prioritized {
        Prioritized { pool: self.clone(), priority }
    }

    /// Submits a job's work. A refusal ends the job, so it is no reason to panic.
    #[inline(always)]
    pub(crate) fn submit_task(
        &self,
        priority: i32,
        task: Counted<dyn Task>,
        bound: Bound,
    ) -> Ticket {
        // Each part comes back in registers. A whole ticket would be copied, which stalls the core.
        let key = self.submit_erased(priority, task, bound);
        Ticket { pool: weak_reference(self.shared()), key }
    }

    fn submit_erased(&self, priority: i32, task: Counted<dyn Task>, bound: Bound) -> Key {
        self.submit(priority, task, Entry::Task, bound, Refusal::log)
    }

    #[inline]
    fn start_at(&self, priority: i32, work: impl FnOnce() + Send + 'static) -> Key {
        self.start_boxed(priority, Box::new(span::carry(work)))
    }

    fn start_boxed(&self, priority: i32, work: Work) -> Key {
        self.submit(priority, work, Entry::Work, Bound::Applies, |refusal| match refusal {
            Refusal::NoThread(error) if !std::thread::panicking() => {
                panic!("the pool has no thread, and could not start one: {error}")
            }
            refusal => refusal.log(),
        })
    }

    /// Submits an executor's work, which reports its own loss.
    fn execute_at(&self, priority: i32, work: Work, bound: Bound) {
        let wants_receipt = lending::wants_receipt(&work);
        // Work that resumes has a span of its own.
        let work = if bound == Bound::Applies { span::carry_boxed(work) } else { work };
        let key = self.submit(priority, work, Entry::Work, bound, Refusal::log);
        // A blocked job may be waiting for it. What a job submits is preferred when that job stops.
        if bound == Bound::IsWaived && worker::current_of(self.shared()).is_none() {
            self.shared().change(|scheduler| scheduler.backlog.mark_resumed(key));
        }
        if wants_receipt && key != Key::NONE {
            let pool = Arc::downgrade(self.shared());
            lending::give_receipt(Receipt { pool, priority, serial: key.serial });
        }
    }

    fn offer_at(&self, priority: i32, work: Work) -> Option<Admission> {
        let mut submission = Submission::new(self.shared(), priority, Entry::Work(work));
        _ = submission.attempt(Queueing::IfRoom);
        let work = Mutex::new(submission.work.take()?);
        let pool = Arc::clone(self.shared());
        Some(Box::pin(async move {
            let mut submission = Submission::new(&pool, priority, work);
            _ = poll_fn(|context| submission.poll(context, Waiter::Future)).await;
        }))
    }

    /// Blocks while a queue whose bound applies is full. Work that is refused is dropped.
    #[inline(always)]
    fn submit<W>(
        &self,
        priority: i32,
        work: W,
        entry: impl FnOnce(W) -> Entry,
        bound: Bound,
        report: fn(Refusal),
    ) -> Key {
        let pool = self.shared();
        let worker = worker::current_of(pool);
        let mut locked = pool.lock(worker.as_ref().map(|worker| &worker.pacer));
        if locked.scheduler.would_only_queue() {
            let mut children = worker.as_ref().map(|worker| worker.children.borrow_mut());
            return locked.scheduler.enqueue(priority, || entry(work), children.as_deref_mut());
        }
        submit_fully(Submission::new(pool, priority, entry(work)), locked, bound, report)
    }
}

fn weak_reference(pool: &Arc<Shared>) -> Weak<Shared> {
    let spare = worker::current_of(pool).and_then(|worker| worker.spare_tickets.reuse());
    spare.unwrap_or_else(|| Arc::downgrade(pool))
}

#[inline(never)]
fn submit_fully(
    mut submission: Submission<'_, Entry>,
    locked: Locked<'_>,
    bound: Bound,
    report: fn(Refusal),
) -> Key {
    let queueing = if bound == Bound::Applies { Queueing::IfRoom } else { Queueing::Always };
    let outcome =
        match locked.with(|scheduler, wakers| submission.attempt_in(scheduler, queueing, wakers)) {
            Err(Refusal::Full) => submission.wait_for_room(None),
            outcome => outcome,
        };
    outcome.unwrap_or_else(|refusal| {
        submission.work.take().into_iter().for_each(|work| work.abandon(Fault::Abandoned));
        report(refusal);
        Key::NONE
    })
}

/// Whether a full queue holds a submission back.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Bound {
    Applies,
    IsWaived,
}

/// `execute` blocks while a bounded queue is full. `resume` never blocks: it queues past the bound.
/// Work that the pool cannot run is dropped.
impl Executor for ThreadPool {
    fn execute(&self, work: Work) {
        self.execute_at(0, work, Bound::Applies);
    }

    fn resume(&self, work: Work) {
        self.execute_at(0, work, Bound::IsWaived);
    }

    fn offer(&self, work: Work) -> Option<Admission> {
        self.offer_at(0, work)
    }
}

impl Refusal {
    #[cold]
    fn log(self) {
        contain(|| match self {
            Self::NoThread(error) => log::error!("a pool could not start a thread: {error}"),
            Self::ShutDown | Self::Full => log::debug!("a pool that is shut down dropped work"),
        });
    }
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
        self.pool.start_at(self.priority, work);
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
        Start::new(&self.pool, self.priority, work)
    }

    /// [`ThreadPool::enqueue`], at this priority.
    pub fn enqueue(&self, work: impl FnOnce() + Send + 'static) -> Ticket {
        Ticket::new(self.pool.shared(), self.pool.start_at(self.priority, work))
    }
}

impl Executor for Prioritized {
    fn execute(&self, work: Work) {
        self.pool.execute_at(self.priority, work, Bound::Applies);
    }

    fn resume(&self, work: Work) {
        self.pool.execute_at(self.priority, work, Bound::IsWaived);
    }

    fn offer(&self, work: Work) -> Option<Admission> {
        self.pool.offer_at(self.priority, work)
    }
}

/// The future of [`ThreadPool::start_async`].
#[must_use = "futures do nothing unless polled"]
pub struct Start<'a, F>(Submission<'a, (Span, F)>);

impl<'a, F: FnOnce() + Send + 'static> Start<'a, F> {
    fn new(pool: &'a ThreadPool, priority: i32, work: F) -> Self {
        Self(Submission::new(pool.shared(), priority, (Span::current(), work)))
    }

    fn block_for(mut self, timeout: Duration) -> Result<(), F> {
        _ = self.0.block_until(deadline_after(timeout));
        self.outcome()
    }

    /// Hands the work back if it was not accepted.
    fn outcome(&mut self) -> Result<(), F> {
        self.0.work.take().map_or(Ok(()), |(_, work)| Err(work))
    }
}

impl<F: FnOnce() + Send + 'static> Future for Start<'_, F> {
    type Output = Result<(), F>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        assert!(self.0.work.is_some(), "`Start` was polled after it completed");
        // Not `poll_work`: a job that waits for room keeps its slot, for back-pressure.
        cooperate(context, |context| self.0.poll(context, Waiter::Future).map(|_| self.outcome()))
    }
}

impl<F> Unpin for Start<'_, F> {}

impl<F> fmt::Debug for Start<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Start").field("priority", &self.0.priority).finish_non_exhaustive()
    }
}
