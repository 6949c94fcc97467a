//! Jobs, promises and watchers.

use std::time::Duration;

use tercet::job::{Event, JobState, StatusWatcher};
use tercet::{Fault, Inline, Job, Promise, Semaphore, ThreadPool};
use tercet_loom_tests::{Journal, LONG, Plain, Tally, bounded, race, race3, thread};

/// As a watcher's interval, it keeps the timer thread out of the model.
const NEVER: Duration = Duration::MAX;

fn pool(max_threads: usize) -> ThreadPool {
    ThreadPool::builder().max_threads(max_threads).expiry(NEVER).build()
}

fn watch<T: Send + 'static>(job: &Job<T>) -> (StatusWatcher, Events) {
    let events = Events::default();
    let journal = events.clone();
    // loom fails the model if two calls of the handler are not ordered.
    let calls = Plain::new(0);
    let watcher = job.watch_status(Inline, NEVER, move |event| {
        calls.set(calls.get() + 1);
        journal.push(Some(event));
    });
    (watcher, events)
}

type Events = Journal<Option<Event>>;

fn told(events: &Events) -> Vec<Event> {
    events.take().into_iter().flatten().collect()
}

/// A stop comes before the work starts, while it runs, or too late.
fn stop_against_start(is_behind_another: bool) {
    bounded(3, [(0, true), (1, true), (1, false)], move || {
        let (pool, runs, drops) = (pool(1), Tally::default(), Tally::default());
        if is_behind_another {
            pool.start(|| ());
        }
        let (counted, result) = (runs.clone(), Plain::counted(7, &drops));
        let job = pool.spawn(move || (counted.bump(), result).1);
        let was_in_time = job.request_stop();
        let outcome = job.wait().map(|result| result.get());
        assert_eq!(outcome, if was_in_time { Err(Fault::Stopped) } else { Ok(7) });
        drop(pool);
        assert_eq!(drops.get(), 1);
        (runs.get(), was_in_time)
    });
}

#[test]
fn a_stop_races_a_job_that_has_a_slot() {
    stop_against_start(false);
}

#[test]
fn a_stop_races_a_job_out_of_the_queue() {
    stop_against_start(true);
}

#[test]
fn a_worker_that_waits_races_the_pool_to_run_the_job_once() {
    bounded(2, [true, false], || {
        let pool = pool(2);
        let (reserved, same_pool) = (pool.reserve_slot(), pool.clone());
        let outer = pool.spawn(move || {
            let inner = same_pool.spawn(|| thread::current().id());
            inner.wait().unwrap() == thread::current().id()
        });
        drop(reserved);
        outer.wait().unwrap()
    });
}

#[test]
fn a_worker_that_waits_races_a_clear_for_its_queued_job() {
    bounded(2, [true, false], || {
        let (pool, drops) = (pool(1), Tally::default());
        let (same_pool, result) = (pool.clone(), Plain::counted(7, &drops));
        let outer = pool.spawn(move || same_pool.spawn(move || result).wait());
        pool.clear();
        let outcome = outer.wait().unwrap().map(|result| result.get());
        assert!(matches!(outcome, Ok(7) | Err(Fault::Abandoned)), "{outcome:?}");
        drop(pool);
        assert_eq!(drops.get(), 1);
        outcome.is_ok()
    });
}

#[test]
fn a_stop_keeps_exactly_the_results_that_were_accepted() {
    bounded(3, [(0, true), (1, true), (2, true), (2, false)], || {
        let (promise, job) = Promise::new();
        let produce = || {
            let accepted = (0..2).filter(|&n| promise.report(Plain::new(n)).is_ok()).count();
            promise.finish();
            accepted
        };
        let (accepted, (was_in_time, count)) =
            race(produce, || (job.request_stop(), job.result_count()));
        assert_eq!(count, accepted);
        let mut expected: Vec<_> = (0..accepted).map(Ok).collect();
        expected.extend(was_in_time.then_some(Err(Fault::Stopped)));
        assert_eq!(job.results().map(|item| Ok(item?.get())).collect::<Vec<_>>(), expected);
        (accepted, was_in_time)
    });
}

#[test]
fn the_pending_limit_holds_the_producer_and_loses_no_wake_up() {
    bounded(3, [1, 2], || {
        let (promise, job) = Promise::new();
        job.set_pending_limit(1);
        let produce = || (0..3).for_each(|n| promise.report(Plain::new(n)).unwrap());
        let consume = || {
            let mut results = job.results().map(|item| item.unwrap().get());
            assert_eq!(results.next(), Some(0));
            let count = job.result_count();
            assert_eq!([results.next(), results.next()], [Some(1), Some(2)]);
            count
        };
        race(produce, consume).1
    });
}

#[test]
fn one_read_is_enough_to_let_a_held_producer_on() {
    bounded(3, [1, 2], || {
        let (promise, job) = Promise::new();
        job.set_pending_limit(1);
        let mut results = job.results();
        let produce = || (0..2).for_each(|n| promise.report(n).unwrap());
        let ((), (first, count)) = race(produce, || (results.next(), job.result_count()));
        assert_eq!(first, Some(Ok(0)));
        count
    });
}

#[test]
fn an_awaited_index_is_admitted_past_the_limit() {
    bounded(2, [1, 2], || {
        let (promise, job) = Promise::new();
        job.set_pending_limit(1);
        let consume = || {
            assert_eq!(job.take(0), Ok(0));
            let count = job.result_count();
            assert_eq!(job.take(1), Ok(1));
            count
        };
        race3(consume, || promise.report_at(1, 1).unwrap(), || promise.report_at(0, 0).unwrap()).0
    });
}

#[test]
fn a_read_that_times_out_takes_nothing() {
    bounded(3, [(false, false), (true, false), (true, true)], || {
        let (promise, job) = Promise::new();
        job.set_pending_limit(0);
        let (report, read) = race(|| promise.report_timeout(7, LONG), || job.take_timeout(0, LONG));
        promise.finish();
        let is_left = report.is_ok() && read.is_none();
        assert_eq!(job.take(0), if is_left { Ok(7) } else { Err(Fault::NoResult) });
        (report.is_ok(), read.is_some())
    });
}

#[test]
fn a_stop_through_the_progress_releases_a_held_producer() {
    bounded(3, [0, 1], || {
        let (promise, job) = Promise::new();
        job.set_pending_limit(1);
        let produce = || (0..).take_while(|&n| promise.report(n).is_ok()).count();
        race(produce, || job.progress().request_stop()).0
    });
}

#[test]
fn dropping_the_job_releases_a_held_producer_and_every_result() {
    bounded(3, [0, 1], || {
        let ((promise, job), drops) = (Promise::new(), Tally::default());
        job.set_pending_limit(1);
        let report = |n| promise.report(Plain::counted(n, &drops)).unwrap();
        let produce = || {
            report(0);
            let dropped = drops.get();
            report(1);
            dropped
        };
        let (dropped_early, ()) = race(produce, || drop(job));
        assert_eq!(drops.get(), 2);
        dropped_early
    });
}

#[test]
fn a_resume_releases_a_producer_wherever_the_suspension_caught_it() {
    bounded(3, [true, false], || {
        let (promise, job) = Promise::new();
        let control = || {
            job.suspend();
            let was_held = job.state() == JobState::Suspended;
            assert!(!was_held || job.result_count() == 0);
            job.resume();
            was_held
        };
        let (outcome, was_held) = race(|| promise.report(7), control);
        assert_eq!((outcome, job.take(0)), (Ok(()), Ok(7)));
        was_held
    });
}

#[test]
fn a_watcher_hears_that_a_producer_held_by_the_limit_is_suspended() {
    bounded(2, [true, false], || {
        let (promise, job) = Promise::new();
        job.set_pending_limit(0);
        let heard = std::sync::Arc::new(Semaphore::new(0));
        let signal = std::sync::Arc::clone(&heard);
        let _watcher = job.watch_status(Inline, NEVER, move |event| {
            if event == Event::Suspended {
                signal.release(1);
            }
        });
        let control = || {
            job.suspend();
            let was_prompt = heard.available() == 1;
            heard.acquire(1).forget();
            job.request_stop();
            was_prompt
        };
        let (outcome, was_prompt) = race(|| promise.report(7), control);
        assert_eq!(outcome, Err(Fault::Stopped));
        was_prompt
    });
}

#[test]
fn the_last_of_two_dropped_promises_ends_the_job() {
    bounded(3, [(true, true), (true, false), (false, true)], || {
        let (promise, job) = Promise::<()>::new();
        let other = promise.clone();
        let give_up = |promise| {
            drop(promise);
            job.is_finished()
        };
        let seen = race(|| give_up(promise), || give_up(other));
        assert_eq!(job.wait(), Err(Fault::Abandoned));
        seen
    });
}

#[test]
fn one_of_two_waiters_takes_the_result() {
    bounded(2, [(Some(7), None), (None, Some(7))], || {
        let (promise, job) = Promise::new();
        let produce = || {
            promise.report(Plain::new(7)).unwrap();
            promise.finish();
        };
        let (first, second, ()) = race3(|| job.take(0), || job.clone().wait(), produce);
        (first.ok().map(|result| result.get()), second.ok().map(|result| result.get()))
    });
}

#[test]
fn a_copy_that_races_a_take_leaves_it_the_result() {
    bounded(3, [Some(7), None], || {
        let (promise, job) = Promise::new();
        promise.report(Box::new(7)).unwrap();
        let (copied, taken) = race(|| job.get(0), || job.take(0));
        assert_eq!(taken, Ok(Box::new(7)));
        copied.ok().map(|result| *result)
    });
}

#[test]
fn a_watcher_attached_at_any_moment_agrees_with_the_stop_and_the_end() {
    bounded(2, [true, false], || {
        let (promise, job) = Promise::<()>::new();
        let ((_watcher, events), was_in_time, ()) =
            race3(|| watch(&job), || job.request_stop(), || promise.finish());
        let outcome = if was_in_time { Err(Fault::Stopped) } else { Ok(()) };
        assert_eq!(job.wait_for_done(), outcome);
        let mut expected = vec![Event::Started];
        expected.extend(was_in_time.then_some(Event::Stopping));
        expected.push(Event::Finished(outcome));
        assert_eq!(told(&events), expected);
        was_in_time
    });
}

#[test]
fn a_watcher_that_is_told_of_results_lets_the_producer_on() {
    bounded(2, [0, 1, 2], || {
        let ((promise, job), indexes) = (Promise::new(), Journal::default());
        job.set_pending_limit(1);
        let journal = indexes.clone();
        let attach = || {
            let watcher = job.watch(Inline, NEVER, move |_, event| {
                if let Event::ResultReady(index) = event {
                    journal.push(index);
                }
            });
            (watcher, job.result_count())
        };
        let ((), (_watcher, count)) =
            race(|| (0..2).for_each(|n| promise.report(n).unwrap()), attach);
        assert_eq!(indexes.take(), [0, 1]);
        count
    });
}

#[test]
fn a_watcher_that_moves_as_its_job_ends_tells_no_old_event_after_a_new_one() {
    bounded(3, [true, false], || {
        let ((promise, old), (abandoned, new)) = (Promise::<()>::new(), Promise::<u8>::new());
        drop(abandoned);
        let (watcher, events) = watch(&old);
        race(|| promise.finish(), || watcher.set_job(&new));
        let mut events = told(&events);
        let heard_old_end = events[1] == Event::Finished(Ok(()));
        events.drain(..=usize::from(heard_old_end));
        assert_eq!(events, [Event::Started, Event::Finished(Err(Fault::Abandoned))]);
        heard_old_end
    });
}

#[test]
fn a_watcher_that_is_dropped_as_its_job_ends_frees_its_handler() {
    bounded(3, [1, 2], || {
        let ((promise, job), drops) = (Promise::<()>::new(), Tally::default());
        let (calls, held) = (Tally::default(), Plain::counted(0, &drops));
        let counted = calls.clone();
        let watcher = job.watch(Inline, NEVER, move |_, _| held.set(counted.bump()));
        race(|| promise.finish(), || drop(watcher));
        assert_eq!(drops.get(), 1);
        calls.get()
    });
}
