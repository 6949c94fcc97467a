//! One job for many items.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use tercet::job::{Event, JobState};
use tercet::{Fault, Inline, Job, ThreadPool};

use crate::blocked_pool;
use crate::support::{Census, Counted, Gate, eventually, watchdog};

fn all<T>(job: &Job<T>) -> Result<Vec<T>, Fault> {
    job.results().collect()
}

#[test]
fn results_come_in_order_and_the_progress_counts_them() {
    watchdog(|| {
        let pool = ThreadPool::new(4);
        for count in [0, 1, 3, 20_000] {
            let job = pool.map(0..count, |n| n * 2);
            assert_eq!(all(&job), Ok((0..count).map(|n| n * 2).collect()));
            assert_eq!(job.progress().steps(), (count, count));
        }
    });
}

#[test]
fn every_slot_takes_items() {
    watchdog(|| {
        let (pool, meeting) = (ThreadPool::new(3), Barrier::new(3));
        assert_eq!(all(&pool.map(0..9, move |_| _ = meeting.wait())).map(|all| all.len()), Ok(9));
    });
}

#[test]
fn a_map_ends_while_other_slots_stay_taken() {
    watchdog(|| {
        let (pool, census) = (ThreadPool::new(2), Census::new());
        let (_blocker, kept) = (crate::block(&pool), census.make(7));
        let job = pool.map(0..2, move |n| n + kept.get());
        assert_eq!((all(&job), census.alive()), (Ok(vec![7, 8]), 0));
    });
}

#[test]
fn suspending_a_map_that_has_ended_holds_nothing() {
    watchdog(|| {
        let pool = ThreadPool::new(2);
        let (reserved, first) = (pool.reserve_slot(), crate::block(&pool));
        let job = pool.map(0..2, |n| n);
        // The map's first runner does it all, and then this comes before its second.
        let (same_job, same_pool) = (job.clone(), pool.clone());
        job.watch_status(Inline, Duration::MAX, move |event| {
            if event == Event::Finished(Ok(())) {
                let job = same_job.clone();
                same_pool.with_priority(1).start(move || job.suspend());
            }
        })
        .detach();
        drop(first);
        pool.wait_for_done();
        assert_eq!(all(&job), Ok(vec![0, 1]));
        drop(reserved);
    });
}

#[test]
fn a_job_of_a_one_slot_pool_with_a_full_queue_can_map() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).max_extra_threads(0).queue_limit(0).build();
        let same_pool = pool.clone();
        let nested = pool.map(0..3, move |n| all(&same_pool.map(0..n, |n| n)).unwrap());
        assert_eq!(all(&nested), Ok(vec![vec![], vec![0], vec![0, 1]]));
    });
}

#[test]
fn a_map_that_is_cut_short_keeps_its_results_and_drops_its_other_items() {
    type Cut = fn(&ThreadPool, &Job<usize>);
    let cuts: [(Cut, _); 2] = [
        (|_, job| _ = job.request_stop(), vec![Ok(0), Ok(1), Err(Fault::Stopped)]),
        (
            |pool, _| {
                let same_pool = pool.clone();
                thread::spawn(move || same_pool.shutdown());
                eventually(|| pool.start_timeout(|| (), Duration::ZERO).is_err());
            },
            vec![Ok(0), Ok(1), Ok(2), Err(Fault::Abandoned)],
        ),
    ];
    watchdog(move || {
        for (cut, expected) in cuts {
            let (pool, census) = (ThreadPool::new(1), Census::new());
            let (reached, go_on) = (Gate::new(), Gate::new());
            let gates = (reached.clone(), go_on.clone());
            let job = pool.map((0..100).map(|n| census.make(n)), move |item: Counted| {
                if item.get() == 2 {
                    gates.0.open();
                    gates.1.wait();
                }
                item.get()
            });
            reached.wait();
            cut(&pool, &job);
            go_on.open();
            assert_eq!((job.results().collect::<Vec<_>>(), census.alive()), (expected, 0));
        }
    });
}

#[test]
fn a_panic_ends_the_map() {
    watchdog(|| {
        let job = ThreadPool::new(1).map(0..100, |n| if n == 1 { panic!("at one") } else { n });
        let fault = Fault::Panicked("at one".to_owned());
        assert_eq!(job.results().collect::<Vec<_>>(), [Ok(0), Err(fault)]);
    });
}

#[test]
fn a_queued_map_can_be_stopped_cleared_and_suspended() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let map = || pool.map(0..3, |n| n);
        let (stopped, cleared) = (map(), map());
        stopped.request_stop();
        pool.clear();
        assert_eq!((all(&stopped), all(&cleared)), (Err(Fault::Stopped), Err(Fault::Abandoned)));
        let suspended = map();
        suspended.suspend();
        drop(blocker);
        eventually(|| suspended.state() == JobState::Suspended);
        assert_eq!(suspended.progress().steps(), (0, 3));
        suspended.resume();
        assert_eq!(all(&suspended), Ok(vec![0, 1, 2]));
    });
}

#[test]
fn a_pending_limit_bounds_how_far_a_map_gets_ahead() {
    watchdog(|| {
        let (pool, begun) = (ThreadPool::new(3), Arc::new(AtomicUsize::new(0)));
        let (blockers, counter) = ([(); 3].map(|()| crate::block(&pool)), Arc::clone(&begun));
        let job = pool.map(0..500, move |n| (counter.fetch_add(1, SeqCst), n).1);
        job.set_pending_limit(4);
        drop(blockers);
        for (n, result) in job.results().enumerate() {
            assert_eq!(result, Ok(n));
            // Those taken, the limit, the one that was awaited, and one in each runner's hands.
            assert!(begun.load(SeqCst) <= (n + 1) + 4 + 1 + 3);
        }
    });
}
