//! Decides which task the tree looks at next.
//!
//! It goes in rounds, so that neither kind can starve the other: first the tasks that were woken
//! since the last round, in the order of waking, and then the timers that are due.

use std::collections::{BTreeMap, VecDeque};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, ready};
use std::time::Duration;

use super::frames::Id;
use crate::Fault;
use crate::raw::{Monitor, Place, WaitQueue};
use crate::tree::clock::{Clock, Sleep};

/// Names one run of one task. Ids are reused, and serials rise in start order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket {
    pub(super) id: Id,
    serial: u64,
}

/// All that other threads can touch. A late wake-up leaves a ticket that names no running task.
struct Inbox {
    woken: Vec<Ticket>,
    /// By id, the newest serial in `woken`, or zero: a task is queued once however often it wakes.
    queued: Vec<u64>,
    driver: WaitQueue,
}

pub(super) struct TaskWaker {
    pub(super) ticket: Ticket,
    inbox: Arc<Monitor<Inbox>>,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let Ticket { id, serial } = self.ticket;
        self.inbox.with(|inbox, wakers| {
            if inbox.queued.len() <= id {
                inbox.queued.resize(id + 1, 0);
            }
            if inbox.queued[id] < serial {
                inbox.queued[id] = serial;
                inbox.woken.push(self.ticket);
                inbox.driver.wake_all(wakers);
            }
        });
    }
}

pub(super) struct Endings {
    inbox: Arc<Monitor<Inbox>>,
    place: Place,
    round: VecDeque<Ticket>,
    /// By deadline and serial.
    alarms: BTreeMap<(Duration, u64), Id>,
    /// The tree's one entry in its clock, for the first alarm.
    sleep: Option<(Duration, Sleep)>,
    serial: u64,
    spare: Option<Arc<TaskWaker>>,
}

impl Endings {
    pub(super) fn new() -> Self {
        let inbox = Inbox { woken: Vec::new(), queued: Vec::new(), driver: WaitQueue::new() };
        Self {
            inbox: Arc::new(Monitor::new(inbox)),
            place: Place::NONE,
            round: VecDeque::new(),
            alarms: BTreeMap::new(),
            sleep: None,
            serial: 0,
            spare: None,
        }
    }

    /// A waker for a task that is about to start.
    pub(super) fn waker(&mut self, id: Id) -> Arc<TaskWaker> {
        self.serial += 1;
        let ticket = Ticket { id, serial: self.serial };
        if let Some(mut spare) = self.spare.take()
            && let Some(unshared) = Arc::get_mut(&mut spare)
        {
            unshared.ticket = ticket;
            return spare;
        }
        Arc::new(TaskWaker { ticket, inbox: Arc::clone(&self.inbox) })
    }

    pub(super) fn set_alarm(&mut self, ticket: Ticket, deadline: Duration) {
        self.alarms.insert((deadline, ticket.serial), ticket.id);
    }

    /// Forgets a task that has ended, and keeps its waker for the next.
    pub(super) fn retire(&mut self, waker: Arc<TaskWaker>, alarm: Option<Duration>) {
        if let Some(deadline) = alarm {
            self.alarms.remove(&(deadline, waker.ticket.serial));
        }
        self.spare = Some(waker);
    }

    /// Fails if the clock cannot wake the tree.
    pub(super) fn poll_next(
        &mut self,
        clock: &Clock,
        context: &mut Context<'_>,
    ) -> Poll<Result<Ticket, Fault>> {
        loop {
            if let Some(ticket) = self.round.pop_front() {
                return Poll::Ready(Ok(ticket));
            }
            self.take_woken(context);
            self.take_due(clock);
            if self.round.is_empty() {
                ready!(self.poll_first_alarm(clock, context))?;
            }
        }
    }

    fn take_woken(&mut self, context: &Context<'_>) {
        let take = |Inbox { woken, queued, .. }: &mut Inbox, _: &mut _| {
            self.round.extend(woken.drain(..).inspect(|ticket| queued[ticket.id] = 0));
            (!self.round.is_empty()).then_some(())
        };
        let _ = self.inbox.poll_until(&mut self.place, context, |inbox| &mut inbox.driver, take);
    }

    fn take_due(&mut self, clock: &Clock) {
        if self.alarms.is_empty() {
            return;
        }
        let now = clock.now();
        while let Some(alarm) = self.alarms.first_entry().filter(|alarm| is_due(alarm.key().0, now))
        {
            let ((_, serial), id) = alarm.remove_entry();
            self.round.push_back(Ticket { id, serial });
        }
    }

    fn poll_first_alarm(
        &mut self,
        clock: &Clock,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), Fault>> {
        let first = self.alarms.keys().next().map(|&(deadline, _)| deadline);
        if self.sleep.as_ref().map(|&(deadline, _)| deadline) != first {
            self.sleep = first.map(|deadline| (deadline, clock.sleep_until(deadline)));
        }
        let Some((_, sleep)) = &mut self.sleep else { return Poll::Pending };
        let slept = ready!(Pin::new(sleep).poll(context));
        self.sleep = None;
        Poll::Ready(slept)
    }
}

pub(super) fn is_due(deadline: Duration, now: Duration) -> bool {
    deadline <= now && deadline != Duration::MAX
}

impl Drop for Endings {
    fn drop(&mut self) {
        self.inbox.leave(&mut self.place, |inbox| &mut inbox.driver);
    }
}
