//! The thread pool.

mod ending;
mod lending;
mod load;
#[path = "../models/pool.rs"]
mod model;
mod properties;
mod queue;
mod scale;
mod slots;
#[path = "../support/mod.rs"]
mod support;
mod threads;
mod waking;

use support::allocator::Counting;
use support::{Gate, IMPOSSIBLE_STACK};
use tercet::ThreadPool;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Runs `work` as a job of `pool`, and returns what it returned.
fn inside<T: Send + 'static>(
    pool: &ThreadPool,
    work: impl FnOnce(&ThreadPool) -> T + Send + 'static,
) -> T {
    let same_pool = pool.clone();
    pool.spawn(move || work(&same_pool)).wait().unwrap()
}

/// Fills one slot, until it is dropped.
struct Blocker(Gate);

impl Blocker {
    fn start(pool: &ThreadPool) -> Self {
        let (started, release) = (Gate::new(), Gate::new());
        let gates = (started.clone(), release.clone());
        pool.start(move || {
            gates.0.open();
            gates.1.wait();
        });
        started.wait();
        Self(release)
    }
}

impl Drop for Blocker {
    fn drop(&mut self) {
        self.0.open();
    }
}

/// A pool whose only slot is taken.
fn blocked_pool() -> (ThreadPool, Blocker) {
    let pool = ThreadPool::new(1);
    let blocker = Blocker::start(&pool);
    (pool, blocker)
}
