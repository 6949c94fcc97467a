//! What all handles of a value share, and the one way in which its state changes.
//!
//! | From | To | By | The run that was in progress |
//! |---|---|---|---|
//! | any | value or error | `set_value`, `set_error` | is asked to stop |
//! | any | in progress | `restart` | is asked to stop, for a rerun |
//! | value or error | in progress | `start` | |
//! | value or error | in progress | `start_if`, if the version is the one it tested | |
//! | value | value | `update`, if the version is the one it read | |
//! | in progress | value or error | the run's `Completion`, if the version is its own | has ended |
//!
//! One critical section publishes the state, serves the waiters and queues the state for the
//! listeners, so all three see one order. Locks nest only from a value's to those of its listeners
//! and its progress.

use std::sync::Arc;

use super::listeners::{Callback, Listeners};
use super::node::{Body, Node};
use super::snapshot::Snapshot;
use crate::policy::Log;
use crate::raw::{Counted, SnapshotCell, Turn, WaitQueue, Wakers, contain};
use crate::shim::Mutex;
use crate::shim::atomic::AtomicUsize;
use crate::{ErrorPolicy, Subscription, Violation};

/// In this order, the counts stay off the cache line that readers load.
#[repr(C)]
pub(super) struct Shared<T, E, P> {
    /// How many `AsyncValue`s there are. Together they are one handle and one feeder.
    pub(super) owners: AtomicUsize,
    /// How many parties can still see a result. With none, a run is pointless.
    pub(super) handles: AtomicUsize,
    pub(super) cell: SnapshotCell<Node<T, E, P>, Locked<T, E, P>>,
    /// `None` for the defaults, which keeps the usual value small.
    pub(super) settings: Option<Box<Settings>>,
}

pub(super) struct Settings {
    pub(super) policy: Option<Box<dyn ErrorPolicy + Send + Sync>>,
    pub(super) keep_last_value: bool,
    /// A derived value's subscriptions to its sources. The runs that it shows are theirs.
    pub(super) sources: Option<Mutex<Vec<Subscription>>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { policy: None, keep_last_value: true, sources: None }
    }
}

/// What the writers' lock guards.
pub(super) struct Locked<T, E, P> {
    pub(super) waiters: WaitQueue<Waiter<T, E, P>>,
    listeners: Option<Arc<Listeners<Snapshot<T, E, P>>>>,
    /// How many parties can still write, a run aside.
    pub(super) feeders: u32,
}

impl<T, E, P> Locked<T, E, P> {
    /// Whether the state can never change again.
    pub(super) fn is_final(&self, current: &Node<T, E, P>) -> bool {
        self.feeders == 0 && current.run().is_none()
    }
}

pub(super) enum Waiter<T, E, P> {
    /// Waits for any change.
    Changed,
    /// Waits for a value or an error.
    Settled,
    /// The same, and stops every run on the way.
    Stopping,
    /// Has been given the state that it waited for, which later writes cannot take away.
    Served(Snapshot<T, E, P>),
}

/// When a change applies.
#[derive(Clone, Copy)]
pub(super) enum When {
    /// Always; a run in progress is superseded.
    Always,
    NotRunning,
    VersionIs(u64),
}

impl When {
    #[inline]
    fn allows<T, E, P>(self, current: &Node<T, E, P>) -> bool {
        match self {
            Self::Always => true,
            Self::NotRunning => current.run().is_none(),
            Self::VersionIs(version) => current.version == version,
        }
    }
}

/// A change that was made, and that the listeners have yet to hear.
#[must_use = "call `announce`"]
pub(super) struct Change<T, E, P> {
    pub(super) version: u64,
    listeners: Option<Arc<Listeners<Snapshot<T, E, P>>>>,
}

impl<T, E, P> Shared<T, E, P> {
    pub(super) fn new(body: Body<T, E, P>, settings: Option<Box<Settings>>) -> Self {
        let locked = Locked { waiters: WaitQueue::new(), listeners: None, feeders: 1 };
        Self {
            cell: SnapshotCell::new(Node { version: 0, body }, locked),
            owners: AtomicUsize::new(1),
            handles: AtomicUsize::new(1),
            settings,
        }
    }

    #[inline]
    pub(super) fn snapshot(&self) -> Snapshot<T, E, P> {
        Snapshot { node: self.cell.load() }
    }

    /// Changes the state and tells the listeners. Returns whether the change applied.
    #[inline]
    pub(super) fn write(&self, body: Body<T, E, P>, when: When) -> bool {
        self.commit(body, when).map(|change| self.announce(change)).is_some()
    }

    /// Changes the state, if `when` allows it.
    #[inline]
    pub(super) fn commit(&self, body: Body<T, E, P>, when: When) -> Option<Change<T, E, P>> {
        let node = Node { version: 0, body };
        let mut refused = None;
        let change = self.cell.write(|publisher, locked, wakers| {
            if !when.allows(publisher.current()) {
                refused = Some(node);
                return None;
            }
            publisher.publish(node, |new, old| {
                new.version = old.version + 1;
                if old.run().is_some() {
                    self.end_run(old, &new.body, when, wakers);
                }
                if self.settings.as_ref().is_none_or(|settings| settings.keep_last_value) {
                    new.body.remember(old);
                }
            });

            let new = publisher.current();
            if !locked.waiters.is_empty() {
                serve_waiters(&mut locked.waiters, new, wakers);
            }
            if let Some(listeners) = &locked.listeners {
                listeners.post(&Snapshot::of(new), locked.is_final(new));
            }
            Some(Change { version: new.version, listeners: locked.listeners.clone() })
        });
        contain(|| refused = None);
        change
    }

    /// Before the new state shows, so that whoever sees it also sees the old run stopped.
    fn end_run(&self, old: &Node<T, E, P>, new: &Body<T, E, P>, when: When, wakers: &mut Wakers) {
        let Some(run) = old.run().filter(|_| !self.is_derived()) else { return };
        match (when, new) {
            (When::VersionIs(_), _) => {}
            // A run that takes over the same progress would only stop itself.
            (_, Body::InProgress(next, _)) if next.control.is_same(&run.control) => return,
            (_, Body::InProgress(..)) => run.control.request_rerun_within(wakers),
            _ => run.control.request_stop_within(wakers),
        }
        run.control.finish_within(wakers);
    }

    #[inline]
    pub(super) fn announce(&self, change: Change<T, E, P>) {
        if let Some(listeners) = change.listeners {
            self.deliver(&listeners, Some(Violation::ReentrantWrite));
        }
    }

    fn deliver(&self, listeners: &Listeners<Snapshot<T, E, P>>, if_reentrant: Option<Violation>) {
        match listeners.deliver() {
            Some(panics) => panics
                .into_iter()
                .for_each(|message| self.report(Violation::ListenerPanicked { message })),
            None => if_reentrant.into_iter().for_each(|violation| self.report(violation)),
        }
    }

    pub(super) fn subscribe(&self, callback: Callback<Snapshot<T, E, P>>) -> Subscription
    where
        Snapshot<T, E, P>: Send + 'static,
    {
        let (listeners, subscription) = self.cell.write(|publisher, locked, _| {
            let listeners = locked.listeners.get_or_insert_with(Listeners::new);
            (Arc::clone(listeners), listeners.add(callback, Snapshot::of(publisher.current())))
        });
        self.deliver(&listeners, None);
        subscription
    }

    /// With the last feeder and no run, nothing will change: streams end and listeners are let go.
    pub(super) fn feeder_gone(&self) {
        let finished = self.cell.write(|publisher, locked, wakers| {
            locked.feeders -= 1;
            if !locked.is_final(publisher.current()) {
                return None;
            }
            locked.waiters.wake_all(wakers);
            locked.listeners.take()
        });
        if let Some(listeners) = finished {
            listeners.close();
        }
    }

    pub(super) fn last_handle_gone(&self) {
        let stopped = self.cell.write(|publisher, _, wakers| {
            publisher.sweep();
            let run = publisher.current().run().filter(|_| !self.is_derived());
            run.map(|run| run.control.request_stop_within(wakers)).is_some()
        });
        if let Some(sources) = self.sources() {
            let subscriptions = std::mem::take(&mut *sources.lock());
            drop(subscriptions);
        }
        if stopped {
            self.report(Violation::DroppedInProgress);
        }
    }

    pub(super) fn sources(&self) -> Option<&Mutex<Vec<Subscription>>> {
        self.settings.as_ref()?.sources.as_ref()
    }

    fn is_derived(&self) -> bool {
        self.sources().is_some()
    }

    #[cold]
    pub(super) fn report(&self, violation: Violation) {
        let report = || match self.settings.as_ref().and_then(|settings| settings.policy.as_ref()) {
            Some(policy) => policy.report(violation),
            None => Log.report(violation),
        };
        if std::thread::panicking() { contain(report) } else { report() }
    }
}

fn serve_waiters<T, E, P>(
    waiters: &mut WaitQueue<Waiter<T, E, P>>,
    new: &Counted<Node<T, E, P>>,
    wakers: &mut Wakers,
) {
    let run = new.run();
    let mut must_stop = false;
    waiters.serve(wakers, |waiter| {
        if run.is_some() && !matches!(waiter, Waiter::Changed) {
            must_stop |= matches!(waiter, Waiter::Stopping);
            return Turn::Skip;
        }
        *waiter = Waiter::Served(Snapshot::of(new));
        Turn::Serve
    });
    if let Some(run) = run.filter(|_| must_stop) {
        run.control.request_stop_within(wakers);
    }
}
