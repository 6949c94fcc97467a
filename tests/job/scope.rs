//! Jobs that borrow.

use std::panic::resume_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Mutex, mpsc};
use std::time::Duration;
use std::{mem, thread};

use tercet::job::{JobState, Scope};
use tercet::{Fault, Job, ThreadPool};

use crate::blocked_pool;
use crate::support::{Gate, OnDrop, eventually, panic_message, watchdog};

#[test]
fn work_and_results_can_borrow() {
    watchdog(|| {
        let (pool, mut numbers) = (ThreadPool::new(3), vec![1; 1000]);
        let firsts: Vec<&mut i32> = pool.scope(|scope| {
            let chunks = numbers.chunks_mut(100);
            let jobs: Vec<_> =
                chunks.map(|chunk| scope.spawn(|| (chunk.fill(2), &mut chunk[0]).1)).collect();
            jobs.into_iter().map(|job| job.wait().unwrap()).collect()
        });
        firsts.into_iter().for_each(|first| *first = 0);
        assert_eq!(numbers.iter().sum::<i32>(), 2 * 990);
    });
}

#[test]
fn a_scope_waits_for_the_jobs_that_its_jobs_spawn() {
    fn fan_out<'scope>(scope: &'scope Scope<'scope, '_>, depth: u32, leaves: &'scope AtomicUsize) {
        if depth == 0 {
            leaves.fetch_add(1, SeqCst);
        } else {
            (0..2).for_each(|_| drop(scope.spawn(move || fan_out(scope, depth - 1, leaves))));
        }
    }
    fn count(pool: &ThreadPool) -> usize {
        let leaves = AtomicUsize::new(0);
        pool.scope(|scope| fan_out(scope, 10, &leaves));
        leaves.into_inner()
    }
    watchdog(|| {
        assert_eq!(count(&ThreadPool::new(2)), 1024);
        let pool = ThreadPool::builder().max_threads(1).max_extra_threads(0).queue_limit(0).build();
        assert_eq!(pool.scope(|scope| scope.spawn(|| count(&pool)).wait()), Ok(1024));
        assert_eq!(pool.thread_count(), 1);
    });
}

#[test]
fn a_scope_outlasts_its_work_however_it_is_left() {
    // As good as forgotten, but a leak checker can still reach it.
    static KEPT: Mutex<Vec<mem::ManuallyDrop<Job<()>>>> = Mutex::new(Vec::new());
    #[derive(Clone, Copy, PartialEq)]
    enum Way {
        Drop,
        Forget,
        Panic,
        Stop,
        Clear,
    }
    watchdog(|| {
        for way in [Way::Drop, Way::Forget, Way::Panic, Way::Stop, Way::Clear] {
            let (pool, has_left, is_dropped) =
                (ThreadPool::new(1), Gate::new(), AtomicBool::new(false));
            let (returned, has_returned) = mpsc::channel::<()>();
            // The work is slow to drop what it holds, unless the scope returns too early.
            let held = OnDrop({
                let (has_left, is_dropped) = (&has_left, &is_dropped);
                move || {
                    has_left.wait();
                    _ = has_returned.recv_timeout(Duration::from_millis(20));
                    is_dropped.store(true, SeqCst);
                }
            });
            let leave = || {
                pool.scope(|scope| {
                    let job = scope.spawn(|| drop(held));
                    let _leaving = OnDrop(|| has_left.open());
                    eventually(|| job.state() == JobState::Running);
                    match way {
                        Way::Drop => drop(job),
                        Way::Forget => KEPT.lock().unwrap().push(mem::ManuallyDrop::new(job)),
                        Way::Panic => resume_unwind(Box::new("in the body")),
                        Way::Stop => assert!(job.request_stop()),
                        Way::Clear => pool.clear(),
                    }
                });
            };
            if way == Way::Panic {
                assert_eq!(panic_message(leave), "in the body");
            } else {
                leave();
            }
            assert!(is_dropped.load(SeqCst));
            drop(returned);
        }
    });
}

#[test]
fn a_scope_waits_while_another_thread_drops_its_work() {
    let endings: [fn(&ThreadPool); 2] = [ThreadPool::clear, ThreadPool::shutdown];
    watchdog(move || {
        for end in endings {
            let ((pool, blocker), is_dropped) = (blocked_pool(), AtomicBool::new(false));
            let (is_dropping, (returned, has_returned)) = (Gate::new(), mpsc::channel::<()>());
            let held = OnDrop({
                let (is_dropping, is_dropped) = (&is_dropping, &is_dropped);
                move || {
                    is_dropping.open();
                    _ = has_returned.recv_timeout(Duration::from_millis(20));
                    is_dropped.store(true, SeqCst);
                    panic!("in a destructor");
                }
            });
            thread::scope(|threads| {
                let job = pool.scope(|scope| {
                    let job = scope.spawn(|| drop(held));
                    threads.spawn(|| end(&pool));
                    is_dropping.wait();
                    job
                });
                assert!(is_dropped.load(SeqCst));
                assert_eq!(job.wait_timeout(Duration::ZERO), Some(Err(Fault::Abandoned)));
                drop((returned, blocker));
            });
        }
    });
}

#[test]
fn a_scope_on_a_worker_runs_its_queued_jobs_in_order() {
    watchdog(|| {
        let (pool, (sender, order)) = (ThreadPool::new(1), mpsc::channel());
        let say = |id| sender.send(id).unwrap();
        let inner = || pool.scope(|scope| (0..9).for_each(|id| drop(scope.spawn(move || say(id)))));
        pool.scope(|scope| scope.spawn(inner).wait()).unwrap();
        assert!(order.try_iter().eq(0..9));
    });
}

#[test]
fn a_result_that_nobody_reads_is_dropped_inside_the_scope() {
    watchdog(|| {
        let (pool, drops) = (ThreadPool::new(2), AtomicUsize::new(0));
        for round in 1..=200 {
            pool.scope(|scope| drop(scope.spawn(|| OnDrop(|| _ = drops.fetch_add(1, SeqCst)))));
            assert_eq!(drops.load(SeqCst), round);
        }
    });
}

#[test]
fn a_scoped_job_ends_in_the_usual_faults() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        pool.scope(|scope| {
            let [panics, stopped, held, orphan] =
                [(); 4].map(|()| scope.spawn(|| panic!("it ran")));
            stopped.request_stop();
            held.suspend();
            orphan.suspend();
            drop((blocker, orphan));
            assert_eq!(panics.wait(), Err(Fault::Panicked("it ran".to_owned())));
            assert_eq!(stopped.wait(), Err(Fault::Stopped));
            eventually(|| held.state() == JobState::Suspended);
            pool.shutdown();
            assert_eq!(held.wait(), Err(Fault::Abandoned));
            assert_eq!(scope.spawn(|| 7).wait(), Err(Fault::Abandoned));
        });
    });
}
