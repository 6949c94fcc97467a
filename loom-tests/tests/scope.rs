//! Scoped jobs, maps and combinators.
//!
//! Each scope lends out a `Plain`, and drops it when the scope has returned. loom fails the model
//! unless every use by the work, its destructor or its result is ordered before that drop.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use tercet::{Fault, Inline, Job, Promise, ThreadPool};
use tercet_loom_tests::{Plain, bounded, race};

fn pool(max_threads: usize) -> ThreadPool {
    ThreadPool::builder().max_threads(max_threads).expiry(Duration::MAX).build()
}

/// Adds one to what it borrows when it is dropped.
struct Borrower<'a>(&'a Plain);

impl Drop for Borrower<'_> {
    fn drop(&mut self) {
        self.0.set(self.0.get() + 1);
    }
}

#[test]
fn a_scope_returns_after_its_work_and_the_result_that_nobody_reads() {
    bounded(3, [true, false], || {
        let (pool, count) = (pool(1), Plain::new(0));
        let had_ended = pool.scope(|scope| {
            let held = Borrower(&count);
            scope.spawn(|| (drop(held), Borrower(&count))).is_finished()
        });
        assert_eq!(count.get(), 2);
        had_ended
    });
}

#[test]
fn a_scope_that_panics_waits_too() {
    bounded(3, [true, false], || {
        let (pool, count, mut had_ended) = (pool(1), Plain::new(0), false);
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            pool.scope(|scope| {
                had_ended = scope.spawn(|| count.set(1)).is_finished();
                resume_unwind(Box::new(()))
            })
        }));
        assert_eq!((outcome.is_err(), count.get()), (true, 1));
        had_ended
    });
}

#[test]
fn a_scope_waits_for_work_that_its_work_spawns() {
    bounded(2, [true, false], || {
        let (pool, count) = (pool(1), Plain::new(0));
        let had_ended =
            pool.scope(|scope| scope.spawn(|| drop(scope.spawn(|| count.set(1)))).is_finished());
        assert_eq!(count.get(), 1);
        had_ended
    });
}

#[test]
fn a_scope_waits_for_a_clear_or_a_shutdown_that_drops_its_work() {
    let endings: [fn(&ThreadPool); 2] = [ThreadPool::clear, ThreadPool::shutdown];
    for end in endings {
        bounded(2, [Ok(()), Err(Fault::Abandoned)], move || {
            let pool = pool(1);
            pool.start(|| ());
            let borrow = || {
                let count = Plain::new(0);
                let held = Borrower(&count);
                let job = pool.scope(|scope| scope.spawn(|| drop(held)));
                assert_eq!(count.get(), 1);
                job.wait_timeout(Duration::ZERO).unwrap()
            };
            race(borrow, || end(&pool)).0
        });
    }
}

#[test]
fn a_map_ends_once_after_its_last_item_whichever_runner_has_it() {
    bounded(2, [true, false], || {
        let pool = pool(2);
        let job = pool.map([1, 2], Plain::new);
        let had_ended = job.is_finished();
        assert_eq!(job.wait_for_done(), Ok(()));
        assert!(job.results().map(|result| result.unwrap().get()).eq([1, 2]));
        had_ended
    });
}

#[test]
fn a_stop_that_races_a_result_ends_the_next_job_once() {
    bounded(2, [true, false], || {
        let (promise, first) = Promise::new();
        let second = first.then(Inline, |n: Plain| n.get() + 1);
        let succeed = || {
            _ = promise.report(Plain::new(1));
            promise.finish();
        };
        let ((), was_in_time) = race(succeed, || second.request_stop());
        assert_eq!(second.wait(), if was_in_time { Err(Fault::Stopped) } else { Ok(2) });
        was_in_time
    });
}

#[test]
fn of_two_jobs_that_end_at_once_any_takes_one_and_all_takes_both() {
    let both = |combine: fn([Job<u8>; 2]) -> Job<Vec<u8>>| {
        let [(first, a), (second, b)] = [(); 2].map(|()| Promise::new());
        let whole = combine([a, b]);
        let succeed = |promise: Promise<u8>, n| {
            _ = promise.report(n);
            promise.finish();
        };
        race(|| succeed(first, 1), || succeed(second, 2));
        whole.wait_timeout(Duration::ZERO).unwrap().unwrap()
    };
    bounded(2, [vec![1], vec![2]], move || both(|jobs| Job::any(jobs).then(Inline, |n| vec![n])));
    bounded(2, [vec![1, 2]], move || both(Job::all));
}
