//! Decides which task the tree looks at next.
//!
//! It goes in rounds, so that neither kind can starve the other: first the tasks that were woken
//! since the last round, in the order of waking, and then the timers that are due.
//!
//! A round can last for any time, since handlers and inline steps run inside it. So in a long round,
//! timeouts and other triggers are looked at out of turn.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, ready};
use std::time::Duration;

use crate::Fault;
use crate::common::timer::{Clock, Sleep, is_due};
use crate::raw::{Monitor, Place, WaitQueue};
use crate::tree::scope::Id;

/// How long a round may keep the triggers waiting, on the tree's clock.
const LONG_ROUND: Duration = Duration::from_millis(1);

/// Names one run of one task. Ids are reused, and serials rise in start order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket {
    pub(super) id: Id,
    /// Odd for a trigger. A field for that would make a ticket half as large again.
    serial: u64,
}

impl Ticket {
    fn is_trigger(self) -> bool {
        self.serial % 2 == 1
    }
}

/// All that other threads can touch. A late wake-up leaves a ticket that names no running task.
struct Inbox {
    woken: Vec<Ticket>,
    /// By id, the newest serial in `woken`, or zero: a task is queued once however often it wakes.
    queued: Vec<u64>,
    /// By serial, the triggers that were woken and have not been looked at.
    triggers: BTreeMap<u64, Ticket>,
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
            if self.ticket.is_trigger() {
                inbox.triggers.insert(serial, self.ticket);
            }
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
    alarms: BTreeMap<(Duration, u64), Ticket>,
    /// The alarms of triggers once more, until those have ended.
    timeouts: BTreeMap<(Duration, u64), Ticket>,
    running_triggers: usize,
    /// When the triggers began to wait for this round.
    busy_since: Option<Duration>,
    /// Triggers that go before the rest of the round.
    urgent: VecDeque<Ticket>,
    /// The tree's one entry in its clock, for the first alarm.
    sleep: Option<(Duration, Sleep)>,
    serial: u64,
    spare: Option<Arc<TaskWaker>>,
}

impl Endings {
    pub(super) fn new() -> Self {
        let inbox = Inbox {
            woken: Vec::new(),
            queued: Vec::new(),
            triggers: BTreeMap::new(),
            driver: WaitQueue::new(),
        };
        Self {
            inbox: Arc::new(Monitor::new(inbox)),
            place: Place::NONE,
            round: VecDeque::new(),
            alarms: BTreeMap::new(),
            timeouts: BTreeMap::new(),
            running_triggers: 0,
            busy_since: None,
            urgent: VecDeque::new(),
            sleep: None,
            serial: 0,
            spare: None,
        }
    }

    /// A waker for a task that is about to start.
    pub(super) fn waker(&mut self, id: Id, is_trigger: bool) -> Arc<TaskWaker> {
        self.running_triggers += usize::from(is_trigger);
        self.serial += 2;
        let ticket = Ticket { id, serial: self.serial + u64::from(is_trigger) };
        if let Some(mut spare) = self.spare.take()
            && let Some(unshared) = Arc::get_mut(&mut spare)
        {
            unshared.ticket = ticket;
            return spare;
        }
        Arc::new(TaskWaker { ticket, inbox: Arc::clone(&self.inbox) })
    }

    pub(super) fn set_alarm(&mut self, ticket: Ticket, deadline: Duration) {
        self.alarms.insert((deadline, ticket.serial), ticket);
        if ticket.is_trigger() {
            self.timeouts.insert((deadline, ticket.serial), ticket);
        }
    }

    /// Forgets a task that has ended, and keeps its waker for the next.
    pub(super) fn retire(&mut self, waker: Arc<TaskWaker>, alarm: Option<Duration>) {
        if let Some(deadline) = alarm {
            self.alarms.remove(&(deadline, waker.ticket.serial));
            self.timeouts.remove(&(deadline, waker.ticket.serial));
        }
        self.running_triggers -= usize::from(waker.ticket.is_trigger());
        self.spare = Some(waker);
    }

    /// Fails if the clock cannot wake the tree.
    pub(super) fn poll_next(
        &mut self,
        clock: &Clock,
        context: &mut Context<'_>,
    ) -> Poll<Result<Ticket, Fault>> {
        loop {
            if !self.round.is_empty()
                && let Some(ticket) = self.next_urgent(clock, false)
            {
                return Poll::Ready(Ok(ticket));
            }
            if let Some(ticket) = self.round.pop_front() {
                if ticket.is_trigger() {
                    self.inbox.with(|inbox, _| inbox.triggers.remove(&ticket.serial));
                }
                return Poll::Ready(Ok(ticket));
            }
            self.busy_since = None;
            self.take_woken(context);
            if !self.alarms.is_empty() {
                self.take_due(clock.now());
            }
            if self.round.is_empty() {
                ready!(self.poll_first_alarm(clock, context))?;
            }
        }
    }

    /// A trigger that is woken or due, if the round is long by the clock or `is_long` says so.
    #[inline]
    pub(super) fn next_urgent(&mut self, clock: &Clock, is_long: bool) -> Option<Ticket> {
        if self.urgent.is_empty() && self.running_triggers > 0 {
            let now = clock.now();
            if is_long || now.saturating_sub(*self.busy_since.get_or_insert(now)) >= LONG_ROUND {
                self.busy_since = Some(now);
                self.take_urgent(now);
            }
        }
        self.urgent.pop_front()
    }

    fn take_urgent(&mut self, now: Duration) {
        let woken = self.inbox.with(|inbox, _| mem::take(&mut inbox.triggers));
        let due = self.timeouts.iter().take_while(|((deadline, _), _)| is_due(*deadline, now));
        self.urgent.extend(woken.into_values().chain(due.map(|(_, ticket)| *ticket)));
    }

    fn take_woken(&mut self, context: &Context<'_>) {
        let take = |Inbox { woken, queued, .. }: &mut Inbox, _: &mut _| {
            self.round.extend(woken.drain(..).inspect(|ticket| queued[ticket.id] = 0));
            (!self.round.is_empty()).then_some(())
        };
        let _ = self.inbox.poll_until(&mut self.place, context, |inbox| &mut inbox.driver, take);
    }

    fn take_due(&mut self, now: Duration) {
        while let Some(alarm) = self.alarms.first_entry().filter(|alarm| is_due(alarm.key().0, now))
        {
            self.round.push_back(alarm.remove());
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
        let Some((deadline, sleep)) = &mut self.sleep else { return Poll::Pending };
        let (deadline, slept) = (*deadline, ready!(Pin::new(sleep).poll(context)));
        self.sleep = None;
        Poll::Ready(slept.map(|()| self.take_due(deadline)))
    }
}

impl Drop for Endings {
    fn drop(&mut self) {
        self.inbox.leave(&mut self.place, |inbox| &mut inbox.driver);
    }
}
