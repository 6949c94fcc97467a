//! Jobs that are suspended before they begin, and jobs that nobody can resume.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tercet::job::{Event, JobState};
use tercet::{Fault, Inline, Job, ThreadPool};

use crate::blocked_pool;
use crate::support::{Census, eventually, watchdog};

/// A job whose turn has come while it was suspended.
fn held<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> (ThreadPool, Job<T>) {
    let (pool, blocker) = blocked_pool();
    let job = pool.spawn(work);
    job.suspend();
    assert_eq!(job.state(), JobState::Queued);
    drop(blocker);
    eventually(|| job.state() == JobState::Suspended);
    (pool, job)
}

#[test]
fn suspended_jobs_are_held_without_threads_and_keep_their_order() {
    watchdog(|| {
        let ((pool, blocker), (sender, order)) = (blocked_pool(), mpsc::channel());
        let say = |id| {
            let sender = sender.clone();
            pool.spawn(move || sender.send(id).unwrap())
        };
        let jobs: Vec<_> = (0..400).map(say).collect();
        jobs.iter().for_each(|job| job.progress().suspend());
        drop(blocker);
        say(400).wait().unwrap();
        assert_eq!((pool.thread_count(), pool.queued_count()), (1, 400));
        assert!(!pool.wait_for_done_timeout(Duration::ZERO));

        let blocker = crate::block(&pool);
        // Until the last job's slot is free the blocker is queued, and a resumed job could pass it.
        eventually(|| pool.queued_count() == 400);
        say(401);
        jobs.iter().rev().for_each(|job| job.progress().resume());
        drop((blocker, sender));
        assert!(order.iter().eq([400].into_iter().chain(0..400).chain([401])));
    });
}

#[test]
fn a_watcher_hears_nothing_before_the_job_has_started() {
    watchdog(|| {
        let ((_pool, job), (sender, events)) = (held(|| 7), mpsc::channel());
        job.progress().set_message("Held");
        job.watch(Inline, Duration::MAX, move |_, event| sender.send(event).unwrap()).detach();
        assert_eq!(events.try_recv(), Err(mpsc::TryRecvError::Empty));
        job.resume();
        let mut events: Vec<_> = events.iter().collect();
        assert_eq!(events[0], Event::Started);
        events.retain(|event| !matches!(event, Event::Progress { .. }));
        assert_eq!(events[1..], [Event::ResultReady(0), Event::Finished(Ok(()))]);
    });
}

#[test]
fn a_held_job_can_be_stopped_cleared_and_shut_down() {
    type Ending = fn(&ThreadPool, &Job<()>);
    let endings: [(Ending, _); 4] = [
        (|_, job| _ = job.request_stop(), Fault::Stopped),
        (|_, job| job.progress().request_stop(), Fault::Stopped),
        (|pool, _| pool.clear(), Fault::Abandoned),
        (|pool, _| pool.shutdown(), Fault::Abandoned),
    ];
    watchdog(move || {
        for (end, fault) in endings {
            let census = Census::new();
            let kept = census.make(0);
            let (pool, job) = held(move || unreachable!("{kept:?} ran"));
            end(&pool, &job);
            assert_eq!((job.wait_for_done(), census.alive()), (Err(fault), 0));
            pool.wait_for_done();
        }
    });
}

#[test]
fn a_worker_that_waits_for_a_suspended_job_does_not_run_it() {
    watchdog(|| {
        let (pool, (sender, inner)) = (ThreadPool::new(1), mpsc::channel());
        let same_pool = pool.clone();
        let outer = pool.spawn(move || {
            let job = same_pool.spawn(|| 7);
            job.suspend();
            sender.send(job.progress().clone()).unwrap();
            job.wait()
        });
        let progress = inner.recv().unwrap();
        eventually(|| progress.is_suspended());
        progress.resume();
        assert_eq!(outer.wait(), Ok(Ok(7)));
    });
}

#[test]
fn dropping_the_pool_waits_for_a_held_job_that_can_be_resumed() {
    watchdog(|| {
        let (pool, job) = held(|| 7);
        pool.set_expiry(Duration::ZERO);
        eventually(|| pool.thread_count() == 0);
        let same_job = job.clone();
        let dropper = thread::spawn(move || (drop(pool), same_job.is_finished()).1);
        assert_eq!(job.wait_timeout(Duration::from_millis(5)), None);
        job.resume();
        assert!(dropper.join().unwrap());
    });
}

#[test]
fn a_job_that_nobody_can_resume_holds_nothing_up() {
    let endings: [fn(ThreadPool); 3] = [drop, |pool| pool.shutdown(), |pool| pool.wait_for_done()];
    watchdog(move || {
        for end in endings {
            let partings: [fn(Job<()>); 4] = [
                drop,
                |job| drop(job.then(Inline, drop)),
                |job| drop(Job::all([job])),
                |job| job.watch(Inline, Duration::MAX, |_, _| ()).detach(),
            ];
            for part_with in partings {
                let (pool, job) = held(|| ());
                part_with(job);
                end(pool);
            }

            let pool = ThreadPool::new(1);
            let job = pool.spawn_with_promise(|promise| (0..).try_for_each(|_| promise.report(())));
            job.take(0).unwrap();
            job.suspend();
            eventually(|| job.state() == JobState::Suspended);
            drop(job);
            end(pool);
        }
    });
}

#[test]
fn a_clone_of_the_progress_can_still_resume_a_job_with_no_handle() {
    watchdog(|| {
        for is_resumed in [true, false] {
            let (sender, runs) = mpsc::channel();
            let (pool, job) = held(move || sender.send(()).unwrap());
            let progress = job.progress().clone();
            drop(job);
            assert!(!progress.is_stop_requested());
            if is_resumed {
                progress.resume();
            }
            drop((progress, pool));
            assert_eq!(runs.try_recv().is_ok(), is_resumed);
        }
    });
}
