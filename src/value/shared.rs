//! What all handles of a value share.

use super::batch::{self, Held};
use super::followers::Followers;
use super::graph::{Time, is_in_round};
use super::node::{Body, Node};
use super::reservation::Reservation;
use super::settings::{Reporter, Settings};
use super::snapshot::Snapshot;
use super::waiters::Waiter;
use crate::Violation;
use crate::common::nesting::Step;
use crate::raw::{SnapshotCell, WaitQueue, Wakers};
use crate::shim::Arc;
use crate::shim::atomic::AtomicUsize;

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

/// What the writers' lock guards.
pub(super) struct Locked<T, E, P> {
    pub(super) waiters: WaitQueue<Waiter<T, E, P>>,
    /// `None` for a plain value, whose writes then test nothing else.
    pub(super) extras: Option<Box<Extras<T, E, P>>>,
    /// How many parties can still write, a run aside.
    pub(super) feeders: u32,
    /// Whether the run in progress is the value's own, and not a source's that it only shows.
    pub(super) has_own_run: bool,
}

/// Makes what a batch keeps of a value, out of one feeder that has been counted already.
pub(super) type Hold<T, E, P> = fn(&Arc<Shared<T, E, P>>) -> Box<dyn Held>;

/// What makes a write more than a change of state.
pub(super) struct Extras<T, E, P> {
    pub(super) followers: Followers<T, E, P>,
    /// Set with the first follower, which needs the bounds that a write does not.
    pub(super) hold: Option<Hold<T, E, P>>,
    pub(super) reservation: Option<std::sync::Arc<Reservation>>,
}

impl<T, E, P> Locked<T, E, P> {
    /// Whether the state can never change again.
    pub(super) fn is_final(&self) -> bool {
        self.feeders == 0 && !self.has_own_run
    }

    /// Whether the last holder can go without telling anybody.
    #[inline]
    pub(super) fn is_idle(&self) -> bool {
        self.extras.is_none() && !self.has_own_run
    }

    pub(super) fn extras(&mut self) -> &mut Extras<T, E, P> {
        self.extras.get_or_insert_with(|| {
            Box::new(Extras { followers: Followers::new(), hold: None, reservation: None })
        })
    }

    /// Takes out the extras if they are of no more use. They must be dropped after the lock.
    #[inline]
    pub(super) fn take_spent_extras(&mut self) -> Option<Box<Extras<T, E, P>>> {
        let is_final = self.is_final();
        self.extras.take_if(|extras| {
            is_final || extras.followers.is_empty() && extras.reservation.is_none()
        })
    }

    /// The time up to which the value reflects its sources' writes.
    pub(super) fn as_of(&self) -> Time {
        self.extras.as_ref().map_or(Time::MAX, |extras| extras.followers.as_of)
    }

    /// The time that the value must reach to reflect every write so far, or zero if it does.
    pub(super) fn due(&mut self, wakers: &mut Wakers) -> Time {
        let Some(Extras { followers, .. }) = self.extras.as_deref_mut() else { return 0 };
        // A closure could be waiting for its own round, so it gets what the value shows.
        let Some(port) = followers.port.as_ref().filter(|_| !is_in_round()) else { return 0 };
        let due = port.link.within(wakers, |books, _| port.link.due(books));
        followers.awaited = followers.awaited.max(due);
        if due > followers.as_of { due } else { 0 }
    }
}

impl<T, E, P> Shared<T, E, P> {
    #[inline]
    pub(super) fn new(body: Body<T, E, P>, settings: Option<Box<Settings>>) -> Self {
        let is_derived = settings.as_ref().is_some_and(|settings| settings.is_derived);
        let has_own_run = matches!(body, Body::InProgress(..)) && !is_derived;
        let locked = Locked { waiters: WaitQueue::new(), extras: None, feeders: 1, has_own_run };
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

    #[inline]
    pub(super) fn is_derived(&self) -> bool {
        self.settings.as_ref().is_some_and(|settings| settings.is_derived)
    }

    /// Begins a wait: returns the time before which it must ignore the value's states.
    #[inline]
    pub(super) fn due(&self) -> Time {
        if self.is_derived() { self.due_when_derived() } else { 0 }
    }

    fn due_when_derived(&self) -> Time {
        // Nobody else would announce this thread's writes, or could know of them.
        batch::flush();
        Step::Change.catch_up();
        self.cell.write(|_, locked, wakers| locked.due(wakers))
    }

    /// With the last feeder and no run, nothing will change: streams end and followers are let go.
    pub(super) fn feeder_gone(&self) {
        drop(self.cell.write(|_, locked, wakers| {
            locked.feeders -= 1;
            if locked.is_final() {
                locked.waiters.wake_all(wakers);
            }
            locked.take_spent_extras()
        }));
    }

    pub(super) fn last_handle_gone(&self) {
        let (stopped, link) = self.cell.write(|publisher, locked, wakers| {
            publisher.sweep();
            let run = publisher.current().run().filter(|_| locked.has_own_run);
            let stopped = run.map(|run| run.control.request_stop_within(wakers)).is_some();
            (stopped, locked.extras.as_ref().and_then(|extras| extras.followers.link()))
        });
        if let Some(link) = link {
            link.unfollow();
        }
        if stopped {
            self.report(Violation::DroppedInProgress);
        }
    }

    pub(super) fn reporter(&self) -> Reporter {
        self.settings.as_ref().map(|settings| settings.reporter.clone()).unwrap_or_default()
    }

    #[cold]
    pub(super) fn report(&self, violation: Violation) {
        self.reporter().report(violation);
    }
}
