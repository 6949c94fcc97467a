//! What a job costs, and whom a change wakes when many wait.

use std::pin::Pin;
use std::task::Context;

use futures_core::Stream;
use tercet::job::JobState;
use tercet::{Promise, ThreadPool};

use crate::blocked_pool;
use crate::support::allocator::measure;
use crate::support::{Census, Poller, eventually, watchdog};

fn wakes<F>(waiters: &[(Poller, F)]) -> usize {
    waiters.iter().map(|(poller, _)| poller.wakes()).sum()
}

fn pending<F: Future + Unpin>(mut future: F) -> (Poller, F) {
    let poller = Poller::new();
    assert!(poller.poll(&mut future).is_pending());
    (poller, future)
}

#[test]
fn a_queued_job_is_one_small_allocation() {
    const JOBS: usize = 10_000;
    watchdog(|| {
        let (pool, _blocker) = blocked_pool();
        let mut jobs = Vec::with_capacity(JOBS);
        let ((), usage) = measure(|| jobs.extend((0..JOBS).map(|_| pool.spawn(|| ()))));
        assert!(usage.allocations < JOBS + 20, "{usage:?}");
        assert!(usage.peak_bytes <= 160 * JOBS as isize, "{usage:?}");
    });
}

#[test]
fn waiting_for_a_job_allocates_nothing() {
    watchdog(|| {
        let pool = ThreadPool::new(1);
        let ((), usage) =
            measure(|| (0..500).for_each(|n| assert_eq!(pool.spawn(move || n).wait(), Ok(n))));
        assert!(usage.allocations < 540, "{usage:?}");
    });
}

#[test]
fn a_job_can_be_asked_for_more_at_any_stage() {
    watchdog(|| {
        let ((pool, blocker), census) = (blocked_pool(), Census::new());
        let [early, late, dropped] = [1, 2, 3].map(|n| {
            let result = census.make(n);
            pool.spawn(move || result)
        });
        let (poller, mut wait) = pending(early.wait_async());
        assert!(format!("{wait:?}").contains("Queued"));
        drop(blocker);
        eventually(|| poller.wakes() > 0 && dropped.is_finished());
        assert_eq!(poller.ready(&mut wait).unwrap().get(), 1);
        assert_eq!((late.state(), late.result_count()), (JobState::Finished(Ok(())), 1));
        assert_eq!(late.clone().take(0).unwrap().get(), 2);
        drop(dropped);
        assert_eq!(census.alive(), 0);
    });
}

#[test]
fn a_result_wakes_only_the_readers_of_its_index() {
    let (promise, job) = Promise::new();
    job.set_pending_limit(0);
    let mut readers: Vec<_> = (0..5000).map(|index| pending(job.take_async(index))).collect();
    for (index, (poller, reader)) in readers.iter_mut().enumerate() {
        assert_eq!(poller.wakes(), 0);
        promise.report(index).unwrap();
        assert_eq!((poller.wakes(), poller.ready(reader)), (1, Ok(index)));
    }
}

#[test]
fn one_free_place_wakes_one_of_many_producers() {
    for is_indexed in [false, true] {
        let (promise, job) = Promise::new();
        job.set_pending_limit(1);
        promise.report(0).unwrap();
        let report =
            |n| if is_indexed { promise.report_at_async(n, n) } else { promise.report_async(n) };
        let mut producers: Vec<_> = (1..=1000).map(|n| pending(report(n))).collect();
        for taken in 0..900 {
            assert_eq!((job.take(taken), wakes(&producers)), (Ok(taken), taken + 1));
            let (poller, report) = &mut producers[taken];
            assert_eq!(poller.ready(report), Ok(()));
        }
    }
}

#[test]
fn a_reader_wakes_only_the_producers_that_it_admits() {
    let (promise, job) = Promise::new();
    job.set_pending_limit(0);
    let producers: Vec<_> =
        (0..1000).rev().map(|n| pending(promise.report_at_async(n, n))).collect();
    let mut stream = job.stream();
    let waker = Poller::new().waker();
    assert!(Pin::new(&mut stream).poll_next(&mut Context::from_waker(&waker)).is_pending());
    assert_eq!((wakes(&producers), wakes(&producers[999..])), (1, 1));
    let _reader = pending(job.take_async(9));
    assert_eq!((wakes(&producers), wakes(&producers[990..])), (10, 10));
}

#[test]
fn one_result_wakes_one_of_many_streams() {
    let (promise, job) = Promise::new();
    let mut streams: Vec<_> = (0..500).map(|_| (Poller::new(), job.stream())).collect();
    let poll = |(poller, stream): &mut (Poller, _)| {
        Stream::poll_next(Pin::new(stream), &mut Context::from_waker(&poller.waker()))
    };
    assert!(streams.iter_mut().all(|stream| poll(stream).is_pending()));
    for n in (0..400).step_by(2) {
        (n..n + 2).for_each(|n| promise.report(n).unwrap());
        for n in n..n + 2 {
            assert_eq!(wakes(&streams), n + 1);
            assert_eq!(poll(&mut streams[n]), Some(Ok(n)).into());
        }
    }
}
