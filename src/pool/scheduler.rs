//! A pool's books: which work holds a slot, and which threads are awake. All of it is under one lock.
//!
//! | Work is | when | and then |
//! |---|---|---|
//! | queued | no slot is free | it is admitted, taken back or cleared |
//! | admitted | it has a slot, and a thread is on its way | the first worker to look runs it |
//! | running | a worker has it | its end frees the slot |
//!
//! Whenever the lock is free:
//!
//! 1. `threads - idle >= busy`: there is a thread awake for all admitted work. A worker rests or
//!    exits only when it finds none, so no submission is stranded by an expiry.
//! 2. Work is queued only while no slot is free, or after the system refused a thread. Either way
//!    `busy > 0`, so a worker will come back for it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

use super::backlog::{Backlog, Key};
use super::settings::Settings;
use super::worker;
use crate::Work;
use crate::raw::{Monitor, Place, Turn, WaitQueue, Wakers};
use crate::shim::ThreadKey;
use crate::shim::thread::{JoinHandle, ThreadId};

/// What a pool's handles, workers, guards and tickets share.
pub(super) struct Shared(pub(super) Monitor<Scheduler>);

impl Shared {
    /// Applies `change`, then starts the work and ends the waits that it has made ready.
    pub(super) fn change<R>(self: &Arc<Self>, change: impl FnOnce(&mut Scheduler) -> R) -> R {
        self.0.with(|scheduler, wakers| {
            let result = change(scheduler);
            scheduler.settle(self, wakers);
            result
        })
    }

    pub(super) fn read<R>(&self, read: impl FnOnce(&Scheduler) -> R) -> R {
        self.0.with(|scheduler, _| read(scheduler))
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

pub(super) enum Refusal {
    /// It would have to wait: for a slot if it may not queue, and otherwise for room in the queue.
    Full,
    ShutDown,
    /// The system refused a thread, and the pool has none.
    NoThread(io::Error),
}

/// What a worker does next.
pub(super) enum Step {
    Run(Work),
    /// Wait at its place among the idle, for at most this long in all.
    Rest(Duration),
    /// Exit, after joining the worker that exited before it.
    Exit(Option<JoinHandle<()>>),
}

pub(super) struct Scheduler {
    pub(super) settings: Settings,
    pub(super) phase: Phase,
    pub(super) backlog: Backlog,
    admitted: VecDeque<Work>,
    /// Work that is admitted or running.
    busy: usize,
    /// Workers that have lent their slots.
    pub(super) lent: usize,
    pub(super) reserved: usize,
    pub(super) threads: usize,
    /// The length of `resting`.
    idle: usize,
    resting: WaitQueue,
    /// Submitters that wait for room in the queue.
    pub(super) submitters: WaitQueue,
    /// Those in `wait_for_done`, each with its thread if it is one of this pool's jobs.
    pub(super) done: WaitQueue<Option<ThreadKey>>,
    /// Those that wait for the last worker to exit.
    pub(super) joiners: WaitQueue,
    handles: Vec<JoinHandle<()>>,
    /// Each exiting worker joins the one before, so joining this one joins them all.
    pub(super) last_exited: Option<JoinHandle<()>>,
}

impl Scheduler {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            settings,
            phase: Phase::Open,
            backlog: Backlog::default(),
            admitted: VecDeque::new(),
            busy: 0,
            lent: 0,
            reserved: 0,
            threads: 0,
            idle: 0,
            resting: WaitQueue::new(),
            submitters: WaitQueue::new(),
            done: WaitQueue::new(),
            joiners: WaitQueue::new(),
            handles: Vec::new(),
            last_exited: None,
        }
    }

    pub(super) fn active(&self) -> usize {
        self.busy.saturating_sub(self.lent.min(self.settings.max_extra_threads)) + self.reserved
    }

    #[inline]
    fn has_free_slot(&self) -> bool {
        let own = self.settings.max_threads.saturating_sub(self.reserved).max(1);
        self.busy < own.saturating_add(self.lent.min(self.settings.max_extra_threads))
    }

    #[inline]
    fn can_start_now(&self) -> bool {
        self.backlog.is_empty() && self.has_free_slot()
    }

    #[inline]
    fn has_room(&self) -> bool {
        self.backlog.len() < self.settings.queue_limit
    }

    /// Admits the work, or queues it if it has a priority to queue at. It calls `work` unless it
    /// refuses, and returns a key if it queued.
    #[inline]
    pub(super) fn submit(
        &mut self,
        pool: &Arc<Shared>,
        priority: Option<i32>,
        work: impl FnOnce() -> Work,
        wakers: &mut Wakers,
    ) -> Result<Option<Key>, Refusal> {
        if self.phase == Phase::ShutDown {
            return Err(Refusal::ShutDown);
        }
        if self.can_start_now() {
            match self.claim_slot(pool, wakers) {
                Ok(()) => {
                    self.admitted.push_back(work());
                    return Ok(None);
                }
                Err(error) if self.threads == 0 => return Err(Refusal::NoThread(error)),
                Err(_) => {}
            }
        }
        // Only workers make room, so one that waited for room could be waiting for itself.
        let priority = priority.filter(|_| self.has_room() || worker::current(pool).is_some());
        let key = self.backlog.push(priority.ok_or(Refusal::Full)?, work());
        self.admit(pool, wakers);
        Ok(Some(key))
    }

    /// Restores both invariants after any change, and ends the waits that are over.
    #[inline]
    pub(super) fn settle(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) {
        self.admit(pool, wakers);
        if !self.submitters.is_empty()
            && (self.has_room() || self.can_start_now() || self.phase == Phase::ShutDown)
        {
            self.submitters.wake_all(wakers);
        }
        if self.backlog.is_empty() && !self.done.is_empty() {
            self.end_waits_for_done(wakers);
        }
    }

    #[inline]
    fn admit(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) {
        while !self.backlog.is_empty()
            && self.has_free_slot()
            && self.claim_slot(pool, wakers).is_ok()
        {
            self.admitted.extend(self.backlog.pop());
        }
    }

    /// Takes a slot, and sees that a thread is awake for it.
    #[inline]
    fn claim_slot(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) -> io::Result<()> {
        if self.threads - self.idle == self.busy {
            if self.idle > 0 {
                self.wake_newest(wakers);
            } else {
                self.add_thread(pool)?;
            }
        }
        self.busy += 1;
        Ok(())
    }

    /// The newest idler may still be spinning, and passing over the others lets them expire.
    fn wake_newest(&mut self, wakers: &mut Wakers) {
        let mut left = self.idle;
        self.idle -= 1;
        self.resting.serve(wakers, |()| {
            left -= 1;
            if left == 0 { Turn::Serve } else { Turn::Skip }
        });
    }

    /// The thread starts under the lock, so no other submitter can count on one that is refused.
    #[cold]
    fn add_thread(&mut self, pool: &Arc<Shared>) -> io::Result<()> {
        let (pool, setup) = (Arc::clone(pool), self.settings.setup.clone());
        self.handles.push(self.settings.thread.spawn(move || worker::run(pool, setup))?);
        self.threads += 1;
        Ok(())
    }

    /// Has the idle workers look at the phase and the expiry again.
    pub(super) fn wake_idle(&mut self, wakers: &mut Wakers) {
        self.idle = 0;
        self.resting.wake_all(wakers);
    }

    /// Jobs that wait for the pool go on once only they are left. Others wait for those jobs too.
    fn end_waits_for_done(&mut self, wakers: &mut Wakers) {
        if self.busy == 0 {
            return self.done.wake_all(wakers);
        }
        let mut inside = Vec::new();
        self.done.serve(wakers, |job| {
            inside.extend(job.filter(|job| !inside.contains(job)));
            Turn::Skip
        });
        if inside.len() >= self.busy {
            self.done.serve(wakers, |job| if job.is_some() { Turn::Serve } else { Turn::Skip });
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

    #[inline]
    pub(super) fn end_job(&mut self, pool: &Arc<Shared>, wakers: &mut Wakers) {
        self.busy -= 1;
        self.settle(pool, wakers);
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
        if let Some(work) = self.admitted.pop_front() {
            return Step::Run(work);
        }
        self.backlog.trim();
        if expired || self.phase != Phase::Open {
            return self.remove_thread(thread, wakers);
        }
        self.idle += 1;
        *place = self.resting.join(());
        Step::Rest(self.settings.expiry)
    }

    /// Whether a resting worker has been woken. If not, its waker is kept.
    pub(super) fn poll_rest(&mut self, place: &mut Place, wakers: &mut Wakers) -> bool {
        self.resting.poll(place, wakers).is_ready()
    }

    /// Ends a rest that timed out. Returns whether it expired, and was not woken at the last moment.
    pub(super) fn end_rest(&mut self, place: &mut Place, wakers: &mut Wakers) -> bool {
        let expired = self.resting.leave(place, wakers).is_some_and(|left| !left.was_served);
        self.idle -= usize::from(expired);
        expired
    }

    #[cold]
    fn remove_thread(&mut self, thread: ThreadId, wakers: &mut Wakers) -> Step {
        self.threads -= 1;
        if self.threads == 0 {
            self.joiners.wake_all(wakers);
        }
        let index = self.handles.iter().position(|handle| handle.thread().id() == thread);
        let handle = index.map(|index| self.handles.swap_remove(index));
        Step::Exit(mem::replace(&mut self.last_exited, handle))
    }
}
