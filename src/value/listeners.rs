//! Delivers a value's states to its listeners, in order and with no lock held.
//!
//! A write *posts* its state to each listener's backlog under the value's lock, and *delivers* after
//! it. A listener with a backlog is the duty of one thread, and only that thread calls it.
//!
//! | When a state is posted, the duty is | So |
//! |---|---|
//! | nobody's | it becomes the writer's |
//! | the writer's own | the state queues up behind the call in progress |
//! | another thread's | the writer becomes its heir, and inherits it when that call returns |
//! | another's, with an heir or a call that outlasted one | the state replaces the backlog |
//!
//! Inheriting keeps one thread from delivering for ever for the others. An heir waits only so long,
//! so that a listener which blocks, or waits for the writer, cannot hang it.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use crate::Subscription;
use crate::raw::{Monitor, WaitQueue, Wakers, block_on_until, catch, deadline_after, discard};
use crate::shim::{ThreadKey, local};

/// How long an heir waits for a call. It doubles each time that one duty outlasts it.
const PATIENCE: Duration = Duration::from_millis(50);
/// Inside a listener it is less, since two threads there can be waiting for each other.
const NESTED_PATIENCE: Duration = Duration::from_micros(500);

local! {
    static IN_LISTENER: Cell<bool> = Cell::new(false);
}

pub(super) type Callback<M> = Box<dyn FnMut(&M) + Send>;

pub(super) struct Listeners<M>(Monitor<List<M>>);

struct List<M> {
    entries: BTreeMap<u64, Entry<M>>,
    last_id: u64,
    /// No more states will be posted.
    closed: bool,
    /// States that were replaced under the value's lock, for the next delivery to drop.
    skipped: Vec<M>,
    heirs: WaitQueue,
}

struct Entry<M> {
    /// `None` during a call.
    callback: Option<Callback<M>>,
    backlog: VecDeque<M>,
    duty: Option<Duty>,
    /// It was unsubscribed during a call.
    removed: bool,
}

struct Duty {
    thread: ThreadKey,
    heir: Option<ThreadKey>,
    /// The call in progress has outlasted an heir.
    stuck: bool,
    times_stuck: u32,
}

impl Duty {
    fn of(thread: ThreadKey) -> Option<Self> {
        Some(Self { thread, heir: None, stuck: false, times_stuck: 0 })
    }
}

impl<M> Entry<M> {
    fn is_duty_of(&self, thread: ThreadKey) -> bool {
        self.duty.as_ref().is_some_and(|duty| duty.thread == thread)
    }
}

/// What a delivering thread does next.
enum Step<M> {
    Call { id: u64, callback: Callback<M>, state: M },
    AwaitInheritance { times_stuck: u32 },
    Done,
}

impl<M: Clone> Listeners<M> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(Monitor::new(List {
            entries: BTreeMap::new(),
            last_id: 0,
            closed: false,
            skipped: Vec::new(),
            heirs: WaitQueue::new(),
        })))
    }

    /// Adds a listener with `current` posted to it. The caller must then [`deliver`](Self::deliver).
    pub(super) fn add(self: &Arc<Self>, callback: Callback<M>, current: M) -> Subscription
    where
        M: Send + 'static,
    {
        let duty = Duty::of(ThreadKey::current());
        let entry =
            Entry { callback: Some(callback), backlog: [current].into(), duty, removed: false };
        let id = self.0.with(|list, _| {
            list.last_id += 1;
            list.entries.insert(list.last_id, entry);
            list.last_id
        });
        let listeners = Arc::downgrade(self);
        Subscription::new(move || {
            listeners.upgrade().into_iter().for_each(|listeners| listeners.remove(id))
        })
    }

    fn remove(&self, id: u64) {
        discard(self.0.with(|list, wakers| {
            let entry = list.entries.get_mut(&id)?;
            if entry.callback.is_none() {
                entry.removed = true;
                return None;
            }
            list.heirs.wake_all(wakers);
            list.entries.remove(&id)
        }));
    }

    /// Lets each listener go, once it has seen its backlog.
    pub(super) fn close(&self) {
        let idle: Vec<_> = self.0.with(|list, _| {
            list.closed = true;
            list.entries.extract_if(.., |_, entry| entry.duty.is_none()).collect()
        });
        idle.into_iter().for_each(discard);
    }

    /// Queues `state` for every listener. The caller must then [`deliver`](Self::deliver).
    pub(super) fn post(&self, state: &M, is_last: bool) {
        let me = ThreadKey::current();
        self.0.with(|list, _| {
            list.closed = is_last;
            for entry in list.entries.values_mut().filter(|entry| !entry.removed) {
                match &mut entry.duty {
                    None => entry.duty = Duty::of(me),
                    Some(duty) if duty.thread == me || duty.heir == Some(me) => {}
                    Some(duty) if duty.heir.is_none() && !duty.stuck => duty.heir = Some(me),
                    Some(_) => list.skipped.extend(entry.backlog.drain(..)),
                }
                entry.backlog.push_back(state.clone());
            }
        });
    }

    /// Does this thread's duties, and returns the messages of the listeners that panicked. Inside
    /// one of these listeners it returns `None`, and leaves them to the delivery that made the call.
    pub(super) fn deliver(&self) -> Option<Vec<String>> {
        let me = ThreadKey::current();
        let (skipped, first) = self.0.with(|list, _| {
            let reentrant =
                list.entries.values().any(|entry| entry.callback.is_none() && entry.is_duty_of(me));
            (mem::take(&mut list.skipped), (!reentrant).then(|| list.next_step(me, 0)))
        });
        drop(skipped);
        let mut step = first?;
        let mut panics = Vec::new();
        loop {
            step = match step {
                Step::Call { id, mut callback, state } => {
                    let outer = IN_LISTENER.try_with(|flag| flag.replace(true)).unwrap_or(false);
                    panics.extend(catch(|| callback(&state)).err());
                    IN_LISTENER.try_with(|flag| flag.set(outer)).ok();
                    drop(state);
                    let (gone, next) = self.0.with(|list, wakers| {
                        (list.end_call(id, callback, wakers), list.next_step(me, id))
                    });
                    discard(gone);
                    next
                }
                Step::AwaitInheritance { times_stuck } => self.await_inheritance(me, times_stuck),
                Step::Done => return Some(panics),
            };
        }
    }

    #[cold]
    fn await_inheritance(&self, me: ThreadKey, times_stuck: u32) -> Step<M> {
        let patience = if IN_LISTENER.try_with(Cell::get).unwrap_or(false) {
            NESTED_PATIENCE
        } else {
            PATIENCE
        };
        let inherited = self.0.until(
            |list| &mut list.heirs,
            |list, _| {
                Some(list.next_step(me, 0))
                    .filter(|step| !matches!(step, Step::AwaitInheritance { .. }))
            },
        );
        let patience = patience.saturating_mul(2u32.saturating_pow(times_stuck));
        block_on_until(inherited, deadline_after(patience)).unwrap_or_else(|| {
            self.0.with(|list, _| {
                for duty in list.promised_to(me) {
                    (duty.heir, duty.stuck) = (None, true);
                    duty.times_stuck += 1;
                }
                list.next_step(me, 0)
            })
        })
    }
}

impl<M> List<M> {
    /// Listeners take turns from the one after `previous`, so each state goes to all before the next.
    fn next_step(&mut self, me: ThreadKey, previous: u64) -> Step<M> {
        let mut in_turn = self.entries.range(previous + 1..).chain(self.entries.range(..=previous));
        if let Some((&id, _)) = in_turn.find(|(_, entry)| entry.is_duty_of(me))
            && let Some(entry) = self.entries.get_mut(&id)
        {
            let call = entry.callback.take().zip(entry.backlog.pop_front());
            let (callback, state) =
                call.expect("a duty between calls has a callback and a backlog");
            return Step::Call { id, callback, state };
        }
        match self.promised_to(me).map(|duty| duty.times_stuck).max() {
            Some(times_stuck) => Step::AwaitInheritance { times_stuck },
            None => Step::Done,
        }
    }

    fn promised_to(&mut self, heir: ThreadKey) -> impl Iterator<Item = &mut Duty> {
        self.entries
            .values_mut()
            .filter_map(|entry| entry.duty.as_mut())
            .filter(move |duty| duty.heir == Some(heir))
    }

    /// Takes the callback back and settles whose duty it is. Returns the entry if it is finished.
    fn end_call(
        &mut self,
        id: u64,
        callback: Callback<M>,
        wakers: &mut Wakers,
    ) -> Option<Entry<M>> {
        let entry = self.entries.get_mut(&id).expect("an entry stays while it is being called");
        entry.callback = Some(callback);
        let duty = entry.duty.take().expect("a call is somebody's duty");
        if duty.heir.is_some() {
            self.heirs.wake_all(wakers);
        }
        if !entry.backlog.is_empty() {
            entry.duty = duty.heir.map_or(Some(Duty { stuck: false, ..duty }), Duty::of);
        }
        let finished = entry.removed || (self.closed && entry.duty.is_none());
        finished.then(|| self.entries.remove(&id)).flatten()
    }
}
