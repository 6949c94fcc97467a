//! Waiting for the pool, dropping it, shutting it down, and panics.

use std::cell::RefCell;
use std::panic::{RefUnwindSafe, UnwindSafe, panic_any};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tercet::pool::{Builder, Prioritized, ReservedSlot, Start, Ticket, WaitForDone};
use tercet::{Fault, ThreadPool};

use crate::support::{Census, Counted, Gate, OnDrop, Poller, eventually, watchdog};
use crate::{Blocker, blocked_pool};

#[test]
fn wait_for_done_comes_in_three_forms() {
    watchdog(|| {
        assert!(ThreadPool::new(1).wait_for_done_timeout(Duration::ZERO));
        let ((pool, blocker), poller) = (blocked_pool(), Poller::new());
        assert!(!pool.wait_for_done_timeout(Duration::ZERO));
        assert!(!pool.wait_for_done_timeout(Duration::from_millis(2)));
        let (mut done, mut abandoned) = (pool.wait_for_done_async(), pool.wait_for_done_async());
        assert!(poller.poll(&mut done).is_pending() && poller.poll(&mut abandoned).is_pending());
        drop(abandoned);
        assert_eq!(poller.wakers_held(), 1);

        drop(blocker);
        assert!(pool.wait_for_done_timeout(Duration::MAX));
        eventually(|| poller.wakes() == 1);
        // The pool was done once, and that is enough.
        let _blocker = Blocker::start(&pool);
        poller.ready(&mut done);
    });
}

#[test]
fn wait_for_done_covers_work_that_jobs_submit() {
    fn chain(pool: &ThreadPool, left: usize, end: Gate) {
        let same_pool = pool.clone();
        pool.start(move || if left == 0 { end.open() } else { chain(&same_pool, left - 1, end) });
    }
    watchdog(|| {
        let (pool, end) = (ThreadPool::new(2), Gate::new());
        chain(&pool, 500, end.clone());
        pool.wait_for_done();
        assert!(end.is_open());
    });
}

#[test]
fn a_wait_that_outlives_its_job_waits_for_every_job() {
    watchdog(|| {
        let (pool, poller) = (ThreadPool::new(2), Poller::new());
        let (blocker, same_pool) = (Blocker::start(&pool), pool.clone());
        let job = pool.spawn(move || {
            let mut done = same_pool.wait_for_done_async();
            assert!(Poller::new().poll(&mut done).is_pending());
            done
        });
        let mut done = job.wait().unwrap();
        eventually(|| pool.active_count() == 1);
        assert!(poller.poll(&mut done).is_pending());
        drop(blocker);
        futures_lite::future::block_on(done);
    });
}

/// A pool whose threads each hold a value of `census` until they have exited.
fn counting_threads(census: &Census) -> Builder {
    thread_local!(static HELD: RefCell<Option<Counted>> = const { RefCell::new(None) });
    let census = census.clone();
    ThreadPool::builder().on_thread_start(move || HELD.set(Some(census.make(0))))
}

#[test]
fn dropping_the_last_handle_runs_the_queue_and_joins_every_worker() {
    watchdog(|| {
        let threads = Census::new();
        let pool = counting_threads(&threads).max_threads(3).build();
        let blockers: Vec<_> = (0..3).map(|_| Blocker::start(&pool)).collect();
        let jobs: Vec<_> = (0..100).map(|n| pool.spawn(move || n)).collect();
        drop(pool.clone());
        drop((blockers, pool));
        assert_eq!((threads.alive(), threads.dropped()), (0, 3));
        assert!((0..).zip(jobs).all(|(n, job)| job.wait_timeout(Duration::ZERO) == Some(Ok(n))));
    });
}

#[test]
fn a_worker_that_drops_the_last_handle_joins_nobody() {
    watchdog(|| {
        let threads = Census::new();
        let pool = counting_threads(&threads).max_threads(1).build();
        let (sender, handle) = mpsc::channel::<ThreadPool>();
        pool.start(move || drop(handle.recv()));
        let queued = pool.spawn(|| 7);
        sender.send(pool).unwrap();
        assert_eq!(queued.wait(), Ok(7));
        eventually(|| threads.dropped() == 1);
    });
}

#[test]
fn a_workers_thread_local_can_hold_the_last_handle() {
    thread_local!(static KEPT: RefCell<Option<(ThreadPool, Counted)>> = const { RefCell::new(None) });
    watchdog(|| {
        let ((pool, blocker), census) = (blocked_pool(), Census::new());
        let kept = (pool.clone(), census.make(0));
        pool.start(move || KEPT.set(Some(kept)));
        pool.set_expiry(Duration::ZERO);
        drop((pool, blocker));
        eventually(|| census.alive() == 0);
    });
}

#[test]
fn shutdown_discards_the_queue_and_waits_for_what_is_running() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let queued = pool.spawn(|| 1);
        thread::scope(|scope| {
            let shutdown = scope.spawn(|| pool.shutdown());
            assert_eq!(queued.wait(), Err(Fault::Abandoned));
            assert!(!shutdown.is_finished());
            drop(blocker);
        });
        assert_eq!(pool.thread_count(), 0);

        let census = Census::new();
        let held = census.make(0);
        pool.start(move || unreachable!("{held:?} ran"));
        assert_eq!(pool.spawn(|| 1).wait(), Err(Fault::Abandoned));
        assert!(pool.try_start(|| ()).is_err());
        assert!(pool.start_timeout(|| (), Duration::MAX).is_err());
        pool.shutdown();
        assert_eq!((census.alive(), pool.thread_count()), (0, 0));
    });
}

#[test]
fn two_shutdowns_at_once_both_wait_for_the_threads_to_exit() {
    type Exit = OnDrop<Box<dyn FnMut()>>;
    thread_local!(static AT_EXIT: RefCell<Option<Exit>> = const { RefCell::new(None) });
    watchdog(|| {
        let (pool, exiting, may_exit) = (ThreadPool::new(1), Gate::new(), Gate::new());
        let gates = (exiting.clone(), may_exit.clone());
        let at_exit = move || (gates.0.open(), gates.1.wait()).1;
        pool.start(move || AT_EXIT.set(Some(OnDrop(Box::new(at_exit)))));
        let (sender, returns) = mpsc::channel();
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| (pool.shutdown(), sender.send(()).unwrap()));
            }
            exiting.wait();
            let early = returns.recv_timeout(Duration::from_millis(50));
            may_exit.open();
            assert!(early.is_err());
        });
    });
}

#[test]
fn no_panic_costs_a_worker_or_a_slot() {
    watchdog(|| {
        let pool = ThreadPool::new(1);
        let worker = pool.spawn(|| thread::current().id()).wait();
        pool.start(|| panic!("in a job"));
        pool.start(|| panic_any(OnDrop(|| panic!("in a payload"))));
        let blocker = Blocker::start(&pool);
        drop(pool.spawn(|| OnDrop(|| panic!("in a result"))));
        drop(blocker);
        assert_eq!(pool.spawn(|| thread::current().id()).wait(), worker);
        pool.wait_for_done();
        assert_eq!((pool.active_count(), pool.thread_count()), (0, 1));
    });
}

#[test]
fn handles_and_futures_cross_threads() {
    fn shared<T: Send + Sync + std::fmt::Debug>() {}
    fn survives_panics<T: UnwindSafe + RefUnwindSafe>() {}
    shared::<(ThreadPool, Builder, Prioritized, Ticket, ReservedSlot)>();
    shared::<(WaitForDone, Start<'_, fn()>)>();
    survives_panics::<(ThreadPool, Prioritized, Ticket)>();
    let text = format!("{:?}", ThreadPool::new(3));
    assert_eq!(text, "ThreadPool { max_threads: 3, threads: 0, active: 0, queued: 0, .. }");
}
