//! Jobs that block: lending a slot, and running the awaited job.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{ptr, thread};

use tercet::job::JobState;
use tercet::pool::LentSlot;
use tercet::{AsyncValue, Fault, Job, Progress, Promise, Semaphore, ThreadPool};

use crate::support::{Gate, eventually, watchdog};
use crate::{Blocker, inside};

#[test]
fn guards_lend_one_slot_however_many_they_are() {
    watchdog(|| {
        inside(&ThreadPool::new(1), |pool| {
            let (first, second) = (pool.lend_slot(), pool.lend_slot());
            assert_eq!(pool.active_count(), 0);
            let blocker = Blocker::start(pool);
            assert!(pool.try_start(|| ()).is_err());
            drop(first);
            assert_eq!(pool.active_count(), 1);
            drop(second);
            assert_eq!(pool.active_count(), 2);
            drop(blocker);
        });
    });
}

#[test]
fn a_thread_has_no_slot_to_lend_to_another_pool() {
    watchdog(|| {
        inside(&ThreadPool::new(1), |own| {
            let (other, _blocker) = crate::blocked_pool();
            let _lent = other.lend_slot();
            assert_eq!((own.active_count(), other.active_count()), (1, 1));
        });
    });
}

#[test]
fn a_forgotten_guard_ends_with_its_job() {
    watchdog(|| {
        let pool = ThreadPool::new(1);
        // As good as forgotten, but a leak checker can still reach it.
        static KEPT: AtomicPtr<LentSlot> = AtomicPtr::new(ptr::null_mut());
        inside(&pool, |pool| KEPT.store(Box::into_raw(Box::new(pool.lend_slot())), Relaxed));
        pool.wait_for_done();
        let _blocker = Blocker::start(&pool);
        assert!(pool.try_start(|| ()).is_err());
    });
}

#[test]
fn every_wait_for_queued_work_lends_the_only_slot() {
    let waits: [fn(&ThreadPool) -> Option<u8>; 6] = [
        |pool| pool.spawn_with_promise(|promise| promise.report(7)).take(0).ok(),
        |pool| pool.spawn_with_promise(|promise| promise.report(7)).results().next()?.ok(),
        |pool| pool.spawn(|| 7).wait_timeout(Duration::MAX)?.ok(),
        |pool| Progress::default().block_on(pool.spawn(|| 7).wait_async()).ok()?.ok(),
        |pool| {
            let value = AsyncValue::new(0);
            value.run_on(pool, Progress::default(), |_| Ok(7)).ok()?;
            value.wait().value().copied()
        },
        |pool| {
            let job = pool.spawn(|| 7);
            pool.wait_for_done();
            job.wait_timeout(Duration::ZERO)?.ok()
        },
    ];
    watchdog(move || {
        let pool = ThreadPool::new(1);
        for wait in waits {
            assert_eq!(inside(&pool, wait), Some(7));
            pool.wait_for_done();
            assert_eq!(pool.active_count(), 0);
        }
    });
}

#[test]
fn a_stoppable_wait_lends_only_while_it_needs_queued_work() {
    watchdog(|| {
        let (pool, (promise, first)) = (ThreadPool::new(1), Promise::new());
        let (permits, is_past_the_job) = (Arc::new(Semaphore::new(0)), Gate::new());
        let (wanted, has_passed) = (Arc::clone(&permits), is_past_the_job.clone());
        let job = pool.spawn(move || {
            Progress::default().block_on(async {
                first.await.unwrap();
                has_passed.open();
                wanted.acquire_async(1).await.forget();
            })
        });
        eventually(|| job.state() == JobState::Running && pool.active_count() == 0);
        promise.report(()).unwrap();
        promise.finish();
        is_past_the_job.wait();
        // Nothing tells when the job has gone to sleep again, so this keeps looking for a while.
        for _ in 0..100 {
            assert_eq!(pool.active_count(), 1);
            thread::sleep(Duration::from_micros(200));
        }
        permits.release(1);
        assert_eq!(job.wait(), Ok(Ok(())));
    });
}

#[test]
fn a_producer_that_is_suspended_or_held_lends_its_slot() {
    watchdog(|| {
        let (pool, blocker) = crate::blocked_pool();
        let suspended = pool.spawn_with_promise(|promise| promise.report(1));
        let held = pool.spawn_with_promise(|promise| promise.report(2));
        suspended.suspend();
        held.set_pending_limit(0);
        drop(blocker);
        assert_eq!(pool.spawn(|| 3).wait(), Ok(3));
        assert_eq!((suspended.state(), held.state()), (JobState::Suspended, JobState::Running));
        suspended.resume();
        assert_eq!((suspended.wait(), held.wait()), (Ok(1), Ok(2)));
    });
}

#[test]
fn lending_stops_at_the_cap_on_extra_threads() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).max_extra_threads(2).build();
        let (promise, needed) = Promise::new();
        let wait = |needed: Job<u8>| pool.spawn(move || needed.get(0));
        let jobs: Vec<_> = (0..5).map(|_| wait(needed.clone())).collect();
        eventually(|| jobs[2].state() == JobState::Running);
        assert_eq!(jobs[3].wait_for_done_timeout(Duration::from_millis(20)), None);
        assert_eq!((pool.thread_count(), pool.active_count(), pool.queued_count()), (3, 1, 2));

        pool.set_max_extra_threads(3);
        eventually(|| pool.queued_count() == 1);
        promise.report(7).unwrap();
        assert!(jobs.into_iter().all(|job| job.wait() == Ok(Ok(7))));
        assert_eq!(pool.thread_count(), 4);
    });
}

#[test]
fn a_waiting_worker_runs_that_job_and_no_other() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).max_extra_threads(0).build();
        inside(&pool, |pool| {
            let unrelated = pool.with_priority(9).spawn(|| ());
            let here = thread::current().id();
            let job = || pool.spawn(|| thread::current().id());
            let reads =
                [job().wait(), job().take(0), job().get(0), job().results().next().unwrap()];
            assert_eq!(reads.map(Result::unwrap), [here; 4]);
            let panicking = pool.spawn(|| panic!("inner"));
            assert_eq!(panicking.wait_for_done(), Err(Fault::Panicked("inner".to_owned())));
            assert_eq!(unrelated.state(), JobState::Queued);
        });
    });
}

#[test]
fn a_job_that_runs_on_its_waiter_is_not_held_by_its_limit() {
    watchdog(|| {
        let first = inside(&ThreadPool::new(1), |pool| {
            let job = pool.spawn_with_promise(|promise| (5..9).try_for_each(|n| promise.report(n)));
            job.set_pending_limit(1);
            job.wait()
        });
        assert_eq!(first, Ok(5));
    });
}

#[test]
fn a_worker_can_read_from_a_producer_that_never_ends() {
    watchdog(|| {
        inside(&ThreadPool::new(1), |pool| {
            let job = pool.spawn_with_promise(|promise| (0..).try_for_each(|n| promise.report(n)));
            job.set_pending_limit(1);
            assert_eq!((job.take(2), job.results().next()), (Ok(2), Some(Ok(0))));
            job.request_stop();
        });
    });
}

#[test]
fn a_worker_of_another_pool_leaves_the_job_to_its_own() {
    watchdog(|| {
        let ((other, blocker), own) = (crate::blocked_pool(), ThreadPool::new(1));
        let same_other = other.clone();
        let job = other.spawn(move || same_other.is_worker_thread());
        let waiter = own.spawn(move || job.wait());
        // This starts only once the waiter has blocked.
        own.start(move || drop(blocker));
        assert_eq!(waiter.wait(), Ok(Ok(true)));
    });
}

#[test]
fn deeply_nested_waits_move_to_fresh_stacks() {
    fn depth(pool: &ThreadPool, left: usize) -> usize {
        let same_pool = pool.clone();
        let below = move || depth(&same_pool, left - 1);
        if left == 0 { 0 } else { pool.spawn(below).wait().unwrap() + 1 }
    }
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).stack_size(512 << 10).build();
        assert_eq!(depth(&pool, 2000), 2000);
    });
}

#[test]
fn jobs_inside_wait_for_done_wait_for_the_others_only() {
    watchdog(|| {
        let (pool, blocker) = (ThreadPool::new(3), Gate::new());
        let (sender, events) = mpsc::channel();
        let (gate, log) = (blocker.clone(), sender.clone());
        pool.start(move || {
            gate.wait();
            log.send("worked").unwrap();
        });
        for _ in 0..2 {
            let (same_pool, log) = (pool.clone(), sender.clone());
            pool.start(move || {
                same_pool.wait_for_done();
                log.send("waited").unwrap();
            });
        }
        eventually(|| pool.active_count() == 1);
        blocker.open();
        pool.wait_for_done();
        assert_eq!(events.try_iter().collect::<Vec<_>>(), ["worked", "waited", "waited"]);
    });
}

#[test]
fn only_a_wait_for_work_lends_and_it_takes_the_slot_back() {
    watchdog(|| {
        inside(&ThreadPool::new(1), |pool| {
            let queued = pool.spawn(|| ());
            assert!(Semaphore::new(0).try_acquire_for(1, Duration::from_millis(20)).is_none());
            assert_eq!(queued.state(), JobState::Queued);

            assert_eq!(queued.wait_timeout(Duration::MAX), Some(Ok(())));
            pool.wait_for_done();
            assert_eq!(pool.active_count(), 1);
        });
    });
}
