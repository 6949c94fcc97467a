//! Guards that take a slot from a pool, or give one to it.

use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use super::ThreadPool;
use super::scheduler::Shared;
use super::worker::{self, Worker};

impl ThreadPool {
    /// Takes a slot for work that runs elsewhere, until the guard is dropped.
    ///
    /// It does not block and it interrupts nothing, so the pool may be over its limit for a while.
    /// However many slots are reserved, one job can run.
    pub fn reserve_slot(&self) -> ReservedSlot {
        self.shared().change(|scheduler| scheduler.ledger.reserved += 1);
        ReservedSlot(Arc::clone(self.shared()))
    }

    /// Lets another job use this job's slot, until the guard is dropped or this job ends. Call it
    /// before blocking on something that the kit cannot see, such as a channel.
    ///
    /// Taking the slot back does not block, so the pool may be over its limit until a job ends. On
    /// a thread that is not this pool's, the guard does nothing.
    ///
    /// ```
    /// let pool = tercet::ThreadPool::new(1);
    /// let same_pool = pool.clone();
    /// let job = pool.spawn(move || {
    ///     let (sender, receiver) = std::sync::mpsc::channel();
    ///     same_pool.start(move || sender.send(7).unwrap());
    ///     let _lent = same_pool.lend_slot();
    ///     receiver.recv().unwrap()
    /// });
    /// assert_eq!(job.wait(), Ok(7));
    /// ```
    pub fn lend_slot(&self) -> LentSlot {
        LentSlot(worker::current_of(self.shared()).inspect(|worker| worker.lend()))
    }
}

/// The guard of [`ThreadPool::reserve_slot`]. It does not keep the pool running.
#[must_use = "dropping the guard gives the slot back"]
pub struct ReservedSlot(Arc<Shared>);

impl Drop for ReservedSlot {
    fn drop(&mut self) {
        self.0.change(|scheduler| scheduler.ledger.reserved -= 1);
    }
}

impl fmt::Debug for ReservedSlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReservedSlot").finish_non_exhaustive()
    }
}

/// The guard of [`ThreadPool::lend_slot`]. It stays on its thread:
///
/// ```compile_fail,E0277
/// let lent = tercet::ThreadPool::global().lend_slot();
/// std::thread::spawn(move || drop(lent));
/// ```
#[must_use = "dropping the guard takes the slot back"]
pub struct LentSlot(Option<Rc<Worker>>);

impl Drop for LentSlot {
    fn drop(&mut self) {
        if let Some(worker) = &self.0 {
            worker.reclaim();
        }
    }
}

impl fmt::Debug for LentSlot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LentSlot").field("is_lent", &self.0.is_some()).finish()
    }
}
