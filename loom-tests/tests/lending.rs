//! Jobs that block: lending, stalls, back-pressure, held jobs and light jobs.
//!
//! A sentry's timed sleep ends as soon as it would begin, so a pool can be relieved at any step.

use std::sync::Arc;
use std::time::Duration;

use tercet::job::JobState;
use tercet::{AsyncValue, Executor, Fault, Progress, Promise, Semaphore, ThreadPool};
use tercet_loom_tests::{Journal, LONG, Plain, Tally, bounded, poll_once, race, thread};

const NEVER: Duration = Duration::MAX;

/// A pool with one slot.
fn pool(max_extra_threads: usize) -> ThreadPool {
    ThreadPool::builder().max_threads(1).max_extra_threads(max_extra_threads).expiry(NEVER).build()
}

#[test]
fn a_lent_slot_goes_to_the_awaited_job_and_comes_back_with_its_end() {
    bounded(2, [true, false], || {
        let (pool, order) = (pool(4), Journal::default());
        let (same_pool, log, other_log) = (pool.clone(), order.clone(), order.clone());
        let waiter = pool.spawn(move || {
            same_pool.start(move || other_log.push("unrelated"));
            same_pool.spawn(move || log.push("awaited")).wait_timeout(NEVER).unwrap().unwrap();
        });
        let had_ended = waiter.is_finished();
        waiter.wait().unwrap();
        pool.wait_for_done();
        assert_eq!(order.take(), ["awaited", "unrelated"]);
        assert_eq!((pool.active_count(), pool.thread_count()), (0, 2));
        had_ended
    });
}

#[test]
fn a_waiter_finds_a_run_that_is_queued_as_it_goes_to_sleep() {
    bounded(2, [true, false], || {
        let pool = pool(0);
        let (value, completion) = AsyncValue::<u8>::pending(Progress::default());
        let waiter = pool.spawn(move || *value.wait().value().unwrap());
        let had_begun = waiter.state() == JobState::Running;
        completion.run_on(&pool, |_| Ok(7));
        assert_eq!(waiter.wait(), Ok(7));
        had_begun
    });
}

#[test]
fn a_wait_that_times_out_as_it_is_woken_takes_its_slot_back_once() {
    bounded(3, [true, false], || {
        let (pool, (promise, needed)) = (pool(1), Promise::new());
        let same_pool = pool.clone();
        let waiter = pool.spawn(move || (needed.take_timeout(0, LONG), same_pool.active_count()));
        promise.report(7).unwrap();
        let (taken, active) = waiter.wait().unwrap();
        assert_eq!(active, 1);
        taken.is_some()
    });
}

#[test]
fn a_stall_is_seen_whether_the_work_or_the_wait_comes_first() {
    for queue_limit in [0, usize::MAX] {
        bounded(2, [true, false], move || {
            let (pool, permits) = (pool(0), Arc::new(Semaphore::new(0)));
            pool.set_queue_limit(queue_limit);
            let same_permits = Arc::clone(&permits);
            let waiter = pool.spawn(move || same_permits.acquire(1).forget());
            let had_begun = waiter.state() == JobState::Running;
            pool.start(move || permits.release(1));
            assert_eq!((waiter.wait(), pool.thread_count()), (Ok(()), 2));
            had_begun
        });
    }
}

#[test]
fn two_pools_that_feed_each_other_never_both_wait() {
    bounded(2, [vec![0, 1], vec![1, 0]], || {
        let (pools, order) = ([pool(0), pool(0)], Journal::default());
        let gate = Progress::default();
        for id in 0..2 {
            let (other, order, gate) = (pools[1 - id].clone(), order.clone(), gate.clone());
            pools[id].start(move || {
                // The other pool has its job before this one submits.
                if id == 0 {
                    _ = gate.sleep(NEVER)
                } else {
                    gate.request_stop()
                }
                other.set_queue_limit(0);
                other.start(move || order.push(id));
            });
        }
        pools.iter().chain(&pools).for_each(ThreadPool::wait_for_done);
        order.take()
    });
}

#[test]
fn a_place_that_a_submitter_leaves_unused_goes_to_the_next() {
    bounded(2, [true, false], || {
        let (pool, runs) = (pool(0), Tally::default());
        pool.set_queue_limit(0);
        pool.start(|| ());
        let work = || {
            let runs = runs.clone();
            move || _ = runs.bump()
        };
        let (was_in_time, ()) =
            race(|| pool.start_timeout(work(), LONG).is_ok(), || pool.start(work()));
        pool.resume(Box::new(work()));
        drop(pool);
        assert_eq!(runs.get(), 2 + usize::from(was_in_time));
        was_in_time
    });
}

#[test]
fn a_resume_reaches_a_job_wherever_it_is_on_its_way_to_being_held() {
    bounded(2, [true, false], || {
        let pool = pool(0);
        let job = pool.spawn(|| Plain::new(7));
        job.suspend();
        let was_held = job.state() == JobState::Suspended;
        job.resume();
        assert_eq!(job.wait().unwrap().get(), 7);
        was_held
    });
}

#[test]
fn a_suspended_job_with_no_handle_never_holds_the_pool_up() {
    let endings: [fn(ThreadPool); 2] = [drop, |pool| pool.shutdown()];
    for end in endings {
        bounded(2, [0, 1], move || {
            let (pool, runs, drops) = (pool(0), Tally::default(), Tally::default());
            let (counted, kept) = (runs.clone(), Plain::counted(0, &drops));
            pool.spawn(move || counted.bump() + kept.get()).suspend();
            end(pool);
            assert_eq!(drops.get(), 1);
            runs.get()
        });
    }
}

#[test]
fn a_shutdown_ends_a_job_that_is_on_its_way_to_being_held() {
    bounded(2, [true, false], || {
        let pool = pool(0);
        let job = pool.spawn(|| ());
        job.suspend();
        pool.shutdown();
        let outcome = job.wait_timeout(Duration::ZERO).unwrap();
        assert!(matches!(outcome, Ok(()) | Err(Fault::Abandoned)));
        outcome.is_ok()
    });
}

#[test]
fn both_of_two_shutdowns_come_after_the_work() {
    bounded(2, [(0, 1), (1, 0)], || {
        let (pool, sum, turns) = (pool(0), Arc::new(Plain::new(0)), Tally::default());
        let same_sum = Arc::clone(&sum);
        pool.start(move || same_sum.set(7));
        let shut_down = || {
            pool.shutdown();
            assert_eq!(sum.get(), 7);
            turns.bump()
        };
        race(shut_down, shut_down)
    });
}

#[test]
fn a_light_job_that_is_cloned_as_it_ends_keeps_its_result() {
    bounded(2, [true, false], || {
        let pool = pool(0);
        let job = pool.spawn(|| Plain::new(7));
        let (had_ended, clone) = race(|| job.is_finished(), || job.clone());
        drop(job);
        assert_eq!(clone.wait().unwrap().get(), 7);
        had_ended
    });
}

#[test]
fn a_light_job_whose_wait_is_dropped_as_it_ends_drops_its_result_once() {
    bounded(3, [true, false], || {
        let (pool, drops) = (pool(0), Tally::default());
        let result = Plain::counted(7, &drops);
        let mut wait = pool.spawn(move || result).wait_async();
        let was_ready = poll_once(&mut wait).is_ready();
        thread::yield_now();
        drop((wait, pool));
        assert_eq!(drops.get(), 1);
        was_ready
    });
}
