//! The name of one submission.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::mem;
use std::sync::{Arc, Weak};

use super::backlog::{Entry, Key};
use super::scheduler::Shared;
use crate::Fault;
use crate::common::lending::Receipt;

/// Enough for a recursion that spawns once or twice at each level.
const MAX_SPARE_TICKETS: usize = 64;

/// Names one submission to one pool, and never any other. It does not keep the pool running.
#[derive(Clone, Debug)]
pub struct Ticket {
    /// It keeps the pool's address from being reused.
    pub(super) pool: Weak<Shared>,
    pub(super) key: Key,
}

impl Ticket {
    pub(crate) const NONE: Self = Self { pool: Weak::new(), key: Key::NONE };

    #[inline]
    pub(super) fn new(pool: &Arc<Shared>, key: Key) -> Self {
        Self { pool: Arc::downgrade(pool), key }
    }

    pub(super) fn from_receipt(receipt: Receipt) -> Option<Self> {
        let key = Key { priority: Reverse(receipt.priority), serial: receipt.serial };
        Some(Self::new(&receipt.pool.upgrade()?.downcast().ok()?, key))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.key == Key::NONE
    }

    /// The work's key, if it was submitted to `pool`.
    #[inline]
    pub(super) fn key_in(&self, pool: &Arc<Shared>) -> Option<Key> {
        (self.pool.as_ptr() == Arc::as_ptr(pool)).then_some(self.key)
    }

    /// Drops the work, if it has not begun and has no slot.
    pub(crate) fn abandon(&self) {
        if let Some(entry) = self.withdraw() {
            entry.abandon(Fault::Abandoned);
        }
    }

    pub(crate) fn is_queued(&self) -> bool {
        self.upgrade()
            .is_some_and(|(pool, key)| pool.read(|scheduler| scheduler.backlog.contains(key)))
    }

    pub(super) fn withdraw(&self) -> Option<Entry> {
        let (pool, key) = self.upgrade()?;
        pool.change(|scheduler| scheduler.backlog.withdraw(key))
    }

    pub(super) fn mark_awaited(&self) {
        if let Some((pool, key)) = self.upgrade() {
            pool.change(|scheduler| scheduler.backlog.mark_awaited(key));
        }
    }

    pub(super) fn mark_resumed(&self) {
        if let Some((pool, key)) = self.upgrade() {
            pool.change(|scheduler| scheduler.backlog.mark_resumed(key));
        }
    }

    fn upgrade(&self) -> Option<(Arc<Shared>, Key)> {
        Some((self.pool.upgrade()?, self.key))
    }
}

/// One worker's used tickets, all of its own pool. Making a ticket and dropping it each update a
/// count that all workers share, and using one again does neither.
#[derive(Default)]
pub(super) struct SpareTickets(RefCell<Vec<Weak<Shared>>>);

impl SpareTickets {
    #[inline]
    pub(super) fn reuse(&self) -> Option<Weak<Shared>> {
        self.0.borrow_mut().pop()
    }

    /// Leaves `ticket` empty.
    #[inline]
    pub(super) fn collect(&self, ticket: &mut Ticket) {
        let (mut spares, used) = (self.0.borrow_mut(), mem::replace(ticket, Ticket::NONE));
        if spares.len() < MAX_SPARE_TICKETS {
            spares.push(used.pool);
        }
    }
}

// A pool's state is consistent at every point where foreign code can panic.
impl std::panic::UnwindSafe for Ticket {}
impl std::panic::RefUnwindSafe for Ticket {}
