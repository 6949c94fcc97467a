//! A worker thread: its loop, and what its jobs can ask of it.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use super::backlog::{Entry, Key, Task};
use super::config::Setup;
use super::holding::hold;
use super::ledger::Reason;
use super::pacer::Pacer;
use super::scheduler::{Locked, Phase, Scheduler, Shared, Step, refused};
use super::sleep::Alarm;
use super::ticket::{SpareTickets, Ticket};
use crate::Fault;
use crate::common::guest;
use crate::common::lending::{self, Lender, Need};
use crate::raw::{self, Counted, Place, Wakers, contain, discard, stack_position};
use crate::shim::thread::{self, ThreadId};
use crate::shim::{ThreadKey, local, now};

/// A job that keeps submitting its own successor goes to the back of the queue after this many.
const MAX_HOPS: u32 = 32;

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
        pacer: Pacer::default(),
        stack_base: stack_position(),
        stack_to_nest_in: setup.stack_for_a_job(),
        children: RefCell::default(),
        spare_tickets: SpareTickets::default(),
        hops: Cell::new(0),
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
    pub(super) pacer: Pacer,
    stack_base: usize,
    stack_to_nest_in: usize,
    /// The work that the running job has queued since it last blocked.
    pub(super) children: RefCell<Vec<Key>>,
    pub(super) spare_tickets: SpareTickets,
    /// How many jobs in a row have ended here and left work that goes first.
    hops: Cell<u32>,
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
    LeftAlone,
    Started,
    Over,
}

type Prepare<'a> = dyn FnMut(&Alarm, &Arc<Waker>) -> (Reason, Vec<Ticket>) + 'a;

/// The worker's loop.
impl Worker {
    /// Runs jobs until it is time to exit, and returns the thread that this one must join.
    fn work(&self) -> Option<thread::JoinHandle<()>> {
        let pool = &self.pool;
        let mut place = Place::NONE;
        let mut idle_since = None;
        let mut step = pool
            .with(|scheduler, wakers| scheduler.next_step(self.thread, &mut place, false, wakers));
        loop {
            step = match step {
                Step::Run(key, entry) => {
                    idle_since = None;
                    self.run(key, entry);
                    self.go_on(&mut place)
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

    /// Ends a job. While the pool is plainly busy, its slot passes straight to the next.
    fn go_on(&self, place: &mut Place) -> Step {
        loop {
            let mut locked = self.pool.lock(Some(&self.pacer));
            let scheduler = &mut *locked.scheduler;
            self.bequeath_children(scheduler);
            let left_nothing = self.guards.get() == 0 && !self.waited_for_done.get();
            if left_nothing
                && scheduler.is_plainly_busy()
                && let Some((key, entry)) = scheduler.backlog.pop()
            {
                scheduler.watch.moves += 1;
                drop(locked);
                self.run(key, entry);
            } else {
                return self.free_slot(locked, place);
            }
        }
    }

    /// What a job queued may be the next step of what a blocked job needs, so it goes first too.
    #[inline]
    fn bequeath_children(&self, scheduler: &mut Scheduler) {
        let (mut children, hops) = (self.children.borrow_mut(), self.hops.take());
        if !children.is_empty() && scheduler.ledger.has_blocked() && hops < MAX_HOPS {
            scheduler.backlog.mark_nested(&mut children);
            self.hops.set(hops + 1);
        }
        children.clear();
    }

    #[inline(never)]
    fn free_slot(&self, locked: Locked<'_>, place: &mut Place) -> Step {
        locked.with(|scheduler, wakers| {
            self.forget_job(scheduler, wakers);
            scheduler.ledger.busy -= 1;
            scheduler.settle(&self.pool, wakers);
            scheduler.next_step(self.thread, place, false, wakers)
        })
    }

    #[inline(always)]
    fn run(&self, key: Key, entry: Entry) {
        match entry {
            Entry::Work(work) => contain(work),
            Entry::Task(task) => self.run_task(key, task),
        }
    }

    fn run_task(&self, key: Key, task: Counted<dyn Task>) {
        contain(|| {
            if let Some(progress) = task.run() {
                hold(&self.pool, key, Entry::Task(task), progress);
            }
        });
    }

    #[inline]
    fn forget_job(&self, scheduler: &mut Scheduler, wakers: &mut Wakers) {
        // A guard that was forgotten, or a future that was sent away, does not outlast its job.
        if self.guards.replace(0) > 0 {
            scheduler.ledger.unblock(Reason::Unknown);
        }
        if self.waited_for_done.replace(false) {
            scheduler.disown_waits_for_done(wakers);
        }
    }

    fn rest(&self, place: &mut Place, deadline: Option<Instant>) -> Step {
        let pool = &self.pool;
        let woken = poll_fn(|context| {
            pool.poll(context, |scheduler, wakers| {
                if scheduler.crew.poll_rest(place, wakers) {
                    Poll::Ready(scheduler.next_step(self.thread, place, false, wakers))
                } else {
                    Poll::Pending
                }
            })
        });
        raw::block_on_until(woken, deadline).unwrap_or_else(|| {
            pool.with(|scheduler, wakers| {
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
                scheduler.ledger.unblock(Reason::Unknown);
            });
        }
    }

    #[inline]
    fn has_stack(&self) -> bool {
        stack_position().abs_diff(self.stack_base) < self.stack_to_nest_in
    }

    /// Takes a job out of the queue, in the usual case in which [`claim`](Self::claim) would run it.
    #[inline]
    pub(super) fn take_newest(&self, ticket: &Ticket) -> Option<Counted<dyn Task>> {
        let key = ticket.key_in(&self.pool).filter(|_| self.has_stack())?;
        self.children.borrow_mut().pop_if(|child| *child == key);
        self.pool.lock(Some(&self.pacer)).scheduler.take_newest(key)
    }

    /// Gets work going that is in this pool's queue, and whose end the job is about to wait for. It
    /// runs on this stack or in this job's slot. If it can do neither, it ends in a fault.
    pub(super) fn claim(&self, ticket: &Ticket, preference: Preference) -> Claim {
        let Some(key) = ticket.key_in(&self.pool) else { return Claim::LeftAlone };
        let outcome = self
            .pool
            .with(|scheduler, wakers| self.take_or_start(key, preference, scheduler, wakers));
        match outcome {
            Ok((entry, None)) => guest::host(|| self.run(key, entry)),
            Ok((entry, Some(fault))) => guest::host(|| entry.abandon(fault)),
            Err(claim) => return claim,
        }
        Claim::Over
    }

    /// Takes the work out of the queue, with a fault if it cannot run here, or starts it.
    fn take_or_start(
        &self,
        key: Key,
        preference: Preference,
        scheduler: &mut Scheduler,
        wakers: &mut Wakers,
    ) -> Result<(Entry, Option<Fault>), Claim> {
        // Half of the extra threads are left for waiters that run out of stack.
        let Scheduler { ledger, settings, .. } = &*scheduler;
        let is_short = ledger.extra(settings) >= settings.max_extra_threads / 2;
        let (has_stack, mut fault) = (self.has_stack(), None);
        // Over the limit, the job has no slot to give. Its own thread adds nothing to the load.
        let has_slot = ledger.running() <= ledger.slots(settings);
        if !has_stack && !has_slot && scheduler.has_thread_within_cap() {
            return Err(Claim::LeftAlone);
        }
        if !has_stack || preference == Preference::OtherThread && has_slot && !is_short {
            let cause = self.hand_slot_to(key, scheduler, wakers)?;
            fault = (!has_stack).then_some(cause);
        }
        let entry = scheduler.backlog.take(key).ok_or(Claim::LeftAlone)?;
        scheduler.settle(&self.pool, wakers);
        Ok((entry, fault))
    }

    /// Starts the work on another thread. If the work is still queued after that, it says why.
    #[cold]
    fn hand_slot_to(
        &self,
        key: Key,
        scheduler: &mut Scheduler,
        wakers: &mut Wakers,
    ) -> Result<Fault, Claim> {
        let Scheduler { settings, backlog, .. } = &*scheduler;
        if !backlog.contains(key) {
            Err(Claim::LeftAlone)
        } else if scheduler.has_thread_within_cap() {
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
        let (mut is_over, mut kept_slot) = (false, false);
        loop {
            let alarm = Alarm::new(&self.pool);
            let waker = Arc::new(Waker::from(Arc::clone(&alarm)));
            if poll(&waker).is_ready() {
                // A job that gets on in its own slot is no reason to start another.
                return self
                    .pool
                    .with(|scheduler, _| scheduler.watch.moves += u64::from(kept_slot));
            } else if is_over {
                return;
            }
            let (reason, awaited) = prepare(&alarm, &waker);
            kept_slot = matches!(reason, Reason::Permit | Reason::Room);
            let elsewhere = awaited.iter().filter(|ticket| ticket.key_in(&self.pool).is_none());
            elsewhere.for_each(Ticket::mark_awaited);
            let counted = (self.guards.get() == 0).then_some(reason);
            let in_time = alarm.sleep(counted, deadline, |scheduler| {
                let here = awaited.iter().filter_map(|ticket| ticket.key_in(&self.pool));
                here.for_each(|key| scheduler.backlog.mark_awaited(key));
                if !kept_slot {
                    scheduler.prefer_children(&mut self.children.borrow_mut(), reason);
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
                Need::Unnamed(lends) if lends.get() => return (Reason::Unknown, Vec::new()),
                Need::Unnamed(_) => return (Reason::Permit, Vec::new()),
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
