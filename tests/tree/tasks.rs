//! Closures, futures, values, jobs and custom tasks.

use std::task::{Context, Poll};
use std::time::Duration;

use tercet::tree::{
    Group, Item, Scope, Task, Tree, Verdict, call, future, task, wait_for_job, wait_for_value,
};
use tercet::{AsyncValue, Error, Fault, Inline, NewThread, Progress, Promise, ThreadPool};

use crate::journal::{Journal, error_of, ms, play};
use crate::support::{Census, Gate, Manual, OnDrop, Poller, eventually, watchdog};

#[test]
fn a_cancel_asks_a_closure_to_stop_without_waiting_and_drops_its_late_result() {
    let (census, [running, asked, release]) = (Census::new(), [(); 3].map(|()| Gate::new()));
    let shared = (census.clone(), running.clone(), asked.clone(), release.clone());
    let work = call(NewThread::new(), move |progress| {
        let (census, running, asked, release) = &shared;
        running.open();
        progress.sleep(Duration::MAX).unwrap_err();
        asked.open();
        release.wait();
        Ok(census.make(1))
    });
    let log = Journal::default();
    let mut run =
        Tree::new(log.step("work", work.on_output(|_, _| Err("late".into())))).run_async();
    assert!(Poller::new().poll(&mut run).is_pending());
    running.wait();
    run.progress().request_stop();
    assert!(run.wait().unwrap_err().is_cancelled());
    assert_eq!(log.take(), "work, work Cancel");
    asked.wait();
    release.open();
    eventually(|| census.dropped() == 1);
}

#[test]
fn a_closure_that_is_still_queued_when_its_tree_goes_never_runs() {
    let (executor, ran) = (Manual::new(), Gate::new());
    let opener = ran.clone();
    let work = call(executor.clone(), move |_| {
        opener.open();
        Ok(())
    });
    assert!(Poller::new().poll(&mut Tree::new(work).run_async()).is_pending());
    assert_eq!(executor.run_all(), 1);
    assert!(!ran.is_open());
}

#[test]
fn a_closure_that_its_executor_drops_fails() {
    let failure = play(call(tercet::executor::from_fn(drop), |_| Ok(()))).unwrap_err();
    assert_eq!(failure.error().fault(), Some(&Fault::Abandoned));
}

#[test]
fn closures_under_a_limit_really_run_at_once() {
    let meeting = std::sync::Barrier::new(3);
    let meet = call(NewThread::new(), move |_| Ok(meeting.wait()));
    watchdog(|| Tree::new(Group::new().repeat(9).limit(3).child(meet)).run()).unwrap();
}

#[test]
fn a_cancelled_future_is_dropped_before_its_done_handler() {
    let log = Journal::default();
    let noted = log.clone();
    let stuck = future(move |_| {
        let noted = noted.clone();
        async move {
            let _guard = OnDrop(|| noted.note("dropped"));
            std::future::pending::<Result<(), Error>>().await
        }
    });
    play(log.step("stuck", stuck).timeout(ms(1))).unwrap_err();
    assert_eq!(log.take(), "stuck, dropped, stuck Cancel");
}

#[test]
fn an_output_handler_can_reject_the_output() {
    let log = Journal::default();
    let step =
        future(|_| async { Ok(7) }).on_output(|_, number| Err(format!("{number} is odd").into()));
    assert_eq!(error_of(log.step("half", step)), "half: 7 is odd");
    assert_eq!(log.take(), "half, half Error");
}

#[test]
fn a_tree_waits_for_a_value_and_takes_its_error() {
    let (value, completion) = AsyncValue::pending(Progress::default());
    let (awaited, poller) = (value.clone(), Poller::new());
    let wait = wait_for_value(move |_| awaited.clone())
        .on_output(|_, snapshot| assert_eq!(snapshot.value(), Some(&5)))
        .into_recipe();
    assert!(play(wait.clone().timeout(ms(1))).unwrap_err().is_timeout());
    assert!(!completion.progress().is_stop_requested());

    let mut run = Tree::new(&wait).run_async();
    assert!(poller.poll(&mut run).is_pending());
    completion.complete(Ok(5));
    poller.ready(&mut run).unwrap();

    value.set_error("offline");
    assert_eq!(error_of(wait), "offline");
}

#[test]
fn a_tree_takes_a_jobs_result_or_its_fault() {
    let (pool, log) = (ThreadPool::new(1), Journal::default());
    let noted = log.clone();
    let halve = wait_for_job(move |scope| {
        let divisor = 2 - scope.index();
        pool.spawn(move || 8_usize.checked_div(divisor).expect("no divisor"))
    });
    let halve = halve.named("halve").on_output(move |_, result| noted.note(result));
    let failure = watchdog(|| Tree::new(Group::new().repeat(3).child(halve)).run()).unwrap_err();
    assert_eq!(log.take(), "4, 8");
    assert!(failure.path().eq(["halve"]));
    assert_eq!(failure.error().fault(), Some(&Fault::Panicked("no divisor".into())));
}

#[test]
fn a_cancel_or_a_drop_stops_a_job_without_waiting() {
    for is_cancelled in [true, false] {
        let (promise, job) = Promise::<u8>::new();
        let mut run = Tree::new(wait_for_job(move |_| job.clone())).run_async();
        assert!(Poller::new().poll(&mut run).is_pending());
        assert!(!promise.progress().is_stop_requested());
        if is_cancelled {
            run.progress().request_stop();
            assert!(run.wait().unwrap_err().is_cancelled());
        } else {
            drop(run);
        }
        assert!(promise.progress().is_stop_requested());
    }
}

#[test]
fn a_tree_on_a_pools_only_worker_can_wait_for_work_on_that_pool() {
    watchdog(|| {
        let pool = ThreadPool::new(1);
        let inner = pool.clone();
        let job = wait_for_job(move |_| inner.spawn(|| ()));
        let recipe = Group::new().child(call(pool.clone(), |_| Ok(()))).child(job).into_recipe();
        assert!(Tree::new(&recipe).run_on(pool.clone()).wait().value().is_some());
        pool.spawn(|| Tree::new(recipe).run()).wait().unwrap().unwrap();
    });
}

#[test]
fn observers_of_a_tree_and_of_its_closures_are_let_go() {
    let census = Census::new();
    let observe = {
        let census = census.clone();
        move |progress: &Progress| {
            let held = census.make(0);
            progress.observe(Duration::ZERO, move |_| _ = held.get()).detach();
        }
    };
    let step = |verdict: Verdict| {
        let observe = observe.clone();
        call(Inline, |_| Ok(())).on_setup(move |_, call| {
            observe(call.progress());
            verdict.clone()
        })
    };
    let tree = Tree::new(step(Verdict::Continue).and(step(Verdict::Success)));
    observe(tree.progress());
    tree.run().unwrap();
    eventually(|| census.dropped() == 3);
}

struct Probe {
    log: Journal,
    setting: u8,
}

impl Task for Probe {
    type Output = ();

    fn start(&mut self, _: &Scope<'_>) -> Result<(), Error> {
        self.log.note(format!("start {}", self.setting));
        Ok(())
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.log.note("poll");
        Poll::Pending
    }

    fn cancel(&mut self) {
        self.log.note("cancel");
        self.setting += 1;
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        self.log.note("drop");
    }
}

#[test]
fn a_custom_task_is_configured_started_cancelled_read_and_dropped() {
    let log = Journal::default();
    let shared = log.clone();
    let probe = task(move |_| Probe { log: shared.clone(), setting: 0 })
        .on_setup(|_, probe| probe.setting = 7)
        .on_done(|_, probe, outcome| probe.log.note(format!("{outcome:?} {}", probe.setting)))
        .into_recipe();
    play(probe.clone().timeout(ms(1))).unwrap_err();
    assert_eq!(log.take(), "start 7, poll, cancel, Cancel 8, drop");

    assert!(Poller::new().poll(&mut Tree::new(probe).run_async()).is_pending());
    assert_eq!(log.take(), "start 7, poll, cancel, drop");
}
