//! A worker thread: its loop, and what its jobs can ask of it.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use super::backlog::{Entry, Key};
use super::config::Setup;
use super::holding::hold;
use super::ledger::Reason;
use super::scheduler::{Phase, Scheduler, Shared, Step, refused};
use super::sleep::Alarm;
use super::ticket::Ticket;
use crate::Fault;
use crate::common::lending::{self, Lender, Need};
use crate::raw::{self, Place, Wakers, contain, discard, stack_position};
use crate::shim::thread::{self, ThreadId};
use crate::shim::{ThreadKey, local, now};

local! {
    static CURRENT: RefCell<Option<Rc<Worker>>> = RefCell::new(None);
}

local! {
    /// The address of this thread's pool. It outlasts `CURRENT`, into thread-local destructors.
    static HOME: Cell<usize> = Cell::new(0);
}

/// This thread's worker, of any pool.
#[inline]
pub(super) fn current() -> Option<Rc<Worker>> {
    CURRENT.try_with(|current| current.borrow().clone()).ok().flatten()
}

/// This thread's worker, if it is one of `pool`'s.
#[inline]
pub(super) fn current_of(pool: &Arc<Shared>) -> Option<Rc<Worker>> {
    current().filter(|worker| Arc::ptr_eq(&worker.pool, pool))
}

/// Whether this thread works for a pool that has been shut down.
pub(crate) fn is_shut_down() -> bool {
    current().is_some_and(|worker| worker.pool.read(|scheduler| scheduler.phase == Phase::ShutDown))
}

/// Whether joining `pool`'s threads would join this one.
pub(super) fn was_started_by(pool: &Arc<Shared>) -> bool {
    HOME.try_with(Cell::get).is_ok_and(|home| home == pool.address())
}

/// The body of a worker thread.
pub(super) fn run(pool: Arc<Shared>, setup: Setup) {
    HOME.with(|home| home.set(pool.address()));
    let worker = Rc::new(Worker {
        pool,
        thread: thread::current().id(),
        stack_base: stack_position(),
        stack_to_nest_in: setup.stack_for_a_job(),
        children: RefCell::default(),
        guards: Cell::new(0),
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
    pub(super) pool: Arc<Shared>,
    thread: ThreadId,
    stack_base: usize,
    stack_to_nest_in: usize,
    /// The work that the running job has queued since it last blocked.
    pub(super) children: RefCell<Vec<Key>>,
    /// How many guards want the slot lent. It is lent once, however many they are.
    guards: Cell<usize>,
    waited_for_done: Cell<bool>,
}

/// Where a job would rather have the work run that it waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Preference {
    OwnStack,
    /// A run calls listeners after it has ended the wait, and they may need what the waiter holds.
    OtherThread,
}

/// What became of work that a job has tried to get going.
#[derive(PartialEq)]
pub(super) enum Claim {
    NotQueued,
    Started,
    Over,
}

type Prepare<'a> = dyn FnMut(&Alarm, &Arc<Waker>) -> (Reason, Vec<Ticket>) + 'a;

/// The worker's loop.
impl Worker {
    /// Runs jobs until it is time to exit, and returns the thread that this one must join.
    fn work(&self) -> Option<thread::JoinHandle<()>> {
        let monitor = &self.pool.monitor;
        let mut place = Place::NONE;
        let mut idle_since = None;
        let mut step = monitor
            .with(|scheduler, wakers| scheduler.next_step(self.thread, &mut place, false, wakers));
        loop {
            step = match step {
                Step::Run(key, entry) => {
                    let in_a_burst = idle_since.take().is_none();
                    self.run(key, entry);
                    let next = |scheduler: &mut Scheduler, wakers: &mut Wakers| {
                        self.end_job(scheduler, wakers);
                        scheduler.next_step(self.thread, &mut place, false, wakers)
                    };
                    if in_a_burst { monitor.with_deference(next) } else { monitor.with(next) }
                }
                Step::Rest(expiry) => {
                    self.children.take();
                    let deadline = idle_since.get_or_insert_with(now).checked_add(expiry);
                    self.rest(&mut place, deadline)
                }
                Step::Exit(previous) => return previous,
            };
        }
    }

    #[inline]
    fn run(&self, key: Key, entry: Entry) {
        contain(|| match entry {
            Entry::Work(work) => work(),
            Entry::Task(task) => {
                if let Some(progress) = task.run() {
                    hold(&self.pool, key, Entry::Task(task), progress);
                }
            }
        });
    }

    #[inline]
    fn end_job(&self, scheduler: &mut Scheduler, wakers: &mut Wakers) {
        // A guard that was forgotten, or a future that was sent away, does not outlast its job.
        if self.guards.replace(0) > 0 {
            scheduler.ledger.unblock(Reason::Unknown, &scheduler.settings);
        }
        if self.waited_for_done.replace(false) {
            scheduler.disown_waits_for_done(wakers);
        }
        self.children.borrow_mut().clear();
        scheduler.ledger.busy -= 1;
        scheduler.settle(&self.pool, wakers);
    }

    fn rest(&self, place: &mut Place, deadline: Option<Instant>) -> Step {
        let monitor = &self.pool.monitor;
        let woken = poll_fn(|context| {
            monitor.poll(context, |scheduler, wakers| {
                if scheduler.crew.poll_rest(place, wakers) {
                    Poll::Ready(scheduler.next_step(self.thread, place, false, wakers))
                } else {
                    Poll::Pending
                }
            })
        });
        raw::block_on_until(woken, deadline).unwrap_or_else(|| {
            monitor.with(|scheduler, wakers| {
                let expired = scheduler.crew.end_rest(place, wakers);
                scheduler.next_step(self.thread, place, expired, wakers)
            })
        })
    }
}

/// What the running job can ask.
impl Worker {
    /// Notes that the job is inside `wait_for_done`, and names it.
    pub(super) fn enter_wait_for_done(&self) -> ThreadKey {
        self.waited_for_done.set(true);
        ThreadKey::current()
    }

    pub(super) fn lend(&self) {
        if self.guards.replace(self.guards.get() + 1) == 0 {
            self.pool.change(|scheduler| {
                scheduler.ledger.block(Reason::Unknown);
                scheduler.backlog.mark_nested(&mut self.children.borrow_mut());
            });
        }
    }

    pub(super) fn reclaim(&self) {
        if self.guards.replace(self.guards.get().saturating_sub(1)) == 1 {
            self.pool.change(|scheduler| {
                scheduler.ledger.unblock(Reason::Unknown, &scheduler.settings);
            });
        }
    }

    /// Gets work going that is in this pool's queue, and whose end the job is about to wait for. It
    /// runs on this stack or in this job's slot. If it can do neither, it ends in a fault.
    #[inline]
    pub(super) fn claim(&self, ticket: &Ticket, preference: Preference) -> Claim {
        let Some(key) = ticket.key_in(&self.pool) else { return Claim::NotQueued };
        let has_stack = stack_position().abs_diff(self.stack_base) < self.stack_to_nest_in;
        self.children.borrow_mut().pop_if(|child| *child == key);
        let taken = self.pool.monitor.with_deference(|scheduler, wakers| {
            let mut fault = None;
            // Half of the extra threads are left for waiters that run out of stack.
            let is_short = || {
                scheduler.ledger.extra(&scheduler.settings)
                    >= scheduler.settings.max_extra_threads / 2
            };
            if !(has_stack && (preference == Preference::OwnStack || is_short())) {
                let cause = self.hand_slot_to(key, scheduler, wakers)?;
                fault = (!has_stack).then_some(cause);
            }
            let entry = scheduler.backlog.take(key).ok_or(Claim::NotQueued)?;
            scheduler.settle(&self.pool, wakers);
            Ok((entry, fault))
        });
        match taken {
            Ok((entry, None)) => self.run(key, entry),
            Ok((entry, Some(fault))) => entry.abandon(fault),
            Err(claim) => return claim,
        }
        Claim::Over
    }

    /// Starts the work on another thread. If the work is still queued after that, it says why.
    #[cold]
    fn hand_slot_to(
        &self,
        key: Key,
        scheduler: &mut Scheduler,
        wakers: &mut Wakers,
    ) -> Result<Fault, Claim> {
        let Scheduler { ledger, settings, crew, backlog, .. } = &*scheduler;
        if !backlog.contains(key) {
            Err(Claim::NotQueued)
        } else if ledger.is_below_cap(settings) || crew.len() > ledger.busy {
            let error = scheduler.start(key, &self.pool, wakers).err().ok_or(Claim::Started)?;
            Ok(refused(&error))
        } else {
            Ok(Fault::NoThread(format!(
                "nested waits have filled the stack, and max_extra_threads is {}",
                settings.max_extra_threads
            )))
        }
    }

    /// Blocks on `future`, but not past `deadline`. Before each sleep, `prepare` gives the reason for
    /// it, and lists the work that the job waits for.
    pub(super) fn block_on<F: Future>(
        &self,
        future: F,
        deadline: Option<Instant>,
        mut prepare: impl FnMut(&Alarm, &Arc<Waker>) -> (Reason, Vec<Ticket>),
    ) -> Option<F::Output> {
        let (mut future, mut output) = (pin!(future), None);
        let mut poll = |waker: &Waker| {
            let poll = raw::unconstrained(|| future.as_mut().poll(&mut Context::from_waker(waker)));
            poll.map(|ready| output = Some(ready))
        };
        // Most waits are over at once, and need no alarm.
        if poll(Waker::noop()).is_pending() && deadline.is_none_or(|deadline| now() < deadline) {
            self.sleep_until(deadline, &mut poll, &mut prepare);
        }
        output
    }

    fn sleep_until(
        &self,
        deadline: Option<Instant>,
        poll: &mut dyn FnMut(&Waker) -> Poll<()>,
        prepare: &mut Prepare<'_>,
    ) {
        let mut is_over = false;
        loop {
            let alarm = Alarm::new(&self.pool);
            let waker = Arc::new(Waker::from(Arc::clone(&alarm)));
            if poll(&waker).is_ready() {
                return self.pool.monitor.with(|scheduler, _| scheduler.watch.moves += 1);
            } else if is_over {
                return;
            }
            let (reason, awaited) = prepare(&alarm, &waker);
            let elsewhere = awaited.iter().filter(|ticket| ticket.key_in(&self.pool).is_none());
            elsewhere.for_each(Ticket::mark_awaited);
            let counted = (self.guards.get() == 0).then_some(reason);
            let in_time = alarm.sleep(counted, deadline, |scheduler| {
                let here = awaited.iter().filter_map(|ticket| ticket.key_in(&self.pool));
                here.for_each(|key| scheduler.backlog.mark_awaited(key));
                if matches!(reason, Reason::Named | Reason::Unknown) {
                    scheduler.backlog.mark_nested(&mut self.children.borrow_mut());
                }
            });
            is_over = !in_time || deadline.is_some_and(|deadline| now() >= deadline);
        }
    }
}

impl Lender for Worker {
    fn block(
        &self,
        mut need: Need<'_>,
        deadline: Option<Instant>,
        poll: &mut dyn FnMut(&mut Context<'_>) -> Poll<()>,
    ) {
        self.block_on(poll_fn(poll), deadline, |alarm, waker| {
            let trails = match &mut need {
                Need::Named(trails) => trails,
                Need::Unknown => return (Reason::Unknown, Vec::new()),
                Need::Permit => return (Reason::Permit, Vec::new()),
            };
            let (mut awaited, mut reason) = (Vec::new(), Reason::Named);
            trails(&mut |trail| match trail.follow(waker).and_then(Ticket::from_receipt) {
                Some(ticket) => awaited.push(ticket),
                None => reason = Reason::Unknown,
            });
            if deadline.is_none() {
                _ = awaited.iter().any(|ticket| {
                    alarm.has_rung()
                        || self.claim(ticket, Preference::OtherThread) == Claim::Started
                });
            }
            (if awaited.is_empty() { Reason::Unknown } else { reason }, awaited)
        });
    }
}
