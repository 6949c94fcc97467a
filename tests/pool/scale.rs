//! Long queues. Only the submitting thread's allocations are counted.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tercet::ThreadPool;

use crate::blocked_pool;
use crate::support::allocator::{Usage, measure};
use crate::support::watchdog;

/// Queues 100,000 jobs and then 1,000,000, and returns what the million cost.
fn assert_linear(
    submit: fn(&ThreadPool, usize, &'static AtomicUsize),
    runs: &'static AtomicUsize,
) -> Usage {
    let [few, many] = [100_000, 1_000_000].map(|jobs| {
        watchdog(move || {
            let (pool, blocker) = blocked_pool();
            let ((), usage) = measure(|| (0..jobs).for_each(|n| submit(&pool, n, runs)));
            assert_eq!(pool.queued_count(), jobs);
            drop((blocker, pool));
            assert_eq!(runs.swap(0, Relaxed), jobs);
            usage
        })
    });
    println!("{few:?}\n{many:?}");
    assert!(many.allocations <= few.allocations * 11, "{few:?} then {many:?}");
    assert!(many.peak_bytes <= few.peak_bytes * 11, "{few:?} then {many:?}");
    many
}

#[test]
fn plain_work_costs_one_allocation_a_job() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    let usage = assert_linear(|pool, _, runs| pool.start(|| _ = runs.fetch_add(1, Relaxed)), &RUNS);
    assert!(usage.allocations < 1_000_100 && usage.peak_bytes < 64_000_000, "{usage:?}");
}

#[test]
fn work_with_priorities_is_linear() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    assert_linear(
        |pool, n, runs| pool.with_priority(n as i32 % 7).start(|| _ = runs.fetch_add(1, Relaxed)),
        &RUNS,
    );
}

#[test]
fn spawned_jobs_are_linear() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    assert_linear(|pool, _, runs| drop(pool.spawn(|| runs.fetch_add(1, Relaxed))), &RUNS);
}

#[test]
fn work_that_is_taken_back_leaves_nothing_in_the_queue() {
    watchdog(|| {
        let (pool, _blocker) = blocked_pool();
        pool.start(|| ());
        let ((), usage) = measure(|| {
            for _ in 0..50_000 {
                assert!(pool.try_take(&pool.enqueue(|| ())).is_some());
                assert!(pool.spawn(|| ()).request_stop());
            }
        });
        assert!(usage.peak_bytes < 4096, "{usage:?}");
    });
}
