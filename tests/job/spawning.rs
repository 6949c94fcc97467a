//! A job's life on a pool: waiting, stopping, suspending and failing.

use std::cell::Cell;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::mpsc;
use std::time::Duration;

use tercet::job::{JobState, Report, ResultStream, Results, StatusWatcher};
use tercet::job::{Wait, WaitForDone, Watcher};
use tercet::{Fault, Job, Promise, ThreadPool};

use crate::blocked_pool;
use crate::support::{Census, Gate, OnDrop, Poller, eventually, watchdog};

#[test]
fn a_wait_comes_in_three_forms() {
    watchdog(|| {
        let ((pool, blocker), poller) = (blocked_pool(), Poller::new());
        let [blocking, timed, polled] = [1, 2, 3].map(|n| pool.spawn(move || n));
        assert_eq!(timed.wait_timeout(Duration::ZERO), None);
        assert_eq!(timed.wait_timeout(Duration::from_millis(2)), None);
        let mut wait = polled.wait_async();
        assert!(poller.poll(&mut wait).is_pending());
        drop(blocker);
        assert_eq!(blocking.wait(), Ok(1));
        assert_eq!(timed.wait_timeout(Duration::MAX), Some(Ok(2)));
        eventually(|| poller.wakes() > 0);
        assert_eq!(poller.ready(&mut wait), Ok(3));
    });
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_result_that_is_only_send_can_be_awaited_on_tokio() {
    struct OnlySend(Cell<u8>);
    let job = ThreadPool::global().spawn(|| OnlySend(Cell::new(7)));
    assert_eq!(tokio::spawn(job.into_future()).await.unwrap().unwrap().0.get(), 7);
}

#[test]
fn an_abandoned_wait_takes_nothing_and_leaves_nothing() {
    let ((promise, job), poller) = (Promise::new(), Poller::new());
    let mut waits = [job.clone().wait_async(), job.take_async(0)];
    assert!(waits.iter_mut().all(|wait| poller.poll(wait).is_pending()));
    promise.report(7).unwrap();
    drop(waits);
    assert_eq!(poller.wakers_held(), 0);
    assert_eq!(job.take(0), Ok(7));
}

#[test]
fn the_state_and_progress_follow_the_work() {
    watchdog(|| {
        let ((pool, blocker), (sender, steps)) = (blocked_pool(), mpsc::channel());
        let job = pool.spawn_with_promise(move |promise: &Promise<()>| {
            promise.progress().set_message("Counting");
            steps.iter().try_for_each(|step| {
                promise.progress().set_steps(step, 4);
                promise.progress().checkpoint()
            })
        });
        assert_eq!(job.state(), JobState::Queued);
        drop(blocker);
        eventually(|| job.progress().message() == "Counting");
        assert_eq!(job.state(), JobState::Running);

        job.suspend();
        assert_eq!(job.state(), JobState::Suspending);
        (1..=2).for_each(|step| sender.send(step).unwrap());
        eventually(|| job.state() == JobState::Suspended);
        assert_eq!(job.progress().fraction(), Some(0.25));
        job.resume();
        drop(sender);
        assert_eq!(job.wait_for_done(), Ok(()));
        assert_eq!((job.state(), job.progress().steps()), (JobState::Finished(Ok(())), (2, 4)));
        assert_eq!(job.wait(), Err(Fault::NoResult));
    });
}

#[test]
fn a_job_stopped_in_the_queue_ends_at_once_and_never_runs() {
    watchdog(|| {
        let ((pool, _blocker), census) = (blocked_pool(), Census::new());
        let held = census.make(0);
        let job = pool.spawn(move || held);
        assert!(job.request_stop());
        assert_eq!((pool.queued_count(), census.alive()), (0, 0));
        assert_eq!(job.state(), JobState::Finished(Err(Fault::Stopped)));
        assert!(!job.request_stop());
    });
}

#[test]
fn a_job_stopped_through_its_progress_never_runs_either() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let job = pool.spawn(|| panic!("it ran"));
        job.progress().request_stop();
        drop(blocker);
        assert_eq!(job.wait_for_done(), Err(Fault::Stopped));
    });
}

#[test]
fn a_job_stopped_while_it_runs_ends_only_when_its_work_does() {
    watchdog(|| {
        let (pool, census, gate) = (ThreadPool::new(1), Census::new(), Gate::new());
        let (result, same_gate) = (census.make(0), gate.clone());
        let job = pool.spawn(move || (same_gate.wait(), result));
        eventually(|| job.state() == JobState::Running);
        assert!(job.request_stop() && job.is_stop_requested());
        assert_eq!(job.state(), JobState::Stopping);
        gate.open();
        assert_eq!(job.take(0).err(), Some(Fault::Stopped));
        pool.wait_for_done();
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn a_stop_after_the_end_changes_nothing() {
    let job = ThreadPool::global().spawn(|| 7);
    job.wait_for_done().unwrap();
    assert!(!job.request_stop() && !job.is_stop_requested());
    assert_eq!(job.wait(), Ok(7));
}

#[test]
fn a_stop_ends_a_suspension() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let job = pool.spawn_with_promise(|promise| promise.report(1));
        job.suspend();
        drop(blocker);
        eventually(|| job.state() == JobState::Suspended);
        job.request_stop();
        assert_eq!((job.wait_for_done(), job.result_count()), (Err(Fault::Stopped), 0));
    });
}

#[test]
fn a_dropped_job_runs_on_and_its_result_is_dropped() {
    watchdog(|| {
        let ((pool, blocker), census) = (blocked_pool(), Census::new());
        let maker = census.clone();
        drop(pool.spawn(move || maker.make(0)));
        drop((blocker, pool));
        assert_eq!((census.alive(), census.dropped()), (0, 1));
    });
}

#[test]
fn what_the_work_holds_is_released_before_its_job_ends() {
    watchdog(|| {
        for is_cleared in [false, true] {
            let ((pool, blocker), (sender, own)) = (blocked_pool(), mpsc::channel::<Job<()>>());
            let (answer, was_finished) = mpsc::channel();
            let held = OnDrop(move || answer.send(own.recv().unwrap().is_finished()).unwrap());
            let job = pool.spawn(move || _ = std::hint::black_box(&held));
            sender.send(job).unwrap();
            if is_cleared {
                pool.clear();
            }
            drop(blocker);
            assert_eq!(was_finished.recv(), Ok(false));
        }
    });
}

#[test]
fn work_that_is_dropped_during_another_panic_did_not_panic() {
    let (pool, _blocker) = blocked_pool();
    let job = pool.spawn(|| 7);
    crate::support::panic_message(|| {
        let _clears = OnDrop(|| pool.clear());
        panic!("unrelated");
    });
    assert_eq!(job.wait(), Err(Fault::Abandoned));
}

#[test]
fn handles_and_futures_cross_threads_whatever_the_result_lacks() {
    struct OnlySend(#[expect(dead_code)] Cell<u8>);
    fn shared<T: Send + Sync + Debug>() {}
    fn sent<T: Send + Unpin + Debug>() {}
    fn survives_panics<T: UnwindSafe + RefUnwindSafe>() {}
    shared::<(Job<OnlySend>, Promise<OnlySend>, Watcher<OnlySend>, StatusWatcher)>();
    sent::<(Wait<OnlySend>, WaitForDone<OnlySend>, Report<'_, OnlySend>)>();
    sent::<(Results<OnlySend>, ResultStream<OnlySend>)>();
    survives_panics::<(Job<OnlySend>, Promise<OnlySend>)>();
    let (_promise, job) = Promise::<OnlySend>::new();
    assert_eq!(format!("{job:?}"), "Job { state: Running, results: 0, .. }");
}

#[test]
fn a_worker_that_has_run_its_own_jobs_can_still_withdraw_one_from_another_pool() {
    watchdog(|| {
        let (own, (other, blocker)) = (ThreadPool::new(1), blocked_pool());
        let same = own.clone();
        let outer = own.spawn(move || {
            let jobs = Vec::from_iter((0..1000).map(|n| same.spawn(move || n)));
            assert_eq!(jobs.into_iter().rev().map(Job::wait).sum::<Result<u32, _>>(), Ok(499_500));
            let foreign = other.spawn(|| ());
            assert!(foreign.request_stop());
            let left_in_queue = other.queued_count();
            drop(blocker);
            left_in_queue
        });
        assert_eq!(outer.wait(), Ok(0));
    });
}
