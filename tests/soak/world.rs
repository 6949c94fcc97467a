//! What the threads share, and what must hold of it when they have all finished.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use tercet::policy::Ignore;
use tercet::{AsyncValue, Permit, Semaphore, Subscription, ThreadPool};

use crate::support::{Census, Counted, OnDrop, eventually};

pub const PERMITS: usize = 4;

pub struct World {
    pub census: Census,
    pub values: [Watched; 3],
    /// Only ever updated, by one each time.
    pub counter: AsyncValue<Counted>,
    pub updates: AtomicUsize,
    pub limits: [Limit; 2],
    pub pool: ThreadPool,
}

impl World {
    pub fn new() -> Self {
        let census = Census::new();
        Self {
            values: std::array::from_fn(|_| Watched::new(census.make(0))),
            counter: AsyncValue::new(census.make(0)),
            updates: AtomicUsize::new(0),
            limits: [Semaphore::new(PERMITS), Semaphore::fair(PERMITS)]
                .map(|semaphore| Limit { semaphore, in_use: AtomicUsize::new(0) }),
            pool: ThreadPool::new(4),
            census,
        }
    }

    pub fn assert_settled(&self) {
        self.pool.wait_for_done();
        assert_eq!((self.pool.active_count(), self.pool.queued_count()), (0, 0));

        for Limit { semaphore, .. } in &self.limits {
            assert_eq!(semaphore.available(), PERMITS);
            assert!(semaphore.try_acquire(PERMITS).is_some(), "a waiter was left in the queue");
        }

        for Watched { value, heard, disorders, .. } in &self.values {
            assert!(value.read().progress().is_none(), "a run never ended");
            assert_eq!(heard.load(Relaxed), value.read().version(), "the last state went unheard");
            assert_eq!(disorders.load(Relaxed), 0, "a listener's versions did not rise");
            // This frees the values that a guard held at the time of the last write.
            value.set_value(self.census.make(0));
        }
        let updates = self.updates.load(Relaxed);
        assert_eq!(self.counter.read().value().map(Counted::get), Some(updates));
        self.counter.set_value(self.census.make(updates));

        // The timer thread drops a cancelled observer in its own time.
        eventually(|| self.census.alive() == self.values.len() + 1);
    }
}

/// A value with a listener that lasts as long as it does.
pub struct Watched {
    pub value: AsyncValue<Counted>,
    heard: Arc<AtomicU64>,
    /// Counted, because the value would contain a listener's failed assertion.
    disorders: Arc<AtomicUsize>,
    _subscription: Subscription,
}

impl Watched {
    fn new(first: Counted) -> Self {
        let value = AsyncValue::builder().policy(Ignore).value(first);
        let (heard, disorders) = (Arc::<AtomicU64>::default(), Arc::<AtomicUsize>::default());
        let (last, count, mut is_first) = (Arc::clone(&heard), Arc::clone(&disorders), true);
        let _subscription = value.subscribe(move |state| {
            let has_risen = last.swap(state.version(), Relaxed) < state.version();
            count.fetch_add(usize::from(!has_risen && !is_first), Relaxed);
            is_first = false;
        });
        Self { value, heard, disorders, _subscription }
    }
}

/// A semaphore, with an independent count of the permits that are out.
pub struct Limit {
    pub semaphore: Semaphore,
    in_use: AtomicUsize,
}

impl Limit {
    /// Holds a permit for `n` during `work`, which may panic.
    pub fn hold(&self, _permit: Permit<'_>, n: usize, work: impl FnOnce()) {
        assert!(self.in_use.fetch_add(n, Relaxed) + n <= PERMITS, "too many permits are out");
        let _count_out = OnDrop(|| _ = self.in_use.fetch_sub(n, Relaxed));
        work();
    }
}
