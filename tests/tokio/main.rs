//! Feature `tokio`: a handle as an executor, and the cooperative budget.

#[path = "../support/mod.rs"]
mod support;

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use futures_lite::StreamExt;
use support::watchdog;
use tercet::tree::{Group, Item, Tree, call, future, inline, timer};
use tercet::{
    AsyncValue, Fault, Inline, Progress, Promise, Runnable, Semaphore, ThreadPool, VirtualClock,
};
use tokio::runtime::{Builder, Runtime};
use tokio::task::coop;

/// Several times a task's budget.
const MANY: usize = 1000;

fn one_thread() -> Runtime {
    Builder::new_current_thread().enable_time().build().unwrap()
}

#[test]
fn a_handle_runs_runs_passes_and_trees_on_blocking_threads() {
    watchdog(|| {
        let runtime = one_thread();
        let (handle, home) = (runtime.handle(), thread::current().id());
        let work = move |_: &Progress| {
            Ok(tokio::runtime::Handle::try_current().is_ok() && thread::current().id() != home)
        };
        let value = AsyncValue::new(false);
        value.run_on(handle, Progress::default(), work).unwrap();
        assert_eq!(value.wait().value(), Some(&true));

        let brief = Duration::from_millis(1);
        let builder = Runnable::builder(AsyncValue::new(false)).executor(handle.clone());
        let runnable = builder.debounce(brief).build(Progress::default, work);
        runnable.run();
        assert_eq!(runnable.value().wait().value(), Some(&true));

        let step = call(handle.clone(), work).on_output(|_, is_there| assert!(is_there));
        assert!(Tree::new(timer(brief).and(step)).run_on(handle.clone()).wait().value().is_some());
    });
}

#[test]
fn a_runtime_that_has_shut_down_abandons_the_run() {
    let handle = one_thread().handle().clone();
    let value = AsyncValue::new(0);
    value.run_on(&handle, Progress::default(), |_| Ok(1)).unwrap();
    assert_eq!(watchdog(move || value.wait()).error().unwrap().fault(), Some(&Fault::Abandoned));
}

#[test]
fn a_loop_of_ready_waits_starves_no_timeout() {
    watchdog(|| {
        let semaphore = Semaphore::new(1);
        let spin = async {
            loop {
                drop(semaphore.acquire_async(1).await);
            }
        };
        let timed = async { tokio::time::timeout(Duration::from_millis(5), spin).await };
        assert!(one_thread().block_on(timed).is_err());
    });
}

/// Whether a task that awaits `ready_wait` many times ever yields.
fn yields(mut ready_wait: impl AsyncFnMut()) -> bool {
    let mut many = pin!(async {
        for _ in 0..MANY {
            ready_wait().await;
        }
    });
    let mut polls = 0;
    one_thread().block_on(poll_fn(|context| {
        polls += 1;
        many.as_mut().poll(context)
    }));
    polls > 1
}

#[test]
fn every_wait_spends_the_budget() {
    let (semaphore, value, clock) = (Semaphore::new(1), AsyncValue::new(0), VirtualClock::new());
    let (running, stopped, idle) = (Progress::default(), Progress::default(), ThreadPool::new(1));
    stopped.request_stop();
    value.set_value(1);
    let (promise, _results) = Promise::new();
    let job = ThreadPool::global().spawn(|| 0);
    job.wait_for_done().unwrap();
    let (pool, mut reader) = (ThreadPool::new(1), value.reader());
    let done = ThreadPool::global().spawn(|| 0);
    done.wait_for_done().unwrap();

    assert!(!yields(async || ()));
    let waits = [
        ("acquire", yields(async || drop(semaphore.acquire_async(1).await))),
        ("or_closed", yields(async || drop(semaphore.acquire_async(1).or_closed().await))),
        ("checkpoint", yields(async || drop(running.checkpoint_async().await))),
        ("stopped", yields(async || stopped.stopped().await)),
        ("ticks", yields(async || drop(running.changes(Duration::ZERO).next().await))),
        ("sleep", yields(async || drop(clock.sleep(Duration::ZERO).await))),
        ("tree", yields(async || drop(Tree::new(inline(|_| ())).await))),
        ("value", yields(async || drop(value.wait_async().await))),
        ("wait_for", yields(async || drop(value.wait_for_async(|_| true).await))),
        ("wait_changed", yields(async || drop(value.wait_changed_async(0).await))),
        ("changes", yields(async || drop(value.changes().next().await))),
        (
            "reader",
            yields(async || {
                value.set_value(1);
                drop(reader.changed_async().await)
            }),
        ),
        ("results", yields(async || drop(done.clone().stream().next().await))),
        ("job", yields(async || drop(job.wait_for_done_async().await))),
        ("get", yields(async || drop(job.get_async(0).await))),
        ("report", yields(async || promise.report_async(0).await.unwrap())),
        ("start", yields(async || assert!(pool.start_async(|| ()).await.is_ok()))),
        ("wait_for_done", yields(async || idle.wait_for_done_async().await)),
    ];
    let greedy = Vec::from_iter(waits.iter().filter(|(_, yields)| !yields));
    assert!(greedy.is_empty(), "{greedy:?}");
}

#[test]
fn a_trees_task_that_loops_on_ready_waits_starves_no_timeout() {
    let spin = future(|_| async {
        let semaphore = Semaphore::new(1);
        while semaphore.acquire_async(1).or_closed().await.is_ok() {}
        Ok(())
    });
    let tree = Tree::new(spin.timeout(Duration::from_millis(5)));
    assert!(watchdog(|| one_thread().block_on(tree.run_async())).unwrap_err().is_timeout());
}

/// Runs `blocking` inside a task that has no budget left.
fn without_budget(blocking: impl FnOnce() + Send + 'static) {
    let task = async {
        while coop::has_budget_remaining() {
            coop::consume_budget().await;
        }
        blocking();
    };
    watchdog(|| {
        let runtime = one_thread();
        runtime.block_on(runtime.spawn(task)).unwrap();
    });
}

#[test]
fn a_blocking_wait_in_a_task_ignores_the_budget() {
    without_budget(|| {
        let (progress, semaphore) = (Progress::default(), Semaphore::new(1));
        let mut polls = 0;
        for _ in 0..MANY {
            let mut acquire = pin!(semaphore.acquire_async(1));
            let counted = poll_fn(|context| {
                polls += 1;
                acquire.as_mut().poll(context)
            });
            drop(progress.block_on(counted).unwrap());
            assert_eq!(progress.checkpoint_timeout(Duration::ZERO), Some(Ok(())));
        }
        assert_eq!(polls, MANY);

        let value = AsyncValue::new(0);
        value.run(Progress::default(), |_| Ok(1)).unwrap();
        assert_eq!(value.wait().value(), Some(&1));
        assert_eq!(ThreadPool::global().spawn(|| 2).wait(), Ok(2));
        assert!(Tree::new(inline(|_| ())).run_async().wait_timeout(Duration::ZERO).is_some());
        let clock = VirtualClock::new();
        clock.block_on(clock.sleep(Duration::from_secs(1))).unwrap();
    });
}

#[test]
fn inline_work_in_a_task_ignores_the_budget() {
    without_budget(|| {
        let steps = Arc::new(AtomicUsize::new(0));
        let counted = Arc::clone(&steps);
        let step = future(move |_| {
            counted.fetch_add(1, SeqCst);
            async {
                coop::consume_budget().await;
                Ok(())
            }
        });
        let stuck = future(|_| pending::<Result<(), _>>());
        let value = Tree::new(Group::new().repeat(MANY).child(step).and(stuck)).run_on(Inline);
        assert_eq!(steps.load(SeqCst), MANY);
        assert!(value.request_stop() && value.read().error().is_some());
    });
}

#[test]
fn another_block_on_in_a_task_still_ends() {
    without_budget(|| {
        let semaphore = Semaphore::new(MANY);
        (0..MANY).for_each(|_| futures_lite::future::block_on(semaphore.acquire_async(1)).forget());
        assert_eq!(semaphore.available(), 0);
    });
}
