//! Every run ends in one outcome, and the newest request wins.

use std::future::pending;
use std::sync::{Arc, Barrier};
use std::thread;

use tercet::policy::Record;
use tercet::{
    AlreadyRunning, AsyncValue, Error, Executor, Fault, Inline, NewThread, Progress, executor,
};

use crate::progress;
use crate::support::{Census, Gate, IMPOSSIBLE_STACK, Manual, Poller, panic_message, watchdog};

fn fault_of<T>(value: &AsyncValue<T>) -> Fault {
    value.wait().error().and_then(Error::fault).expect("a fault").clone()
}

#[test]
fn of_racing_starts_exactly_one_wins() {
    for _ in 0..100 {
        let (value, barrier) = (AsyncValue::new(0), Barrier::new(4));
        let start = || {
            barrier.wait();
            value.start(progress())
        };
        let outcomes = thread::scope(|scope| {
            [(); 4].map(|()| scope.spawn(start)).map(|racer| racer.join().unwrap())
        });
        assert_eq!(outcomes.iter().filter(|outcome| outcome.is_ok()).count(), 1);
    }
}

#[test]
fn every_kind_of_executor_runs_work() {
    watchdog(|| {
        let executors: [Box<dyn Executor>; 5] = [
            Box::new(Inline),
            Box::new(NewThread::default()),
            Box::new(executor::from_fn(|work| work())),
            Box::new(&Inline),
            Box::new(Arc::new(Inline)),
        ];
        let value = AsyncValue::new(0);
        for (n, executor) in executors.iter().enumerate() {
            value.run_on(executor, progress(), move |_| Ok(n)).unwrap();
            assert_eq!(value.wait().value(), Some(&n));
        }
        value.run(progress(), |_| Ok(9)).unwrap();
        assert_eq!(value.wait().value(), Some(&9));
    });
}

#[test]
fn new_threads_take_their_options() {
    let name = AsyncValue::new(None);
    let executor = NewThread::new().thread_name("load\0er").stack_size(1 << 20);
    name.run_on(&executor, progress(), |_| Ok(thread::current().name().map(String::from))).unwrap();
    assert_eq!(name.wait().value().unwrap().as_deref(), Some("loader"));
}

#[test]
fn work_that_cannot_run_ends_in_a_fault() {
    watchdog(|| {
        let value = AsyncValue::new(0);
        value.run_on(&executor::from_fn(drop), progress(), |_| Ok(1)).unwrap();
        assert_eq!(fault_of(&value), Fault::Abandoned);

        value
            .run_on(&NewThread::new().stack_size(IMPOSSIBLE_STACK), progress(), |_| Ok(1))
            .unwrap();
        assert_eq!(fault_of(&value), Fault::Abandoned);

        value.run_on(&Inline, progress(), |_| panic!("at {}", line!() > 0)).unwrap();
        assert_eq!(fault_of(&value), Fault::Panicked("at true".into()));
    });
}

#[test]
fn a_guard_dropped_by_a_panic_says_so_unless_a_result_is_staged() {
    let value = AsyncValue::new(0);
    for staged in [false, true] {
        panic_message(|| {
            let mut completion = value.start(progress()).unwrap();
            staged.then(|| completion.stage(Ok(5)));
            panic!("in the middle");
        });
        assert_eq!(value.read().value(), staged.then_some(&5));
        assert!(staged || matches!(fault_of(&value), Fault::Panicked(_)));
    }
}

#[test]
fn a_second_run_is_refused_and_a_rerun_supersedes() {
    let (value, executor) = (AsyncValue::new(0), Manual::new());
    let first = progress();
    value.run_on(&executor, first.clone(), |_| Ok(1)).unwrap();
    assert_eq!(value.run_on(&executor, progress(), |_| Ok(2)), Err(AlreadyRunning));
    value.rerun_on(&Inline, progress(), |_| Ok(3));
    assert!(first.is_stop_requested() && first.is_rerun_requested());
    assert_eq!(executor.run_all(), 1);
    assert_eq!(value.read().value(), Some(&3));

    value.rerun(progress(), |_| Ok(4));
    assert_eq!(value.wait().value(), Some(&4));
}

#[test]
fn a_write_stops_the_run_for_good() {
    let (value, completion) = AsyncValue::pending(progress());
    value.set_value(1);
    assert!(
        completion.progress().is_stop_requested() && !completion.progress().is_rerun_requested()
    );
    assert!(!completion.complete(Ok(2)));
    assert_eq!(value.read().value(), Some(&1));
}

#[test]
fn a_restart_with_the_same_progress_does_not_stop_itself() {
    let (value, first) = AsyncValue::pending(progress());
    let second = value.restart(first.progress().clone());
    assert!(!second.progress().is_stop_requested());
    assert!(!first.complete(Ok(1)) && second.complete(Ok(2)));
}

#[test]
fn stop_and_wait_ends_a_running_worker() {
    watchdog(|| {
        let (value, running) = (AsyncValue::new(0), Gate::new());
        let gate = running.clone();
        let work = move |progress: &Progress| {
            gate.open();
            Ok(progress.block_on(pending())?)
        };
        value.run_on(&NewThread::new(), progress(), work).unwrap();
        running.wait();
        assert_eq!(value.stop_and_wait().error().unwrap().fault(), Some(&Fault::Stopped));
    });
}

#[test]
fn a_stop_drops_a_future_before_the_run_ends() {
    let (value, census, poller) = (AsyncValue::new(0), Census::new(), Poller::new());
    let held = census.make(0);
    let work = async move |_: &Progress| {
        let _held = held;
        pending().await
    };
    let mut run = Box::pin(value.run_future(progress(), work).unwrap());
    assert!(poller.poll(&mut run).is_pending());

    let (sender, alive) = std::sync::mpsc::channel();
    let _listener = value.subscribe(move |_| sender.send(census.alive()).unwrap());
    assert!(value.request_stop());
    assert_eq!(poller.wakes(), 1);
    poller.ready(&mut run);
    assert!(alive.try_iter().eq([1, 0]));
    assert_eq!(fault_of(&value), Fault::Stopped);
}

#[test]
fn a_future_that_panics_or_is_dropped_ends_in_a_fault() {
    let value = AsyncValue::new(0);
    futures_lite::future::block_on(
        value.run_future(progress(), async |_| panic!("async")).unwrap(),
    );
    assert_eq!(fault_of(&value), Fault::Panicked("async".into()));

    let unpolled = value.run_future(progress(), async |_| Ok(1)).unwrap();
    assert!(value.run_future(progress(), async |_| Ok(2)).is_err());
    drop(unpolled);
    assert_eq!(fault_of(&value), Fault::Abandoned);
}

#[test]
fn start_if_needs_its_condition_and_no_run() {
    let record = Record::new();
    let value = AsyncValue::builder().policy(record.clone()).value(1);
    assert!(value.start_if(progress(), |state| state.value() == Some(&2)).is_none());
    assert_eq!(panic_message(|| value.start_if(progress(), |_| panic!("asked"))), "asked");
    assert_eq!(value.read().version(), 0);

    let run = value.start_if(progress(), |state| state.value() == Some(&1)).unwrap();
    assert!(value.start_if(progress(), |_| true).is_none());
    assert!(run.complete(Ok(2)));
    assert_eq!(record.take(), []);
}

#[test]
fn start_if_asks_again_after_a_run_that_passed_meanwhile() {
    for (other, starts) in [(Ok(1), false), (Err(Error::from("again")), true)] {
        let (value, mut other, mut asked) = (AsyncValue::with_error("empty"), Some(other), vec![]);
        let run = value.start_if(progress(), |state| {
            asked.push(state.version());
            if let Some(result) = other.take() {
                value.start(progress()).unwrap().complete(result);
            }
            state.value().is_none()
        });
        assert_eq!((run.is_some(), asked), (starts, vec![0, 2]));
        assert!(run.is_none_or(|run| !run.progress().is_stop_requested()));
    }
}

#[test]
fn racing_callers_of_start_if_load_once() {
    for _ in 0..100 {
        let (value, line) = (AsyncValue::with_error("empty"), Barrier::new(4));
        let load = || {
            line.wait();
            let run = value.start_if(progress(), |state| state.value().is_none());
            run.map(|run| run.complete(Ok(1)))
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(load))));
        assert_eq!((value.read().value(), value.read().version()), (Some(&1), 2));
    }
}

#[test]
fn a_completion_hands_its_run_to_work_that_reports_no_violation() {
    let (record, executor) = (Record::new(), Manual::new());
    let (value, first) = AsyncValue::builder().policy(record.clone()).pending(progress());
    first.run_on(&executor, |_| Ok(1));
    let mut second = Box::pin(value.restart(progress()).run_future(async |_| pending().await));
    assert!(Poller::new().poll(&mut second).is_pending());
    let third = value.restart(progress()).run_future(async |_| Ok(3));

    Poller::new().ready(&mut second);
    assert_eq!(executor.run_all(), 1);
    assert!(value.read().is_in_progress());
    futures_lite::future::block_on(third);
    assert_eq!(value.read().value(), Some(&3));
    assert_eq!(record.take(), []);
}

#[test]
fn set_result_writes_either_side_and_supersedes() {
    let (value, run) = AsyncValue::pending(progress());
    value.set_result(Ok(1));
    assert!(run.is_superseded() && run.progress().is_stop_requested());
    value.set_result(Err(Fault::Abandoned.into()));
    assert_eq!((fault_of(&value), value.read().last_value()), (Fault::Abandoned, Some(&1)));
}

#[test]
fn a_run_that_completes_is_not_asked_to_stop() {
    let (_value, completion) = AsyncValue::pending(progress());
    let progress = completion.progress().clone();
    completion.complete(Ok(1));
    assert!(!progress.is_stop_requested());
}
