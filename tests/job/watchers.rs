//! Watchers, and their agreement with waiters.

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use tercet::job::Event::{self, Finished, ResultReady, Resumed, Started, Stopping};
use tercet::job::Event::{Suspended, Suspending};
use tercet::job::Watcher;
use tercet::{Executor, Fault, Inline, Job, NewThread, Promise, ThreadPool, executor};

use crate::blocked_pool;
use crate::support::{Census, Gate, Manual, Poller, eventually, watchdog};

const NEVER: Duration = Duration::MAX;

fn watch<T: Send + 'static>(
    job: &Job<T>,
    executor: impl Executor + Send + Sync + 'static,
    interval: Duration,
) -> (Watcher<T>, Receiver<Event>) {
    let (sender, events) = mpsc::channel();
    (job.watch(executor, interval, move |_, event| _ = sender.send(event)), events)
}

/// Watches until the job ends, when the channel closes.
fn follow<T: Send + 'static>(job: &Job<T>) -> Receiver<Event> {
    let (watcher, events) = watch(job, Inline, NEVER);
    watcher.detach();
    events
}

fn so_far(events: &Receiver<Event>) -> Vec<Event> {
    events.try_iter().collect()
}

fn steps_done(event: &Event) -> Option<u64> {
    if let Event::Progress { steps, .. } = event { Some(steps.0) } else { None }
}

#[test]
fn each_event_comes_as_it_happens_whatever_the_interval() {
    let ((promise, job), poller) = (Promise::new(), Poller::new());
    let events = follow(&job);
    promise.report_at(4, 'a').unwrap();
    job.suspend();
    assert_eq!(so_far(&events), [Started, ResultReady(4), Suspending]);
    let mut report = promise.report_at_async(0, 'b');
    assert!(poller.poll(&mut report).is_pending());
    assert_eq!(so_far(&events), [Suspended]);
    job.resume();
    poller.ready(&mut report).unwrap();
    job.request_stop();
    assert_eq!(so_far(&events), [Resumed, ResultReady(0), Stopping]);
    drop(report);
    drop(promise);
    assert_eq!(events.iter().collect::<Vec<_>>(), [Finished(Err(Fault::Stopped))]);
}

#[test]
fn a_late_watcher_gets_a_replay() {
    let (promise, job) = Promise::new();
    [2, 0, 1].into_iter().for_each(|index| promise.report_at(index, ()).unwrap());
    promise.progress().set_steps(3, 4);
    promise.progress().set_message("Nearly");
    promise.finish();
    let mut events = so_far(&follow(&job));
    let Event::Progress { steps, fraction, message, .. } = events.remove(4) else { panic!() };
    assert_eq!((steps, fraction, &*message), ((3, 4), Some(0.75), "Nearly"));
    assert_eq!(events, [Started, ResultReady(2), ResultReady(0), ResultReady(1), Finished(Ok(()))]);
}

#[test]
fn events_come_only_on_the_executor_and_a_slow_one_misses_none() {
    let ((promise, job), manual) = (Promise::new(), Manual::new());
    let (_watcher, events) = watch(&job, manual.clone(), NEVER);
    job.suspend();
    job.resume();
    (0..1000).for_each(|n| promise.report(n).unwrap());
    promise.finish();
    assert_eq!((so_far(&events), manual.queued()), (vec![], 1));
    assert!(manual.run_all() > 1, "a long replay gives the executor back");
    let expected = [Started, Suspending, Resumed].into_iter().chain((0..1000).map(ResultReady));
    assert!(events.try_iter().eq(expected.chain([Finished(Ok(()))])));
}

#[test]
fn progress_is_throttled_and_the_last_tick_arrives_while_the_job_runs() {
    const INTERVAL: Duration = Duration::from_millis(10);
    watchdog(|| {
        let ((promise, job), start) = (Promise::<()>::new(), Instant::now());
        let (_watcher, events) = watch(&job, Inline, INTERVAL);
        (1..=200_000).for_each(|done| promise.progress().set_steps(done, 200_000));
        let mut ticks = events.iter().filter_map(|event| steps_done(&event));
        let earlier = ticks.position(|done| done == 200_000).unwrap();
        assert!(INTERVAL * earlier as u32 <= start.elapsed(), "{earlier} ticks");
    });
}

#[test]
fn the_last_tick_comes_before_a_suspension_and_before_the_end() {
    let ((promise, job), poller) = (Promise::<()>::new(), Poller::new());
    let events = follow(&job);
    let ticks = || so_far(&events).iter().map(steps_done).collect::<Vec<_>>();
    job.suspend();
    (1..=5).for_each(|done| promise.progress().set_steps(done, 9));
    assert_eq!(ticks(), [None, None]);
    let mut checkpoint = job.progress().checkpoint_async();
    assert!(poller.poll(&mut checkpoint).is_pending());
    assert_eq!(ticks(), [Some(5), None]);
    job.resume();
    (6..=9).for_each(|done| promise.progress().set_steps(done, 9));
    promise.finish();
    assert_eq!(ticks(), [None, Some(9), None]);
}

#[test]
fn a_moved_watcher_hears_only_its_new_job() {
    let ((old_promise, old), (new_promise, new)) = (Promise::new(), Promise::new());
    let (sender, results) = mpsc::channel();
    let watcher = old.watch(Inline, NEVER, move |job, event| {
        if let ResultReady(index) = event {
            sender.send(job.take(index).unwrap()).unwrap();
        }
    });
    old_promise.report('a').unwrap();
    new_promise.report('c').unwrap();
    watcher.set_job(&new);
    old_promise.report('b').unwrap();
    new_promise.report('d').unwrap();
    new_promise.finish();
    assert_eq!(results.try_iter().collect::<String>(), "acd");

    // The end of a job is not the end of its watcher.
    let (last_promise, last) = Promise::new();
    watcher.set_job(&last);
    last_promise.report('e').unwrap();
    assert_eq!(results.try_recv(), Ok('e'));
}

#[test]
fn a_status_watcher_leaves_results_alone_and_moves_between_types() {
    let ((promise, job), census) = (Promise::new(), Census::new());
    let (sender, events) = mpsc::channel();
    let watcher = job.watch_status(Inline, NEVER, move |event| sender.send(event).unwrap());
    job.set_pending_limit(1);
    promise.report(census.make(0)).unwrap();
    assert!(promise.report_timeout(census.make(1), Duration::ZERO).is_err());
    drop(job);
    assert_eq!(census.alive(), 0);
    promise.finish();
    watcher.set_job(&Promise::<u8>::new().1);
    assert_eq!(
        so_far(&events),
        [Started, Finished(Ok(())), Started, Finished(Err(Fault::Abandoned))]
    );
}

#[test]
fn a_result_is_pending_until_the_handler_has_heard_of_it() {
    let ((promise, job), manual) = (Promise::new(), Manual::new());
    let _watching = watch(&job, manual.clone(), NEVER);
    job.set_pending_limit(1);
    promise.report(0).unwrap();
    assert_eq!(promise.report_timeout(1, Duration::ZERO), Err(1));
    manual.run_all();
    assert_eq!(promise.report_timeout(1, Duration::ZERO), Ok(Ok(())));
}

#[test]
fn a_handler_can_panic_and_can_drop_its_own_watcher() {
    let ((promise, job), manual) = (Promise::new(), Manual::new());
    let (own, (sender, events)) = (Arc::new(Mutex::new(None)), mpsc::channel());
    let slot = Arc::clone(&own);
    *own.lock().unwrap() = Some(job.watch(manual.clone(), NEVER, move |_, event| {
        sender.send(event.clone()).unwrap();
        assert_ne!(event, Started, "in a handler");
        slot.lock().unwrap().take();
    }));
    (0..3).for_each(|n| promise.report(n).unwrap());
    manual.run_all();
    assert_eq!(so_far(&events), [Started, ResultReady(0)]);
    assert_eq!(events.try_recv(), Err(mpsc::TryRecvError::Disconnected));
}

#[test]
fn an_executor_that_drops_the_work_frees_the_handler_and_spares_the_job() {
    let (promise, job) = Promise::new();
    let (_watcher, events) = watch(&job, executor::from_fn(drop), NEVER);
    promise.report(7).unwrap();
    assert_eq!(events.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    assert_eq!(job.take(0), Ok(7));
}

#[test]
fn a_watcher_can_run_on_the_pool_of_its_job() {
    watchdog(|| {
        let pool = ThreadPool::builder().max_threads(1).queue_limit(0).build();
        let job = pool.spawn_with_promise(|promise| {
            promise.set_pending_limit(1);
            (0..100).try_for_each(|n| promise.report(n))
        });
        let (watcher, events) = watch(&job, pool.clone(), NEVER);
        watcher.detach();
        assert_eq!(events.iter().count(), 102);
    });
}

/// Has a thread, a future and an early and a late watcher wait, then calls `fail`.
fn assert_all_get(fault: Fault, job: &Job<u8>, fail: impl FnOnce()) {
    let (poller, early) = (Poller::new(), follow(job));
    let mut wait = job.clone().wait_async();
    assert!(poller.poll(&mut wait).is_pending());
    thread::scope(|scope| {
        let blocked = scope.spawn(|| job.take(0));
        fail();
        assert_eq!(blocked.join().unwrap(), Err(fault.clone()));
    });
    eventually(|| poller.wakes() > 0);
    assert_eq!(poller.ready(&mut wait), Err(fault.clone()));
    for events in [early, follow(job)] {
        assert_eq!(events.iter().collect::<Vec<_>>(), [Started, Finished(Err(fault.clone()))]);
    }
}

#[test]
fn a_panic_or_a_dropped_promise_reaches_everyone_as_one_error() {
    watchdog(|| {
        let (pool, blocker) = blocked_pool();
        let job = pool.spawn_with_promise(|_| panic!("in the work"));
        assert_all_get(Fault::Panicked("in the work".to_owned()), &job, || drop(blocker));

        let (promise, job) = Promise::new();
        assert_all_get(Fault::Abandoned, &job, || drop(promise));

        let (promise, job) = Promise::new();
        let producer = move || {
            let _promise = promise;
            panic!("on a thread of its own");
        };
        let fault = Fault::Panicked("its guard was dropped during unwinding".to_owned());
        assert_all_get(fault, &job, || assert!(thread::spawn(producer).join().is_err()));
    });
}

#[test]
fn watchers_from_before_during_and_after_a_stop_agree() {
    #[derive(Clone, Copy, PartialEq)]
    enum Moment {
        Queued,
        Running,
        Ending,
    }
    let stop = |moment| {
        let ((pool, blocker), gate) = (blocked_pool(), Gate::new());
        let same_gate = gate.clone();
        let job = pool.spawn(move || same_gate.wait());
        let (watcher, before) = watch(&job, NewThread::new(), NEVER);
        watcher.detach();
        let mut expected = vec![];
        if moment != Moment::Queued {
            drop(blocker);
            assert_eq!(before.recv(), Ok(Started));
            expected.push(Started);
        }
        if moment == Moment::Ending {
            gate.open();
        }
        let (during, was_in_time) = thread::scope(|scope| {
            let during = scope.spawn(|| follow(&job));
            let was_in_time = job.request_stop();
            (during.join().unwrap(), was_in_time)
        });
        gate.open();
        assert!(was_in_time || moment == Moment::Ending);
        let outcome = if was_in_time { Err(Fault::Stopped) } else { Ok(()) };
        assert_eq!(job.wait_for_done(), outcome);

        let ending = [if was_in_time { Stopping } else { ResultReady(0) }, Finished(outcome)];
        assert_eq!(before.iter().collect::<Vec<_>>(), ending);
        expected.extend(ending);
        for events in [during, follow(&job)] {
            assert_eq!(events.iter().collect::<Vec<_>>(), expected);
        }
    };
    watchdog(move || {
        for _ in 0..40 {
            [Moment::Queued, Moment::Running, Moment::Ending].into_iter().for_each(stop);
        }
    });
}
