//! Reporting many results, and reading them.

use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use futures_lite::StreamExt;
use futures_lite::future::block_on;
use tercet::{Fault, Job, Promise, ThreadPool};

use crate::support::{Census, OnDrop, panic_message, watchdog};

#[test]
fn results_from_many_threads_come_out_by_index() {
    watchdog(|| {
        let job = ThreadPool::global().spawn_with_promise(|promise| {
            thread::scope(|scope| {
                for lane in 0..4 {
                    let indexes = (lane..400).step_by(4).rev();
                    scope.spawn(|| indexes.for_each(|n| promise.report_at(n, n * 2).unwrap()));
                }
            });
            Ok(())
        });
        assert!(job.into_iter().eq((0..400).map(|n| Ok(n * 2))));
    });
}

#[test]
fn racing_producers_and_iterators_lose_and_repeat_nothing() {
    watchdog(|| {
        let (promise, job) = Promise::new();
        job.set_pending_limit(2);
        for lane in 0..3 {
            let promise = promise.clone();
            thread::spawn(move || (lane..600).step_by(3).try_for_each(|n| promise.report(n)));
        }
        drop(promise);
        let readers = [job.results(), job.results()]
            .map(|results| thread::spawn(|| results.flatten().collect::<Vec<_>>()));
        let mut all = readers.map(|reader| reader.join().unwrap()).concat();
        all.sort_unstable();
        assert!(all.into_iter().eq(0..600));
    });
}

#[test]
fn get_copies_and_take_takes() {
    let (promise, job) = Promise::new();
    promise.report("a".to_owned()).unwrap();
    assert_eq!((job.get(0).unwrap(), job.get(0).unwrap()), ("a".to_owned(), "a".to_owned()));
    assert_eq!(job.take_timeout(0, Duration::ZERO), Some(Ok("a".to_owned())));
    assert_eq!((job.take(0), job.get(0)), (Err(Fault::NoResult), Err(Fault::NoResult)));
    assert_eq!(job.get_timeout(1, Duration::from_millis(2)), None);
    promise.finish();
    assert_eq!((job.get(1), job.result_count()), (Err(Fault::NoResult), 1));
}

#[test]
fn an_iterator_waits_at_a_gap_until_the_job_ends() {
    let (promise, job) = Promise::new();
    let mut results = job.results();
    promise.report_at(1, 'b').unwrap();
    promise.report('c').unwrap();
    assert_eq!(results.next_timeout(Duration::from_millis(2)), None);
    promise.report_at(usize::MAX, 'z').unwrap();
    assert_eq!(promise.report('!'), Err(Fault::DuplicateResult(usize::MAX)));
    promise.report_at(0, 'a').unwrap();
    assert_eq!(results.by_ref().take(3).collect::<Result<String, _>>().unwrap(), "abc");
    assert_eq!(results.next_timeout(Duration::ZERO), None);
    promise.finish();
    assert_eq!([results.next(), results.next(), results.next()], [Some(Ok('z')), None, None]);
}

#[test]
fn a_stream_ends_with_the_jobs_fault() {
    watchdog(|| {
        let job = ThreadPool::global().spawn_with_promise(|promise| {
            promise.report(1)?;
            panic!("after one");
        });
        let items: Vec<_> = block_on(job.stream().collect());
        assert_eq!(items, [Ok(1), Err(Fault::Panicked("after one".to_owned()))]);
    });
}

#[test]
fn the_first_result_at_an_index_stands() {
    let (promise, job) = Promise::new();
    promise.report_at(3, 1).unwrap();
    assert_eq!(promise.report_at(3, 2), Err(Fault::DuplicateResult(3)));
    assert_eq!(job.take(3), Ok(1));
    assert_eq!(promise.report_at(3, 3), Err(Fault::DuplicateResult(3)));
}

#[test]
fn a_stop_keeps_earlier_results_and_drops_later_ones() {
    let ((promise, job), census) = (Promise::new(), Census::new());
    promise.report(census.make(1)).unwrap();
    job.request_stop();
    assert_eq!(promise.report(census.make(2)), Err(Fault::Stopped));
    assert_eq!(census.alive(), 1);
    promise.finish();
    let items: Vec<_> = job.results().map(|item| Ok(item?.get())).collect();
    assert_eq!(items, [Ok(1), Err(Fault::Stopped)]);
}

#[test]
fn a_clone_that_outlives_the_work_can_neither_report_nor_change_the_outcome() {
    let (sender, clone) = std::sync::mpsc::channel();
    let job = ThreadPool::global().spawn_with_promise(move |promise| {
        sender.send(promise.clone()).unwrap();
        promise.report(1)
    });
    job.wait_for_done().unwrap();
    let promise = clone.recv().unwrap();
    assert_eq!(promise.report(2), Err(Fault::Stopped));
    promise.fail(Fault::Abandoned);
    assert_eq!(job.results().collect::<Vec<_>>(), [Ok(1)]);
}

#[test]
fn the_last_job_handle_drops_every_result_even_if_each_panics() {
    let ((promise, job), census) = (Promise::new(), Census::new());
    for n in 0..3 {
        promise.report((OnDrop(|| panic!("in a result")), census.make(n))).unwrap();
    }
    drop(job.clone());
    assert_eq!(census.alive(), 3);
    drop(job);
    assert_eq!(census.alive(), 0);
}

#[test]
fn a_results_clone_and_drop_can_call_into_its_job() {
    struct Nosy(Arc<OnceLock<Job<Nosy>>>);
    impl Clone for Nosy {
        fn clone(&self) -> Self {
            assert!(!self.0.get().unwrap().is_finished(), "too late");
            Self(Arc::clone(&self.0))
        }
    }
    impl Drop for Nosy {
        fn drop(&mut self) {
            assert_eq!(self.0.get().unwrap().result_count(), 1);
        }
    }
    watchdog(|| {
        let (promise, job) = Promise::new();
        let own = Arc::new(OnceLock::from(job.clone()));
        promise.report(Nosy(Arc::clone(&own))).unwrap();
        assert!(promise.report_at(0, Nosy(own)).is_err());
        assert!(job.get(0).is_ok());
        promise.finish();
        assert_eq!(panic_message(|| job.get(0)), "too late");
        assert!(job.take(0).is_ok());
    });
}
