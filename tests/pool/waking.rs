//! Waking never blocks, and wakes only those that can go on.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tercet::job::Event;
use tercet::{Executor, Promise};

use crate::blocked_pool;
use crate::support::{Poller, eventually, watchdog};

#[test]
fn work_that_resumes_passes_the_bound_and_takes_its_turn() {
    watchdog(|| {
        let ((pool, blocker), (sender, order)) = (blocked_pool(), mpsc::channel());
        let say = |id| {
            let sender = sender.clone();
            Box::new(move || sender.send(id).unwrap())
        };
        pool.set_queue_limit(1);
        pool.execute(say(1));
        pool.resume(say(2));
        pool.with_priority(1).resume(say(0));
        drop((blocker, sender));
        assert_eq!(order.iter().collect::<Vec<_>>(), [0, 1, 2]);
    });
}

#[test]
fn a_watcher_on_a_full_pool_blocks_nobody() {
    watchdog(|| {
        let ((pool, blocker), (promise, job)) = (blocked_pool(), Promise::new());
        let (sender, events) = mpsc::channel();
        let handler = move |event| sender.send(event).unwrap();
        pool.set_queue_limit(0);
        let _watcher = job.watch_status(pool.clone(), Duration::MAX, handler);
        drop(blocker);
        assert_eq!(events.recv(), Ok(Event::Started));

        let blocker = crate::Blocker::start(&pool);
        promise.report(7).unwrap();
        promise.finish();
        drop(blocker);
        assert_eq!(events.recv(), Ok(Event::Finished(Ok(()))));
    });
}

#[test]
fn one_free_place_wakes_one_of_many_submitters() {
    watchdog(|| {
        let (pool, _blocker) = blocked_pool();
        pool.set_queue_limit(0);
        let mut starts: Vec<_> =
            (0..500).map(|_| (Poller::new(), pool.start_async(|| ()))).collect();
        starts.iter_mut().for_each(|(poller, start)| assert!(poller.poll(start).is_pending()));
        let woken = |starts: &[(Poller, _)]| starts.iter().filter(|one| one.0.wakes() > 0).count();
        for limit in 1..=200 {
            pool.set_queue_limit(limit);
            // One that leaves without its place passes it on.
            assert_eq!(woken(&starts), 1);
            drop(starts.remove(0));
            assert_eq!(woken(&starts), 1);
            let (poller, mut start) = starts.remove(0);
            assert!(poller.ready(&mut start).is_ok());
            assert_eq!(woken(&starts), 0);
        }
    });
}

#[test]
fn woken_futures_that_are_not_polled_do_not_hold_a_thread_up() {
    watchdog(|| {
        let ((pool, blocker), poller) = (blocked_pool(), Poller::new());
        pool.set_queue_limit(0);
        let mut parked: Vec<_> = (0..20).map(|_| pool.start_async(|| ())).collect();
        assert!(parked.iter_mut().all(|start| poller.poll(start).is_pending()));
        thread::scope(|scope| {
            let blocked = scope.spawn(|| pool.spawn(|| 7).wait());
            assert!(pool.start_timeout(|| (), Duration::from_millis(5)).is_err());
            drop(blocker);
            assert_eq!(blocked.join().unwrap(), Ok(7));
        });
        eventually(|| poller.wakes() == 1);
    });
}
