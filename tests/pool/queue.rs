//! Priorities, tickets, clearing and back-pressure.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tercet::{AsyncValue, Executor, Fault, Progress, ThreadPool};

use crate::support::{Census, Gate, OnDrop, Poller, watchdog};
use crate::{Blocker, blocked_pool};

#[test]
fn higher_priorities_run_first_and_ties_in_order() {
    watchdog(|| {
        let ((pool, blocker), (sender, order)) = (blocked_pool(), mpsc::channel());
        for (id, priority) in [0, i32::MIN, 5, 0, -1, i32::MAX, 5, -1].into_iter().enumerate() {
            let (sender, pool) = (sender.clone(), pool.with_priority(priority));
            let work = move || sender.send(id).unwrap();
            match id % 3 {
                0 => pool.start(work),
                1 => pool.execute(Box::new(work)),
                _ => drop(pool.spawn(work)),
            }
        }
        drop((blocker, sender));
        assert_eq!(order.iter().collect::<Vec<_>>(), [5, 2, 6, 0, 3, 4, 7, 1]);
    });
}

#[test]
fn try_start_hands_the_work_back_and_never_queues() {
    watchdog(|| {
        let ((pool, blocker), (sender, runs)) = (blocked_pool(), mpsc::channel());
        let work = pool.try_start(move || sender.send(7).unwrap()).unwrap_err();
        assert_eq!(pool.queued_count(), 0);
        drop(blocker);
        pool.wait_for_done();
        assert!(pool.try_start(work).is_ok());
        assert_eq!(runs.recv(), Ok(7));
    });
}

#[test]
fn a_ticket_names_only_its_own_submission() {
    watchdog(|| {
        let ((pool, _blocker), (other, _other_blocker)) = (blocked_pool(), blocked_pool());
        let (sender, runs) = mpsc::channel();
        let work = |id| {
            let sender = sender.clone();
            move || _ = sender.send(id)
        };
        let (ticket, twin) = (pool.enqueue(work(1)), other.enqueue(work(2)));
        assert!(pool.try_take(&twin).is_none());
        pool.try_take(&ticket).unwrap()();

        let cleared = pool.enqueue(work(3));
        pool.clear();
        let later = pool.enqueue(work(4));
        assert!(pool.try_take(&ticket).is_none() && pool.try_take(&cleared).is_none());
        pool.try_take(&later).unwrap()();
        other.try_take(&twin).unwrap()();
        assert_eq!(runs.try_iter().collect::<Vec<_>>(), [1, 4, 2]);
    });
}

#[test]
fn clear_ends_queued_jobs_and_runs_but_not_what_is_running() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let (job, value) = (pool.spawn(|| 1), AsyncValue::new(0));
        value.run_on(&pool, Progress::default(), |_| Ok(1)).unwrap();
        pool.clear();
        assert_eq!((pool.active_count(), pool.queued_count()), (1, 0));
        assert_eq!(job.wait(), Err(Fault::Abandoned));
        assert_eq!(value.wait().error().unwrap().fault(), Some(&Fault::Abandoned));
        drop(blocker);
    });
}

#[test]
fn destructors_of_cleared_work_can_panic_and_submit() {
    watchdog(|| {
        let ((pool, blocker), census, ran) = (blocked_pool(), Census::new(), Gate::new());
        let bomb = OnDrop(|| panic!("in a destructor"));
        let (same_pool, gate) = (pool.clone(), ran.clone());
        let submitter = OnDrop(move || {
            let gate = gate.clone();
            same_pool.start(move || gate.open());
        });
        let last = census.make(0);
        pool.start(move || drop(bomb));
        pool.start(move || drop(submitter));
        pool.start(move || drop(last));
        pool.clear();
        assert_eq!((census.alive(), pool.queued_count()), (0, 1));
        drop(blocker);
        ran.wait();
    });
}

#[test]
fn a_full_queue_holds_every_form_of_submission() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        pool.set_queue_limit(1);
        pool.start(|| ());
        assert!(pool.start_timeout(|| (), Duration::from_millis(2)).is_err());

        let poller = Poller::new();
        let mut start = pool.start_async(|| ());
        assert!(poller.poll(&mut start).is_pending());
        thread::scope(|scope| {
            let blocked = scope.spawn(|| pool.spawn(|| 7));
            pool.set_queue_limit(0);
            assert_eq!((poller.wakes(), pool.queued_count()), (0, 1));
            pool.set_queue_limit(3);
            assert_eq!(poller.wakes(), 1);
            assert!(poller.ready(&mut start).is_ok());
            let job = blocked.join().unwrap();
            assert_eq!(pool.queued_count(), 3);
            drop(blocker);
            assert_eq!(job.wait(), Ok(7));
        });
    });
}

#[test]
fn racing_submitters_never_overfill_the_queue() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(2).queue_limit(3).build();
        let census = Census::new();
        let submit = || {
            for n in 0..300 {
                let held = census.make(n);
                pool.start(move || drop(held));
                assert!(pool.queued_count() <= 3);
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(submit))));
        pool.wait_for_done();
        assert_eq!(census.dropped(), 1200);
    });
}

#[test]
fn a_dropped_start_drops_its_work_and_its_waker() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).queue_limit(0).build();
        let (_blocker, census, poller) = (Blocker::start(&pool), Census::new(), Poller::new());
        let held = census.make(0);
        let mut start = pool.start_async(move || drop(held));
        assert!(poller.poll(&mut start).is_pending());
        drop(start);
        assert_eq!((census.alive(), poller.wakers_held(), pool.queued_count()), (0, 0, 0));
    });
}

#[test]
fn the_bound_does_not_hold_the_pools_own_jobs() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).max_extra_threads(0).queue_limit(0).build();
        let same_pool = pool.clone();
        let job = pool.spawn(move || {
            (0..3).for_each(|_| same_pool.start(|| ()));
            same_pool.queued_count()
        });
        assert_eq!(job.wait(), Ok(3));
    });
}
