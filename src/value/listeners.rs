//! Delivers a value's states to its listeners, in order and with no lock held.
//!
//! A write *posts* its state to each listener's backlog under the value's lock, and *delivers* after
//! it. A listener with a backlog is the duty of one thread, and only that thread calls it.
//!
//! | When a state is posted, the duty is | So |
//! |---|---|
//! | nobody's | it becomes the writer's |
//! | the writer's own | the state queues up behind the call in progress |
//! | another thread's | the state replaces the backlog, and that thread goes round again |
//!
//! So no write waits. [`Overtime`] keeps the last row from holding one thread for ever.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::sync::Arc;

use super::backlog::{Backlog, Skipped};
use super::overtime::Overtime;
use super::settings::Reporter;
use super::snapshot::Snapshot;
use crate::raw::{Monitor, WaitQueue, Wakers, catch, discard};
use crate::shim::ThreadKey;
use crate::{Subscription, Violation};

pub(super) type Callback<T, E, P> = Box<dyn FnMut(&Snapshot<T, E, P>) + Send>;

/// A value's listeners, whatever its types.
pub(super) trait Audience: Send + Sync {
    /// Does this thread's duties, and returns what the policy must hear. Inside one of these
    /// listeners it does nothing, and leaves them to the delivery that made the call.
    fn deliver(&self) -> Vec<Violation>;

    /// Lets each listener go, once it has seen its backlog.
    fn close(&self);

    fn reporter(&self) -> &Reporter;
}

pub(super) struct Listeners<T, E, P> {
    list: Monitor<List<T, E, P>>,
    reporter: Reporter,
}

struct List<T, E, P> {
    entries: BTreeMap<u64, Entry<T, E, P>>,
    last_id: u64,
    /// No more states will be posted.
    closed: bool,
    /// One for each thread that has duties.
    shifts: Vec<Shift>,
    posts: u64,
    resting: WaitQueue,
}

struct Entry<T, E, P> {
    /// `None` during a call.
    callback: Option<Callback<T, E, P>>,
    backlog: Backlog<T, E, P>,
    duty: Option<ThreadKey>,
    /// Another thread has posted since the last call began.
    has_rival: bool,
}

/// One thread's duties.
struct Shift {
    thread: ThreadKey,
    /// Listeners take turns, so that each state goes to all before the next.
    turns: VecDeque<Turn>,
    is_delivering: bool,
}

struct Turn {
    id: u64,
    is_overtime: bool,
}

/// What a post leaves its thread to do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Posted {
    /// Nothing, and there are no listeners any more.
    ToNobody,
    /// Nothing: other threads will deliver.
    ToRivals,
    /// To deliver.
    NewDuties,
    /// To deliver, as an earlier post did.
    MoreDuties,
    /// Nothing: it is inside one of the listeners.
    FromListener,
}

/// What a delivering thread does next.
enum Step<T, E, P> {
    Call { id: u64, callback: Callback<T, E, P>, state: Snapshot<T, E, P> },
    Rest { given_up: Vec<u64>, posts: u64 },
    Done,
}

impl<T, E, P> Listeners<T, E, P> {
    pub(super) fn new(reporter: Reporter) -> Arc<Self> {
        let list = Monitor::new(List {
            entries: BTreeMap::new(),
            last_id: 0,
            closed: false,
            shifts: Vec::new(),
            posts: 0,
            resting: WaitQueue::new(),
        });
        Arc::new(Self { list, reporter })
    }

    /// Adds a listener with `current` posted to it. The caller must then deliver.
    pub(super) fn add(
        self: &Arc<Self>,
        callback: Callback<T, E, P>,
        current: &Snapshot<T, E, P>,
    ) -> Subscription
    where
        Self: Send + Sync + 'static,
    {
        let me = ThreadKey::current();
        let mut backlog = Backlog::from_version(0);
        backlog.push(current);
        let entry = Entry { callback: Some(callback), backlog, duty: Some(me), has_rival: false };
        let id = self.list.with(|list, _| {
            list.last_id += 1;
            let id = list.last_id;
            list.entries.insert(id, entry);
            shift_of(&mut list.shifts, me).turns.push_back(Turn { id, is_overtime: false });
            id
        });
        let listeners = Arc::downgrade(self);
        Subscription::new(move || {
            if let Some(listeners) = listeners.upgrade() {
                discard(listeners.list.with(|list, _| list.entries.remove(&id)));
            }
        })
    }

    /// Queues `state` for every listener. With `may_skip`, it replaces this thread's backlogs too.
    pub(super) fn post(
        &self,
        state: &Snapshot<T, E, P>,
        may_skip: bool,
        skipped: &mut Skipped<T, E, P>,
        wakers: &mut Wakers,
    ) -> Posted {
        let me = ThreadKey::current();
        self.list.within(wakers, |list, wakers| {
            list.posts += 1;
            list.resting.wake_all(wakers);
            let had_duties = list.shifts.iter().any(|shift| shift.thread == me);
            for (&id, entry) in &mut list.entries {
                let is_behind = !entry.backlog.is_empty();
                entry.backlog.push(state);
                if is_behind && (may_skip || entry.duty != Some(me)) {
                    entry.backlog.skip_ahead(skipped);
                }
                match entry.duty {
                    None if entry.backlog.is_empty() => {}
                    None => {
                        entry.duty = Some(me);
                        let turn = Turn { id, is_overtime: false };
                        shift_of(&mut list.shifts, me).turns.push_back(turn);
                    }
                    Some(thread) => entry.has_rival |= thread != me,
                }
            }
            match list.shifts.iter().find(|shift| shift.thread == me) {
                Some(shift) if shift.is_delivering => Posted::FromListener,
                Some(_) if had_duties => Posted::MoreDuties,
                Some(_) => Posted::NewDuties,
                None if list.entries.is_empty() => Posted::ToNobody,
                None => Posted::ToRivals,
            }
        })
    }
}

impl<T, E, P> Audience for Listeners<T, E, P>
where
    Self: Send + Sync,
{
    fn deliver(&self) -> Vec<Violation> {
        let (me, mut overtime) = (ThreadKey::current(), Overtime::default());
        let mut violations = Vec::new();
        let mut step = self.list.with(|list, _| {
            if mem::replace(&mut shift_of(&mut list.shifts, me).is_delivering, true) {
                return Step::Done;
            }
            list.next_step(me, &mut overtime)
        });
        loop {
            step = match step {
                Step::Call { id, mut callback, state } => {
                    if let Err(message) = catch(|| callback(&state)) {
                        violations.push(Violation::ListenerPanicked { message });
                    }
                    drop(state);
                    let (finished, next) = self.list.with(|list, _| {
                        (list.end_call(id, callback, me), list.next_step(me, &mut overtime))
                    });
                    discard(finished);
                    next
                }
                Step::Rest { given_up, posts } => {
                    overtime.rest(self.list.until(
                        |list| &mut list.resting,
                        |list, _| (list.posts != posts).then_some(()),
                    ));
                    self.list.with(|list, _| {
                        list.take_back(given_up, me);
                        list.next_step(me, &mut overtime)
                    })
                }
                Step::Done => return violations,
            };
        }
    }

    fn close(&self) {
        let idle: Vec<_> = self.list.with(|list, _| {
            list.closed = true;
            let is_idle = |entry: &Entry<T, E, P>| entry.duty.is_none() && entry.backlog.is_empty();
            list.entries.extract_if(.., |_, entry| is_idle(entry)).collect()
        });
        idle.into_iter().for_each(discard);
    }

    fn reporter(&self) -> &Reporter {
        &self.reporter
    }
}

fn shift_of(shifts: &mut Vec<Shift>, thread: ThreadKey) -> &mut Shift {
    let index = shifts.iter().position(|shift| shift.thread == thread).unwrap_or_else(|| {
        shifts.push(Shift { thread, turns: VecDeque::new(), is_delivering: false });
        shifts.len() - 1
    });
    &mut shifts[index]
}

impl<T, E, P> List<T, E, P> {
    fn next_step(&mut self, me: ThreadKey, overtime: &mut Overtime) -> Step<T, E, P> {
        let turns = &mut shift_of(&mut self.shifts, me).turns;
        while let Some(Turn { id, is_overtime }) = turns.pop_front() {
            let Some(entry) = self.entries.get_mut(&id) else { continue };
            if is_overtime && overtime.is_spent() {
                let given_up: Vec<_> =
                    [id].into_iter().chain(turns.drain(..).map(|turn| turn.id)).collect();
                for id in &given_up {
                    self.entries.entry(*id).and_modify(|entry| entry.duty = None);
                }
                return Step::Rest { given_up, posts: self.posts };
            }
            entry.has_rival = false;
            let call = entry.callback.take().zip(entry.backlog.pop());
            let (callback, state) = call.expect("a turn has a callback and a backlog");
            return Step::Call { id, callback, state };
        }
        self.shifts.retain(|shift| shift.thread != me);
        Step::Done
    }

    /// Takes the callback back. Returns it if the listener has been removed, or is finished.
    fn end_call(
        &mut self,
        id: u64,
        callback: Callback<T, E, P>,
        me: ThreadKey,
    ) -> Option<Callback<T, E, P>> {
        let Some(entry) = self.entries.get_mut(&id) else { return Some(callback) };
        if !entry.backlog.is_empty() {
            let turn = Turn { id, is_overtime: entry.has_rival };
            shift_of(&mut self.shifts, me).turns.push_back(turn);
        } else if self.closed {
            self.entries.remove(&id);
            return Some(callback);
        } else {
            entry.duty = None;
        }
        entry.callback = Some(callback);
        None
    }

    /// After a rest, resumes the duties that no other thread has taken.
    fn take_back(&mut self, given_up: Vec<u64>, me: ThreadKey) {
        for id in given_up {
            if let Some(entry) = self.entries.get_mut(&id)
                && entry.duty.is_none()
                && !entry.backlog.is_empty()
            {
                entry.duty = Some(me);
                shift_of(&mut self.shifts, me).turns.push_back(Turn { id, is_overtime: false });
            }
        }
    }
}
