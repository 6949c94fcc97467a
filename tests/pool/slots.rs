//! The limit, and reservations.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;

use tercet::ThreadPool;

use crate::support::{eventually, watchdog};
use crate::{Blocker, blocked_pool};

#[test]
fn as_many_jobs_as_the_limit_meet_at_a_barrier() {
    watchdog(|| {
        for limit in [1, 2, 7] {
            let pool = ThreadPool::new(limit);
            // Later rounds find the workers asleep, spinning or still finishing.
            for _ in 0..50 {
                let barrier = Arc::new(Barrier::new(limit));
                let meet = |barrier: Arc<Barrier>| pool.spawn(move || barrier.wait().is_leader());
                let jobs: Vec<_> = (0..limit).map(|_| meet(Arc::clone(&barrier))).collect();
                assert_eq!(jobs.into_iter().filter(|job| job.get(0).unwrap()).count(), 1);
            }
            assert_eq!(pool.thread_count(), limit);
        }
    });
}

#[test]
fn no_more_jobs_than_the_limit_run_at_once() {
    static RUNNING: AtomicUsize = AtomicUsize::new(0);
    watchdog(|| {
        let pool = ThreadPool::new(3);
        let work = || {
            let others = RUNNING.fetch_add(1, SeqCst);
            thread::yield_now();
            RUNNING.fetch_sub(1, SeqCst);
            others
        };
        let jobs: Vec<_> = (0..500).map(|_| pool.spawn(work)).collect();
        assert!(jobs.into_iter().all(|job| job.wait().unwrap() < 3));
    });
}

#[test]
fn raising_the_limit_starts_queued_work_at_once() {
    watchdog(|| {
        let (pool, _blocker) = blocked_pool();
        let job = pool.spawn(|| 7);
        assert_eq!(pool.queued_count(), 1);
        pool.set_max_threads(usize::MAX);
        assert_eq!(pool.queued_count(), 0);
        assert_eq!(job.wait(), Ok(7));
    });
}

#[test]
fn lowering_the_limit_interrupts_nothing() {
    watchdog(|| {
        let pool = ThreadPool::new(2);
        let (first, second) = (Blocker::start(&pool), Blocker::start(&pool));
        pool.set_max_threads(1);
        let job = pool.spawn(|| 7);
        assert_eq!(pool.active_count(), 2);
        drop(first);
        eventually(|| pool.active_count() == 1);
        assert_eq!(pool.queued_count(), 1);
        drop(second);
        assert_eq!(job.wait(), Ok(7));
    });
}

#[test]
fn a_job_can_lower_the_limit_to_nothing() {
    watchdog(|| {
        let pool = ThreadPool::new(4);
        let same_pool = pool.clone();
        assert_eq!(pool.spawn(move || same_pool.set_max_threads(0)).wait(), Ok(()));
        assert_eq!((pool.max_threads(), ThreadPool::new(0).max_threads()), (1, 1));
        assert_eq!(pool.spawn(|| 7).wait(), Ok(7));
    });
}

#[test]
fn a_reservation_takes_a_slot_until_it_is_dropped() {
    watchdog(|| {
        let pool = ThreadPool::new(2);
        let (reserved, _blocker) = (pool.reserve_slot(), Blocker::start(&pool));
        let job = pool.spawn(|| 7);
        assert_eq!((pool.active_count(), pool.queued_count()), (2, 1));
        drop(reserved);
        assert_eq!(job.wait(), Ok(7));
    });
}

#[test]
fn one_job_runs_however_much_is_reserved() {
    watchdog(|| {
        let pool = ThreadPool::new(2);
        let reserved: Vec<_> = (0..5).map(|_| pool.reserve_slot()).collect();
        assert_eq!(pool.spawn(|| 7).wait(), Ok(7));
        pool.wait_for_done();
        assert_eq!(pool.active_count(), 5);
        drop(pool);
        drop(reserved);
    });
}
