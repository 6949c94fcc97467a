//! The thread pool. A timed wait ends as soon as it would sleep, so with an expiry of `LONG` a
//! worker can expire at any step, and with `NEVER` it sleeps until it is woken.

use std::sync::Arc;
use std::time::Duration;

use tercet::{Fault, Progress, Promise, ThreadPool};
use tercet_loom_tests::{Journal, LONG, Plain, Tally, bounded, race, thread};

const NEVER: Duration = Duration::MAX;

/// A pool, and a count of the threads that it has started.
fn pool(max_threads: usize, expiry: Duration) -> (ThreadPool, Tally) {
    let threads = Tally::default();
    let builder = ThreadPool::builder().max_threads(max_threads).expiry(expiry);
    (builder.on_thread_start(bump(&threads)).build(), threads)
}

fn bump(tally: &Tally) -> impl Fn() + Send + Sync + use<> {
    let tally = tally.clone();
    move || _ = tally.bump()
}

/// Work that blocks until the second has run. The pool cannot see this wait, so it never helps.
fn meeting() -> (impl FnOnce() + Send, impl FnOnce() + Send) {
    let signal = Progress::default();
    let same_signal = signal.clone();
    (move || _ = signal.sleep(NEVER), move || same_signal.request_stop())
}

/// Work that loom fails if it overlaps another of its kind, or is not ordered before a read.
fn add_one(sum: &Arc<Plain>) -> impl FnOnce() + Send + use<> {
    let sum = Arc::clone(sum);
    move || sum.set(sum.get() + 1)
}

#[test]
fn a_submission_that_races_an_expiry_is_never_stranded() {
    bounded(3, [1, 2], || {
        let ((pool, threads), sum) = (pool(1, LONG), Arc::new(Plain::new(0)));
        pool.start(add_one(&sum));
        pool.start(add_one(&sum));
        pool.wait_for_done();
        assert_eq!(sum.get(), 2);
        drop(pool);
        threads.get()
    });
}

#[test]
fn a_submission_wakes_a_worker_that_is_going_to_sleep() {
    bounded(3, [true, false], || {
        let ((pool, threads), sum) = (pool(1, NEVER), Arc::new(Plain::new(0)));
        pool.start(add_one(&sum));
        let was_free = pool.try_start(add_one(&sum)).map_err(|work| pool.start(work)).is_ok();
        pool.wait_for_done();
        assert_eq!((sum.get(), threads.get()), (2, 1));
        was_free
    });
}

#[test]
fn racing_submitters_share_one_slot() {
    bounded(2, [(0, 1), (1, 0)], || {
        let ((pool, threads), sum) = (pool(1, NEVER), Arc::new(Plain::new(0)));
        let turns = Tally::default();
        let submit = || {
            let (add, turns) = (add_one(&sum), turns.clone());
            pool.spawn(move || (add(), turns.bump()).1)
        };
        let (first, second) = race(submit, submit);
        drop(pool);
        assert_eq!((sum.get(), threads.get()), (2, 1));
        (first.wait().unwrap(), second.wait().unwrap())
    });
}

#[test]
fn two_slots_run_two_jobs_at_once_even_as_a_worker_expires() {
    bounded(2, [2, 3], || {
        let (pool, threads) = pool(2, LONG);
        let (wait, arrive) = meeting();
        pool.start(|| ());
        pool.wait_for_done();
        pool.start(wait);
        assert_eq!(pool.spawn(arrive).wait(), Ok(()));
        drop(pool);
        threads.get()
    });
}

#[test]
fn a_new_expiry_reaches_a_worker_that_is_going_to_sleep() {
    bounded(3, [0, 1], || {
        let ((pool, _), runs) = (pool(1, NEVER), Tally::default());
        pool.start(bump(&runs));
        pool.set_expiry(LONG);
        let runs_before = runs.get();
        while pool.thread_count() > 0 {
            thread::yield_now();
        }
        runs_before
    });
}

#[test]
fn work_is_either_taken_back_or_run() {
    bounded(3, [true, false], || {
        let ((pool, _), runs) = (pool(1, NEVER), Tally::default());
        pool.start(|| ());
        let ticket = pool.enqueue(bump(&runs));
        let was_taken = pool.try_take(&ticket).is_some();
        pool.wait_for_done();
        assert_eq!(runs.get(), usize::from(!was_taken));
        was_taken
    });
}

#[test]
fn a_clear_ends_a_job_that_it_beats_and_wakes_its_waiter() {
    bounded(2, [true, false], || {
        let ((pool, _), runs) = (pool(1, NEVER), Tally::default());
        pool.start(|| ());
        let job = pool.spawn(bump(&runs));
        let (outcome, ()) = race(|| job.wait(), || pool.clear());
        drop(pool);
        assert_eq!(outcome, if runs.get() == 1 { Ok(()) } else { Err(Fault::Abandoned) });
        outcome.is_ok()
    });
}

#[test]
fn a_full_queue_holds_submitters_and_lets_each_in() {
    bounded(2, [true, false], || {
        let ((pool, _), sum) = (pool(1, NEVER), Arc::new(Plain::new(0)));
        pool.set_queue_limit(0);
        pool.start(add_one(&sum));
        let ((), was_in_time) =
            race(|| pool.start(add_one(&sum)), || pool.start_timeout(add_one(&sum), LONG).is_ok());
        assert_eq!(pool.queued_count(), 0);
        drop(pool);
        assert_eq!(sum.get(), 2 + usize::from(was_in_time));
        was_in_time
    });
}

#[test]
fn a_slot_that_comes_back_starts_the_job_that_races_it() {
    bounded(2, [0, 1], || {
        let (pool, _) = pool(2, NEVER);
        let (reserved, (wait, arrive)) = (pool.reserve_slot(), meeting());
        pool.start(wait);
        let submit = || (pool.spawn(arrive), pool.queued_count());
        let ((job, queued), ()) = race(submit, || drop(reserved));
        // Waiting for the pool, or dropping it, would start a job that had been left behind.
        assert_eq!(job.wait(), Ok(()));
        queued
    });
}

#[test]
fn a_blocked_job_lends_its_slot_to_the_job_that_it_needs() {
    bounded(2, [0, 1], || {
        let (pool, threads) = pool(1, NEVER);
        let (promise, needed) = Promise::new();
        let waiter = pool.spawn(move || needed.take(0));
        pool.start(move || promise.report(7).unwrap());
        let queued = pool.queued_count();
        assert_eq!(waiter.wait(), Ok(Ok(7)));
        pool.wait_for_done();
        assert_eq!((pool.active_count(), threads.get()), (0, 2));
        queued
    });
}

#[test]
fn jobs_inside_wait_for_done_do_not_wait_for_each_other() {
    bounded(2, [vec![1, 2], vec![2, 1]], || {
        let ((pool, _), order) = (pool(2, NEVER), Journal::default());
        for id in [1, 2] {
            let (same_pool, order) = (pool.clone(), order.clone());
            pool.start(move || {
                same_pool.wait_for_done();
                order.push(id);
            });
        }
        pool.wait_for_done();
        order.take()
    });
}

#[test]
fn a_job_that_races_a_shutdown_runs_before_it_returns_or_never() {
    bounded(2, [true, false], || {
        let ((pool, _), runs) = (pool(1, NEVER), Tally::default());
        let shut_down = || {
            pool.shutdown();
            runs.get()
        };
        let (job, runs_by_then) = race(|| pool.spawn(bump(&runs)), shut_down);
        let outcome = job.wait();
        assert_eq!(outcome, if runs_by_then == 1 { Ok(()) } else { Err(Fault::Abandoned) });
        assert_eq!(pool.thread_count(), 0);
        outcome.is_ok()
    });
}

#[test]
fn a_shutdown_releases_a_submitter_that_waits_for_room() {
    bounded(2, [true, false], || {
        let (pool, _) = pool(1, NEVER);
        pool.set_queue_limit(0);
        pool.start(|| ());
        race(|| pool.start_timeout(|| (), NEVER).is_ok(), || pool.shutdown()).0
    });
}

#[test]
fn the_queue_runs_wherever_the_last_handle_is_dropped() {
    bounded(3, [true, false], || {
        let (pool, _) = pool(1, NEVER);
        let same_pool = pool.clone();
        // loom does not see the count of handles, so each drop follows a step that it does see.
        pool.start(move || _ = same_pool.queued_count());
        let job = pool.spawn(|| 7);
        drop(pool);
        let was_joined = job.is_finished();
        assert_eq!(job.wait(), Ok(7));
        was_joined
    });
}
