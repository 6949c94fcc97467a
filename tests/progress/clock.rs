//! Observers, streams and sleeps, on a virtual clock.

use std::sync::mpsc;
use std::task::Poll;
use std::thread;
use std::time::Duration;

use futures_lite::StreamExt;
use tercet::futures_core::FusedStream;
use tercet::progress::Changes;
use tercet::{AsyncValue, Fault, Progress, ThreadPool, VirtualClock};

use crate::support::{Poller, watchdog};

const SECOND: Duration = Duration::from_secs(1);

fn on_a_virtual_clock() -> (Progress, VirtualClock) {
    let (progress, clock) = (Progress::new("a"), VirtualClock::new());
    progress.set_clock(&clock);
    (progress, clock)
}

fn poll_steps(poller: &Poller, changes: &mut Changes) -> Poll<Option<u64>> {
    poller.poll(&mut changes.next()).map(|tick| tick.map(|tick| tick.steps().0))
}

#[test]
fn an_observer_is_called_once_in_each_interval_that_has_a_change() {
    let ((progress, clock), (sender, seen)) = (on_a_virtual_clock(), mpsc::channel());
    let subscription =
        progress.observe(SECOND, move |progress| _ = sender.send(progress.steps().0));
    for _ in 0..25 {
        progress.advance(1);
        clock.advance(SECOND / 10);
    }
    clock.advance(9 * SECOND);
    clock.advance(9 * SECOND);
    assert!(seen.try_iter().eq([0, 10, 20, 25]));
    drop(subscription);
    assert_eq!(seen.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[test]
fn a_sleep_follows_the_clock_and_a_stop_ends_it() {
    watchdog(|| {
        let (progress, clock) = on_a_virtual_clock();
        let sleeper = progress.clone();
        let slept = ThreadPool::global().spawn(move || sleeper.sleep(3600 * SECOND));
        assert_eq!((clock.block_on(slept), clock.now()), (Ok(Ok(())), 3600 * SECOND));
        thread::scope(|scope| {
            scope.spawn(|| progress.request_stop());
            assert_eq!(progress.sleep(SECOND), Err(Fault::Stopped));
        });
    });
}

#[test]
fn a_stream_is_throttled_and_wakes_its_reader() {
    let ((progress, clock), poller) = (on_a_virtual_clock(), Poller::new());
    let mut changes = progress.changes(SECOND);
    assert_eq!(poll_steps(&poller, &mut changes), Poll::Ready(Some(0)));
    (0..5).for_each(|_| progress.advance(1));
    assert_eq!((poll_steps(&poller, &mut changes), poller.wakes()), (Poll::Pending, 0));
    clock.advance(SECOND);
    assert_eq!((poller.wakes(), poll_steps(&poller, &mut changes)), (1, Poll::Ready(Some(5))));

    clock.advance(9 * SECOND);
    assert_eq!(poll_steps(&poller, &mut changes), Poll::Pending);
    progress.set_message("b");
    assert_eq!(poller.wakes(), 2);
    assert_eq!(poller.ready(&mut changes.next()).unwrap().message(), "b");

    assert_eq!(poll_steps(&poller, &mut changes), Poll::Pending);
    drop(changes);
    assert_eq!(poller.wakers_held(), 0);
}

#[test]
fn a_stream_gives_the_last_tick_at_once_and_ends_with_the_run() {
    let (_value, completion) = AsyncValue::pending(Progress::default());
    let (progress, poller) = (completion.progress().clone(), Poller::new());
    let mut changes = progress.changes(Duration::MAX);
    assert_eq!(changes.next_blocking().unwrap().fraction(), None);
    progress.set_steps(9, 9);
    progress.request_stop();
    assert_eq!(changes.next_timeout(Duration::ZERO), None);
    assert!(poll_steps(&poller, &mut changes).is_pending());
    completion.complete(Ok(()));
    assert_eq!(poller.wakes(), 1);

    for mut changes in [changes, progress.changes(Duration::MAX)] {
        let last = changes.next_blocking().unwrap();
        assert_eq!((last.steps(), last.fraction()), ((9, 9), Some(1.0)));
        assert!(last.is_stop_requested() && !last.is_suspended() && !changes.is_terminated());
        assert_eq!((changes.next_blocking(), changes.next_timeout(SECOND)), (None, Some(None)));
        assert!(changes.is_terminated());
    }
}

#[test]
fn a_pools_only_worker_can_follow_a_run_on_that_pool() {
    watchdog(|| {
        let pool = ThreadPool::new(1);
        let inner = pool.clone();
        let last = pool.spawn(move || {
            let (value, progress) = (AsyncValue::new(()), Progress::default());
            let mut changes = progress.changes(Duration::ZERO);
            let count = |progress: &Progress| {
                (0..100_000).for_each(|_| progress.advance(1));
                Ok(())
            };
            value.run_on(&inner, progress, count).unwrap();
            std::iter::from_fn(|| changes.next_blocking()).last().unwrap().steps().0
        });
        assert_eq!(last.wait(), Ok(100_000));
    });
}
