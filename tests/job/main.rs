//! Jobs, promises and watchers.

mod combining;
mod limit;
mod map;
#[path = "../models/promise.rs"]
mod model;
mod properties;
mod results;
mod scale;
mod scope;
mod spawning;
#[path = "../support/mod.rs"]
mod support;
mod suspending;
mod watchers;

use support::allocator::Counting;
use support::{Gate, OnDrop};
use tercet::ThreadPool;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Takes a slot, until the guard is dropped.
fn block(pool: &ThreadPool) -> OnDrop<impl FnMut() + use<>> {
    let gate = Gate::new();
    let same_gate = gate.clone();
    pool.start(move || same_gate.wait());
    OnDrop(move || gate.open())
}

/// A pool whose only slot is taken, until the guard is dropped.
fn blocked_pool() -> (ThreadPool, OnDrop<impl FnMut()>) {
    let pool = ThreadPool::new(1);
    let blocker = block(&pool);
    (pool, blocker)
}
