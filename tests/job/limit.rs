//! The limit on pending results.

use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Duration;

use futures_core::Stream;
use tercet::{Fault, Promise, ThreadPool};

use crate::support::allocator::measure;
use crate::support::{Poller, watchdog};

fn is_admitted(promise: &Promise<usize>, index: usize) -> bool {
    promise.report_at_timeout(index, index, Duration::ZERO).is_ok()
}

#[test]
fn a_producer_never_gets_further_ahead_than_the_limit() {
    watchdog(|| {
        let job = ThreadPool::global().spawn_with_promise(|promise| {
            promise.set_pending_limit(3);
            (1..=1000).try_for_each(|n| promise.report(n))
        });
        let taken = job.results().flatten().inspect(|n| assert!(job.result_count() <= n + 3));
        assert_eq!(taken.count(), 1000);
    });
}

#[test]
fn taking_copying_or_a_higher_limit_makes_room() {
    let ((promise, job), poller) = (Promise::new(), Poller::new());
    job.set_pending_limit(1);
    promise.report(0).unwrap();
    assert_eq!(promise.report_timeout(1, Duration::from_millis(2)), Err(1));
    let ways: [&dyn Fn(); 3] =
        [&|| _ = job.take(0), &|| _ = job.get(1), &|| job.set_pending_limit(2)];
    for (wakes, make_room) in ways.into_iter().enumerate() {
        let mut report = promise.report_async(wakes + 1);
        assert!(poller.poll(&mut report).is_pending());
        make_room();
        assert_eq!(poller.wakes(), wakes + 1);
        assert_eq!(poller.ready(&mut report), Ok(()));
    }
    assert_eq!(poller.wakers_held(), 0);
}

#[test]
fn an_awaited_index_and_those_below_it_pass_a_full_buffer() {
    let ((promise, job), poller) = (Promise::new(), Poller::new());
    job.set_pending_limit(1);
    assert!(is_admitted(&promise, 9) && !is_admitted(&promise, 3));
    let mut wait = job.take_async(3);
    assert!(poller.poll(&mut wait).is_pending());
    assert_eq!([4, 2, 3, 1].map(|index| is_admitted(&promise, index)), [false, true, true, false]);
    assert_eq!(poller.ready(&mut wait), Ok(3));

    let mut stream = job.stream();
    assert!(Pin::new(&mut stream).poll_next(&mut Context::from_waker(Waker::noop())).is_pending());
    assert_eq!([1, 0, 1].map(|index| is_admitted(&promise, index)), [false, true, false]);
}

#[test]
fn a_reader_that_has_given_up_admits_nothing() {
    let (promise, job) = Promise::new();
    job.set_pending_limit(0);
    let mut results = job.results();
    assert_eq!(results.next_timeout(Duration::ZERO), None);
    assert_eq!(
        (job.take_timeout(0, Duration::ZERO), job.wait_timeout(Duration::ZERO)),
        (None, None)
    );
    assert!(!is_admitted(&promise, 0));
}

#[test]
fn wait_lifts_the_limit_and_wait_for_done_does_not() {
    let ((promise, job), poller) = (Promise::new(), Poller::new());
    job.set_pending_limit(0);
    let (mut done, mut wait) = (job.wait_for_done_async(), job.wait_async());
    assert!(poller.poll(&mut done).is_pending() && !is_admitted(&promise, 0));
    assert!(poller.poll(&mut wait).is_pending() && is_admitted(&promise, 0));
}

#[test]
fn a_held_producer_is_released_by_a_stop_the_end_or_the_last_reader() {
    for way in 0..3 {
        let ((promise, job), poller) = (Promise::new(), Poller::new());
        job.set_pending_limit(0);
        let mut report = promise.report_async(7);
        assert!(poller.poll(&mut report).is_pending());
        match way {
            0 => job.progress().request_stop(),
            1 => promise.clone().finish(),
            _ => drop(job),
        }
        assert!(poller.wakes() > 0);
        assert_eq!(poller.ready(&mut report), if way == 2 { Ok(()) } else { Err(Fault::Stopped) });
    }
}

#[test]
fn results_that_are_taken_in_order_leave_no_memory_behind() {
    let (promise, job) = Promise::new();
    let mut results = job.results();
    let ((), usage) = measure(|| {
        for n in 0..50_000 {
            promise.report(n).unwrap();
            assert_eq!(results.next(), Some(Ok(n)));
        }
    });
    assert!(usage.peak_bytes < 4096, "{usage:?}");
}
