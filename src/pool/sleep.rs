//! One sleep of a blocked job.
//!
//! The job counts as blocked from when it goes to sleep until it is woken, not until its thread
//! next runs. So the work that ends a wait never leaves its slot to other work by mistake.
//!
//! | An alarm is | after | and then |
//! |---|---|---|
//! | set | `new` | the job sleeps, or the alarm rings first |
//! | in use | `sleep` | it rings, or the deadline passes |
//! | rung | `wake` | nothing changes it |
//!
//! Its lock is taken inside the pool's, never round it.

use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::time::Instant;

use super::ledger::Reason;
use super::scheduler::{Scheduler, Shared, Shift};
use crate::common::guest;
use crate::raw::{self, Place, Wakers};
use crate::shim::Mutex;

/// The waker of a blocked job.
pub(super) struct Alarm {
    pool: Arc<Shared>,
    state: Mutex<State>,
}

enum State {
    Set,
    /// What the ledger counts the job as, unless a guard has lent its slot; and its thread's waker.
    InUse(Option<Reason>, Option<Waker>),
    Rung,
}

/// Why a sleeping job's thread stirs.
enum Call {
    Rung,
    Watch(Shift),
}

impl Alarm {
    pub(super) fn new(pool: &Arc<Shared>) -> Arc<Self> {
        Arc::new(Self { pool: Arc::clone(pool), state: Mutex::new(State::Set) })
    }

    pub(super) fn has_rung(&self) -> bool {
        matches!(*self.state.lock(), State::Rung)
    }

    /// Sleeps until the alarm rings. Returns `false` if the deadline came first.
    pub(super) fn sleep(
        &self,
        reason: Option<Reason>,
        deadline: Option<Instant>,
        prepare: impl FnOnce(&mut Scheduler),
    ) -> bool {
        let must_sleep = self.pool.change(|scheduler| {
            let mut state = self.state.lock();
            let must_sleep = matches!(*state, State::Set);
            if must_sleep {
                *state = State::InUse(reason, None);
                reason.into_iter().for_each(|reason| scheduler.ledger.block(reason));
                prepare(scheduler);
            }
            must_sleep
        });
        if !must_sleep {
            return true;
        }
        let (mut place, mut shift) = (Place::NONE, None::<Shift>);
        let in_time = loop {
            let whole_shift = shift.filter(|shift| deadline.is_none_or(|limit| shift.end < limit));
            let limit = whole_shift.map(|shift| shift.end).or(deadline);
            match (raw::block_on_until(self.call(&mut place), limit), whole_shift) {
                (Some(Call::Rung), _) => break true,
                (Some(Call::Watch(new)), _) => shift = Some(new),
                (None, Some(served)) => {
                    shift = None;
                    self.end_shift(served);
                }
                (None, None) => break false,
            }
        };
        self.pool.with(|scheduler, wakers| {
            self.ring(scheduler, wakers);
            scheduler.watch.sleepers.leave(&mut place, wakers);
            shift.into_iter().for_each(|shift| scheduler.dismiss_sentry(shift));
            scheduler.settle(&self.pool, wakers);
        });
        in_time
    }

    fn call(&self, place: &mut Place) -> impl Future<Output = Call> {
        poll_fn(move |context| {
            let mut thread = Some(context.waker().clone());
            self.pool.poll(context, |scheduler, wakers| {
                let State::InUse(_, waker) = &mut *self.state.lock() else {
                    return Poll::Ready(Call::Rung);
                };
                mem::swap(waker, &mut thread);
                scheduler.watch.sleepers.sleep(place, wakers);
                scheduler
                    .post_sentry()
                    .map_or(Poll::Pending, |shift| Poll::Ready(Call::Watch(shift)))
            })
        })
    }

    fn end_shift(&self, shift: Shift) {
        let given_up = self.pool.with(|scheduler, wakers| {
            let given_up = scheduler.relieve(shift, &self.pool, wakers);
            scheduler.settle(&self.pool, wakers);
            // Last, since this thread is about to look whether it is needed again.
            scheduler.watch.has_sentry = false;
            given_up
        });
        if let Some((entry, fault)) = given_up {
            raw::contain(|| log::error!("a pool whose jobs are all blocked dropped work: {fault}"));
            guest::host(|| entry.abandon(fault));
        }
    }

    fn ring(&self, scheduler: &mut Scheduler, wakers: &mut Wakers) {
        if let State::InUse(reason, thread) = mem::replace(&mut *self.state.lock(), State::Rung) {
            reason.into_iter().for_each(|reason| scheduler.ledger.unblock(reason));
            thread.into_iter().for_each(|thread| wakers.wake_later(thread));
        }
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.pool.with(|scheduler, wakers| self.ring(scheduler, wakers));
    }
}
