//! Sixty-four threads mix reads, writes, runs, futures, panics, timeouts and cancels on a few shared
//! objects. After each round every count must be exact, and the heap no larger than it was.
//!
//! `TERCET_SOAK_SECONDS` makes it run for at least that long, and `TERCET_SEED` changes the mix.
//! This is the binary's only test, because it measures the whole process's heap.

#[path = "../support/mod.rs"]
mod support;

mod actions;
mod world;

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use support::allocator::{Counting, live_bytes};
use support::{Gate, setting, watchdog};
use world::World;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const THREADS: usize = 64;
const ACTIONS_PER_THREAD: usize = 250;
const WARM_UP_ROUNDS: u64 = 2;
const LEAST_ROUNDS: u64 = 8;
/// Room for lists that keep their capacity, and for the pool's threads, which come and go.
const SLACK_BYTES: isize = 24 * 1024;

#[test]
fn counts_stay_exact_and_memory_stays_flat() {
    let length = Duration::from_secs(setting("TERCET_SOAK_SECONDS", 0));
    let mut rng = Rng::with_seed(setting("TERCET_SEED", 0));
    let (world, began) = (Arc::new(World::new()), Instant::now());

    let (mut rounds, mut baseline, mut most_growth) = (0, 0, 0);
    while rounds < LEAST_ROUNDS || began.elapsed() < length {
        let (world, rng) = (Arc::clone(&world), rng.fork());
        watchdog(move || play_round(&world, rng));
        rounds += 1;
        if rounds <= WARM_UP_ROUNDS {
            baseline = live_bytes().max(baseline);
        }
        most_growth = (live_bytes() - baseline).max(most_growth);
        assert!(most_growth <= SLACK_BYTES, "{most_growth} more bytes after {rounds} rounds");
    }

    let census = world.census.clone();
    drop(Arc::into_inner(world).expect("no work is left"));
    assert_eq!(census.alive(), 0);
    println!(
        "{} actions, {} values dropped, heap growth at most {most_growth} bytes",
        rounds as usize * THREADS * ACTIONS_PER_THREAD,
        census.dropped(),
    );
}

/// Each round has new threads, so that those which exit must give their slots back.
fn play_round(world: &Arc<World>, mut rng: Rng) {
    let start = Gate::new();
    let spawn = |_| {
        let (world, start, mut rng) = (Arc::clone(world), start.clone(), rng.fork());
        thread::spawn(move || {
            start.wait();
            (0..ACTIONS_PER_THREAD).for_each(|_| actions::act(&world, &mut rng));
        })
    };
    let threads: Vec<_> = (0..THREADS).map(spawn).collect();
    start.open();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    world.assert_settled();
}
