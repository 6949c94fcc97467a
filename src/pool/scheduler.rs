//! A pool's books: which work holds a slot, and which threads are awake. All of it is under one lock.
//!
//! | Work is | when | and then |
//! |---|---|---|
//! | queued | the [`Ledger`] has no slot for it | it is admitted, run by its waiter, taken back or cleared |
//! | admitted | it has a slot, and a thread is on its way | the first worker to look runs it |
//! | running | a worker has it | its end frees the slot |
//! | held | its turn came while it was suspended | it is queued again, taken back or cleared |
//!
//! Whenever the lock is free:
//!
//! 1. There is a thread awake for all admitted work. A worker rests or exits only when it finds
//!    none, so no submission is stranded by an expiry.
//! 2. Work is queued only while it has no slot, or after the system refused a thread. Either way
//!    some work is busy, so a worker will come back for it, or will block.
//! 3. If blocked workers hold work up, one of them is the sentry, or has been woken to become it.
//!    The sentry sleeps with a deadline, and then calls [`Scheduler::relieve`].

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Context;
use std::time::{Duration, Instant};
use std::{io, mem};

use super::backlog::{Backlog, Entry, Key, Pick, Task};
use super::config::{Settings, Setup};
use super::crew::Crew;
use super::ledger::{Ledger, PATIENCE, Reason};
use super::pacer::{Pacer, Timed, Turns};
use super::waitlist::Waitlist;
use crate::Fault;
use crate::raw::{Counted, Place, Turn, WaitQueue, Wakers};
use crate::shim::thread::{JoinHandle, ThreadId};
use crate::shim::{Mutex, MutexGuard, ThreadKey, now};

/// What a pool's handles, workers, guards and tickets share.
pub(super) struct Shared {
    scheduler: Mutex<Scheduler>,
    /// The body of a worker thread.
    worker: fn(Arc<Self>, Setup),
}

impl Shared {
    pub(super) fn new(settings: Settings, worker: fn(Arc<Self>, Setup)) -> Arc<Self> {
        Arc::new(Self { scheduler: Mutex::new(Scheduler::new(settings)), worker })
    }

    /// Applies `change`, then starts the work and ends the waits that it has made ready.
    #[inline]
    pub(super) fn change<R>(self: &Arc<Self>, change: impl FnOnce(&mut Scheduler) -> R) -> R {
        self.with(|scheduler, wakers| {
            let result = change(scheduler);
            scheduler.settle(self, wakers);
            result
        })
    }

    /// Runs `critical` under the lock, and then wakes whom it served.
    #[inline]
    pub(super) fn with<R>(&self, critical: impl FnOnce(&mut Scheduler, &mut Wakers) -> R) -> R {
        Wakers::around(None, |wakers| critical(&mut self.scheduler.lock(), wakers))
    }

    /// As [`with`](Self::with), bringing a clone of the task's waker for a queue to keep.
    pub(super) fn poll<R>(
        &self,
        context: &Context<'_>,
        critical: impl FnOnce(&mut Scheduler, &mut Wakers) -> R,
    ) -> R {
        let own = Some(context.waker().clone());
        Wakers::around(own, |wakers| critical(&mut self.scheduler.lock(), wakers))
    }

    /// For the paths that every job takes, which mostly wake nobody. A worker brings its pacer.
    #[inline(always)]
    pub(super) fn lock<'a>(&'a self, pacer: Option<&'a Pacer>) -> Locked<'a> {
        pacer.inspect(|pacer| pacer.before_turn());
        let mut scheduler = self.scheduler.lock();
        let Scheduler { turns, backlog, .. } = &mut *scheduler;
        match pacer {
            Some(pacer) => pacer.take_turn(turns, backlog.is_empty()),
            None => turns.add(),
        }
        Locked { scheduler, _turn: pacer.map(Timed) }
    }

    pub(super) fn read<R>(&self, read: impl FnOnce(&Scheduler) -> R) -> R {
        read(&self.scheduler.lock())
    }

    pub(super) fn address(self: &Arc<Self>) -> usize {
        Arc::as_ptr(self).addr()
    }
}

pub(super) struct Locked<'a> {
    pub(super) scheduler: MutexGuard<'a, Scheduler>,
    _turn: Option<Timed<'a>>,
}

impl Locked<'_> {
    /// Runs `critical`, unlocks, and then wakes whom it served.
    #[inline]
    pub(super) fn with<R>(self, critical: impl FnOnce(&mut Scheduler, &mut Wakers) -> R) -> R {
        Wakers::around(None, |wakers| {
            let mut locked = self;
            critical(&mut locked.scheduler, wakers)
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Open,
    /// The last handle has gone. Workers exit when they run out of work.
    Draining,
    /// As `Draining`, and new work is refused.
    ShutDown,
}

/// What new work does if no slot is free.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Queueing {
    Never,
    IfRoom,
    Always,
}

pub(super) enum Refusal {
    /// It would have to wait: for a slot if it may not queue, and otherwise for room in the queue.
    Full,
    ShutDown,
    /// The system refused a thread, and the pool has none.
    NoThread(io::Error),
}

/// What a worker does next.
pub(super) enum Step {
    Run(Key, Entry),
    /// Wait at its place among the idle, for at most this long in all.
    Rest(Duration),
    /// Exit, after joining the worker that exited before it.
    Exit(Option<JoinHandle<()>>),
}

/// The means by which a pool notices that it stands still.
pub(super) struct Watch {
    /// The blocked workers, any of which can be the sentry.
    pub(super) sleepers: WaitQueue,
    pub(super) has_sentry: bool,
    /// Rises when work starts, and when a wait that keeps its slot gets what it wanted.
    pub(super) moves: u64,
    /// For how long sentries have seen the pool stand still, and at which count of moves.
    stood_still: (Duration, u64),
    /// A stalled pool starts work from each end of its queue in turn. The back is the likelier to
    /// hold what is missing, and the front sees that everything gets its turn.
    relieved_from: Option<Pick>,
    /// Lets one submitter into a stalled pool whose queue may hold nothing.
    has_spare_place: bool,
}

/// One sentry's turn on watch.
#[derive(Clone, Copy)]
pub(super) struct Shift {
    moves: u64,
    pub(super) end: Instant,
}

pub(super) struct Scheduler {
    turns: Turns,
    pub(super) settings: Settings,
    pub(super) phase: Phase,
    pub(super) ledger: Ledger,
    pub(super) backlog: Backlog,
    admitted: VecDeque<(Key, Entry)>,
    pub(super) crew: Crew,
    /// Whether the system refused the last thread that was asked for.
    was_refused: bool,
    pub(super) watch: Watch,
    pub(super) submitters: Waitlist<()>,
    /// Those in `wait_for_done`, each with its thread if it is one of this pool's jobs.
    pub(super) done: WaitQueue<Option<ThreadKey>>,
    /// No more of them than this are jobs.
    pub(super) jobs_in_done: usize,
}

impl Scheduler {
    fn new(settings: Settings) -> Self {
        Self {
            turns: Turns::default(),
            settings,
            phase: Phase::Open,
            ledger: Ledger::default(),
            backlog: Backlog::default(),
            admitted: VecDeque::new(),
            crew: Crew::new(),
            was_refused: false,
            watch: Watch {
                sleepers: WaitQueue::new(),
                has_sentry: false,
                moves: 0,
                stood_still: (Duration::ZERO, 0),
                relieved_from: None,
                has_spare_place: false,
            },
            submitters: Waitlist::new(),
            done: WaitQueue::new(),
            jobs_in_done: 0,
        }
    }

    #[inline]
    fn free_slots(&self) -> usize {
        self.ledger.free_slots(&self.settings)
    }

    /// How many more submissions would be accepted.
    fn room(&self) -> usize {
        if self.phase == Phase::ShutDown {
            return usize::MAX;
        }
        // After a refusal, a free slot waits for a busy thread. With no thread at all, each
        // submitter must try for one, and gets the error if it is refused too.
        let awaits_thread = self.was_refused && (1..=self.ledger.busy).contains(&self.crew.len());
        let slots = if self.backlog.is_empty() && !awaits_thread { self.free_slots() } else { 0 };
        let places = self.settings.queue_limit.saturating_sub(self.backlog.len());
        places.saturating_add(slots).max(usize::from(self.watch.has_spare_place))
    }

    /// Admits the work or queues it. It calls `entry` unless it refuses. If one of the pool's jobs
    /// is the submitter, `children` is the work that this job has queued.
    #[inline]
    pub(super) fn submit(
        &mut self,
        pool: &Arc<Shared>,
        (priority, queueing): (i32, Queueing),
        children: Option<&mut Vec<Key>>,
        entry: impl FnOnce() -> Entry,
        wakers: &mut Wakers,
    ) -> Result<Key, Refusal> {
        if self.phase == Phase::ShutDown {
            return Err(Refusal::ShutDown);
        }
        if self.backlog.is_empty() && self.free_slots() > 0 {
            match self.claim_slot(pool, wakers) {
                Ok(()) => {
                    let key = self.backlog.new_key(priority);
                    self.admitted.push_back((key, entry()));
                    return Ok(key);
                }
                Err(error) if self.crew.len() == 0 => return Err(Refusal::NoThread(error)),
                Err(_) => {}
            }
        }
        let may_queue = match queueing {
            Queueing::Never => false,
            // Only workers make room, so one that waited for room could be waiting for itself.
            Queueing::IfRoom if children.is_none() => {
                self.backlog.len() < self.settings.queue_limit
                    || mem::take(&mut self.watch.has_spare_place)
            }
            Queueing::IfRoom | Queueing::Always => true,
        };
        if !may_queue {
            return Err(Refusal::Full);
        }
        let key = self.enqueue(priority, entry, children);
        self.admit(pool, wakers);
        self.keep_watch(wakers);
        Ok(key)
    }

    /// Whether [`submit`](Self::submit) would do no more than [`enqueue`](Self::enqueue).
    #[inline]
    pub(super) fn would_only_queue(&self) -> bool {
        self.is_saturated()
            && self.phase != Phase::ShutDown
            && self.backlog.len() < self.settings.queue_limit
    }

    #[inline(always)]
    pub(super) fn enqueue(
        &mut self,
        priority: i32,
        entry: impl FnOnce() -> Entry,
        children: Option<&mut Vec<Key>>,
    ) -> Key {
        let key = self.backlog.new_key(priority);
        self.backlog.push(key, entry);
        if let Some(children) = children {
            self.backlog.remember(children, key);
        }
        key
    }

    /// Restores the invariants after any change, and ends the waits that are over.
    #[inline]
    pub(super) fn settle(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) {
        self.admit(pool, wakers);
        if !self.submitters.is_empty() {
            self.submitters.offer(()..=(), self.room(), wakers);
        }
        self.keep_watch(wakers);
        if self.backlog.is_empty() {
            self.watch.relieved_from = None;
            self.end_waits(wakers);
        }
    }

    #[inline]
    fn admit(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) {
        while let Some(key) = self.next_to_start()
            && self.start(key, pool, wakers).is_ok()
        {}
    }

    #[inline]
    fn next_to_start(&mut self) -> Option<Key> {
        if self.backlog.is_empty() {
            None
        } else if self.ledger.has_blocked() {
            self.next_beside_the_blocked()
        } else if self.free_slots() > 0 {
            self.backlog.peek(Pick::Front)
        } else {
            None
        }
    }

    fn next_beside_the_blocked(&mut self) -> Option<Key> {
        let is_free = self.free_slots() > 0;
        let Self { ledger, backlog, settings, .. } = self;
        if ledger.may_start_awaited(settings)
            && let Some(awaited) = backlog.peek(Pick::Awaited)
        {
            Some(awaited)
        } else if ledger.busy < ledger.slots(settings) {
            backlog.peek(Pick::Front)
        } else if is_free {
            backlog.peek(Pick::Nested).or_else(|| backlog.peek(Pick::Front))
        } else if ledger.has_stalled() {
            self.next_when_stalled()
        } else {
            None
        }
    }

    /// One thread past the cap is enough for work that does not block, so this adds no more.
    fn next_when_stalled(&mut self) -> Option<Key> {
        let Self { ledger, backlog, settings, crew, watch, .. } = self;
        let has_idle_thread = crew.len() > ledger.busy;
        if !has_idle_thread && (ledger.is_past_cap(settings) || !ledger.has_lender()) {
            return None;
        }
        // The thread that ended one stall goes on from the same end, and spares the pool the next.
        let goes_on = has_idle_thread && ledger.has_lender() && !ledger.is_below_cap(settings);
        backlog
            .peek(Pick::Nested)
            .or_else(|| backlog.peek(watch.relieved_from.filter(|_| goes_on)?))
    }

    /// Puts first the work that a job has submitted, now that it blocks and lends its slot.
    pub(super) fn prefer_children(&mut self, children: &mut Vec<Key>, reason: Reason) {
        // At the cap only awaited work is sure of a thread. The best guess stands in for a name.
        if reason == Reason::Unknown && !self.ledger.is_below_cap(&self.settings) {
            let first = children.iter().filter(|&&child| self.backlog.contains(child)).min();
            first.into_iter().for_each(|&child| self.backlog.mark_awaited(child));
        }
        self.backlog.mark_nested(children);
    }

    /// Admits queued work, whatever the ledger says.
    #[inline]
    pub(super) fn start(
        &mut self,
        key: Key,
        pool: &Arc<Shared>,
        wakers: &mut Wakers,
    ) -> io::Result<()> {
        self.claim_slot(pool, wakers)?;
        let entry = self.backlog.take(key).expect("only queued work is started");
        self.admitted.push_back((key, entry));
        Ok(())
    }

    /// Takes a slot, and sees that a thread is awake for it.
    #[inline]
    fn claim_slot(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) -> io::Result<()> {
        if self.crew.awake() == self.ledger.busy && !self.crew.wake_newest(wakers) {
            self.add_thread(pool)?;
        }
        self.ledger.busy += 1;
        self.watch.moves += 1;
        self.watch.has_spare_place = false;
        Ok(())
    }

    /// The thread starts under the lock, so no other submitter can count on one that is refused.
    #[cold]
    fn add_thread(&mut self, pool: &Arc<Shared>) -> io::Result<()> {
        let (pool, setup) = (Arc::clone(pool), self.settings.setup.clone());
        let thread = self.settings.setup.spawn(move || (pool.worker)(pool, setup));
        self.was_refused = thread.is_err();
        thread.map(|thread| self.crew.add(thread))
    }

    /// Whether work waits that only [`relieve`](Self::relieve) may ever start.
    fn is_held_up(&mut self) -> bool {
        let has_work = !self.backlog.is_empty() || !self.submitters.is_empty();
        has_work
            && (self.ledger.may_relieve(&self.settings)
                || self.ledger.is_holding_back(&self.settings))
            || self.ledger.running() == 0 && self.backlog.peek(Pick::Awaited).is_some()
    }

    #[inline]
    fn keep_watch(&mut self, wakers: &mut Wakers) {
        if !self.watch.sleepers.is_empty() && !self.watch.has_sentry && self.is_held_up() {
            let mut first = Some(Turn::Serve);
            self.watch.sleepers.serve(wakers, |()| first.take().unwrap_or(Turn::Stop));
        }
    }

    /// Makes the caller the sentry, if one is needed.
    pub(super) fn post_sentry(&mut self) -> Option<Shift> {
        (!self.watch.has_sentry && self.is_held_up()).then(|| {
            self.watch.has_sentry = true;
            let Watch { moves, stood_still: (time, at), .. } = self.watch;
            let left = if at == moves { PATIENCE.saturating_sub(time) } else { PATIENCE };
            Shift { moves, end: now() + left }
        })
    }

    /// Ends a shift before its time. The next sentry serves the rest.
    pub(super) fn dismiss_sentry(&mut self, shift: Shift) {
        let left = shift.end.saturating_duration_since(now());
        self.watch.stood_still = (PATIENCE.saturating_sub(left), shift.moves);
        self.watch.has_sentry = false;
    }

    /// If the pool has stood still for a whole shift, gets it moving. Returns the work that it has
    /// had to give up.
    pub(super) fn relieve(
        &mut self,
        shift: Shift,
        pool: &Arc<Shared>,
        wakers: &mut Wakers,
    ) -> Option<(Entry, Fault)> {
        if self.watch.moves != shift.moves || !self.is_held_up() {
            return None;
        }
        self.watch.moves += 1;
        if self.ledger.is_holding_back(&self.settings) {
            self.ledger.lends_freely = true;
            return None;
        }
        let took_back = matches!(self.watch.relieved_from, Some(Pick::Back));
        let end =
            *self.watch.relieved_from.insert(if took_back { Pick::Front } else { Pick::Back });
        let picks = [Pick::Awaited, Pick::Nested, end];
        let Some(key) = picks.into_iter().find_map(|pick| self.backlog.peek(pick)) else {
            self.watch.has_spare_place = true;
            return None;
        };
        // A job that is running will come back for the work.
        let error = self.start(key, pool, wakers).err().filter(|_| self.ledger.running() == 0)?;
        Some((self.backlog.take(key)?, refused(&error)))
    }

    /// Whether no work is queued or held.
    pub(super) fn is_drained(&self) -> bool {
        self.backlog.is_empty() && self.backlog.held() == 0
    }

    /// Jobs that wait for the pool go on once only they are left. Others wait for those jobs too.
    fn end_waits(&mut self, wakers: &mut Wakers) {
        if !self.is_drained() || self.jobs_in_done < self.ledger.busy {
            return;
        }
        if self.crew.len() == 0 {
            self.crew.joiners.wake_all(wakers);
        }
        self.jobs_in_done = 0;
        if self.ledger.busy == 0 {
            return self.done.wake_all(wakers);
        }
        let mut inside = Vec::new();
        self.done.serve(wakers, |job| {
            inside.extend(job.filter(|job| !inside.contains(job)));
            Turn::Skip
        });
        if inside.len() >= self.ledger.busy {
            self.done.serve(wakers, |job| if job.is_some() { Turn::Serve } else { Turn::Skip });
        } else {
            self.jobs_in_done = inside.len();
        }
    }

    /// Makes the waits that this thread's job has left pending into waits from outside.
    pub(super) fn disown_waits_for_done(&mut self, wakers: &mut Wakers) {
        let this_thread = ThreadKey::current();
        self.done.serve(wakers, |job| {
            job.take_if(|job| *job == this_thread);
            Turn::Skip
        });
    }

    /// Whether every slot has a running job, and nobody waits for room. Then a change to the queue
    /// needs no settling.
    #[inline]
    fn is_saturated(&self) -> bool {
        self.ledger.running() >= self.ledger.slots(&self.settings) && self.submitters.is_empty()
    }

    /// Whether the pool is saturated and has lent nothing, so that a slot goes to the queue's front.
    #[inline]
    pub(super) fn is_plainly_busy(&self) -> bool {
        !self.ledger.has_blocked()
            && self.ledger.busy == self.ledger.slots(&self.settings)
            && self.submitters.is_empty()
    }

    /// Whether a thread is idle, or one more would not pass the cap.
    pub(super) fn has_thread_within_cap(&self) -> bool {
        self.crew.len() > self.ledger.busy || self.ledger.is_below_cap(&self.settings)
    }

    /// Takes the last job in the queue for its waiter, if that needs no [`settle`](Self::settle).
    #[inline(always)]
    pub(super) fn take_newest(&mut self, key: Key) -> Option<Counted<dyn Task>> {
        let needs_settling = !self.is_saturated() || self.watch.relieved_from.is_some();
        if needs_settling { None } else { self.backlog.take_newest(key) }
    }

    /// Decides for a worker that is awake. On [`Step::Rest`], `place` is held.
    #[inline]
    pub(super) fn next_step(
        &mut self,
        thread: ThreadId,
        place: &mut Place,
        expired: bool,
        wakers: &mut Wakers,
    ) -> Step {
        if let Some((key, entry)) = self.admitted.pop_front() {
            return Step::Run(key, entry);
        }
        self.backlog.trim();
        if expired || self.phase != Phase::Open {
            return Step::Exit(self.crew.remove(thread, wakers));
        }
        *place = self.crew.begin_rest();
        Step::Rest(self.settings.expiry)
    }
}

pub(super) fn refused(error: &io::Error) -> Fault {
    Fault::NoThread(format!("the system refused one: {error}"))
}
