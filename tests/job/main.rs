//! Jobs, promises and watchers.

mod limit;
#[path = "../models/promise.rs"]
mod model;
mod properties;
mod results;
mod spawning;
#[path = "../support/mod.rs"]
mod support;
mod watchers;

use support::allocator::Counting;
use support::{Gate, OnDrop};
use tercet::ThreadPool;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// A pool whose only slot is taken, until the guard is dropped.
fn blocked_pool() -> (ThreadPool, OnDrop<impl FnMut()>) {
    let (pool, gate) = (ThreadPool::new(1), Gate::new());
    let same_gate = gate.clone();
    pool.start(move || same_gate.wait());
    (pool, OnDrop(move || gate.open()))
}
