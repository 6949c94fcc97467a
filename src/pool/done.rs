//! Waiting for a pool to run out of work.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::scheduler::Shared;
use super::{ThreadPool, worker};
use crate::common::lending;
use crate::raw::{Place, deadline_after};

impl ThreadPool {
    /// Blocks until nothing is queued or running, including work that is submitted meanwhile.
    /// Reserved slots do not count, and idle threads stay.
    ///
    /// One of the pool's own jobs may call it. That job lends its slot, and waits for every job
    /// except those that are also blocked in `wait_for_done`.
    pub fn wait_for_done(&self) {
        lending::block_on(self.wait_for_done_async());
    }

    /// As [`wait_for_done`](Self::wait_for_done), but `false` after `timeout`. Zero checks once,
    /// and `Duration::MAX` has no deadline.
    #[must_use = "the pool may still have work"]
    pub fn wait_for_done_timeout(&self, timeout: Duration) -> bool {
        lending::block_on_until(self.wait_for_done_async(), deadline_after(timeout)).is_some()
    }

    /// As [`wait_for_done`](Self::wait_for_done), on any runtime. The wait begins at the first
    /// poll, and the future can be dropped at any time.
    pub fn wait_for_done_async(&self) -> WaitForDone {
        WaitForDone { pool: Arc::clone(self.shared()), place: Place::NONE }
    }
}

/// The future of [`ThreadPool::wait_for_done_async`]. It does not keep the pool running.
#[must_use = "futures do nothing unless polled"]
pub struct WaitForDone {
    pool: Arc<Shared>,
    place: Place,
}

impl Future for WaitForDone {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let Self { pool, place } = self.get_mut();
        lending::poll_work(context, |context| {
            pool.poll(context, |scheduler, wakers| {
                if !place.is_held() {
                    let job = worker::current_of(pool).map(|worker| worker.enter_wait_for_done());
                    scheduler.jobs_in_done += usize::from(job.is_some());
                    *place = scheduler.done.join(job);
                    scheduler.settle(pool, wakers);
                }
                scheduler.done.poll(place, wakers).map(drop)
            })
        })
    }
}

impl Drop for WaitForDone {
    fn drop(&mut self) {
        if self.place.is_held() {
            self.pool.with(|scheduler, wakers| scheduler.done.leave(&mut self.place, wakers));
        }
    }
}

impl fmt::Debug for WaitForDone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WaitForDone").finish_non_exhaustive()
    }
}
