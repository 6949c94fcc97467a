//! Feature `tracing`: work runs in the span that submitted it.

#[path = "../support/mod.rs"]
mod support;

mod spans;

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::mpsc;
use std::time::Duration;

use futures_lite::future::{block_on, yield_now};
use spans::{current, in_a_span};
use support::{Manual, watchdog};
use tercet::tree::{Item, Tree, call, future, inline, timer};
use tercet::{
    AsyncValue, Executor, Inline, NewThread, Progress, Promise, Runnable, ThreadPool, VirtualClock,
    Work,
};

const SECOND: Duration = Duration::from_secs(1);

#[test]
fn every_way_into_a_pool_carries_the_span_and_leaves_none_behind() {
    let ways: [fn(&ThreadPool, Work); 10] = [
        |pool, work| pool.start(work),
        |pool, work| assert!(pool.try_start(work).is_ok()),
        |pool, work| assert!(pool.start_timeout(work, Duration::MAX).is_ok()),
        |pool, work| assert!(block_on(pool.start_async(work)).is_ok()),
        |pool, work| _ = pool.enqueue(work),
        |pool, work| pool.execute(work),
        |pool, work| pool.with_priority(1).start(work),
        |pool, work| pool.with_priority(1).execute(work),
        |pool, work| pool.spawn(work).wait().unwrap(),
        |_, work| NewThread::new().execute(work),
    ];
    watchdog(move || {
        let pool = ThreadPool::new(1);
        for (index, way) in ways.into_iter().enumerate() {
            let (sender, seen) = mpsc::channel();
            let (span, ()) = in_a_span(|| way(&pool, Box::new(move || _ = sender.send(current()))));
            assert_eq!(seen.recv().unwrap(), span, "way {index}");
            assert_eq!(pool.spawn(current).wait(), Ok(None));
            pool.wait_for_done();
        }
        let (span, job) =
            in_a_span(|| pool.spawn_with_promise(|promise| promise.report(current())));
        assert_eq!(job.wait(), Ok(span));
    });
}

#[test]
fn scoped_mapped_and_chained_work_carries_the_span() {
    watchdog(|| {
        let pool = ThreadPool::new(2);
        let (span, seen) = in_a_span(|| pool.scope(|scope| scope.spawn(current).wait()));
        assert_eq!(seen, Ok(span));

        let (span, job) = in_a_span(|| pool.map(0..100, |_| current()));
        assert_eq!(job.results().filter(|seen| seen.as_ref() == Ok(&span)).count(), 100);

        let (promise, first) = Promise::new();
        let (span, second) = in_a_span(|| first.then(pool.clone(), |()| current()));
        in_a_span(|| {
            promise.report(()).unwrap();
            promise.finish();
        });
        assert_eq!(second.wait(), Ok(span));
    });
}

#[test]
fn a_run_carries_the_span_to_any_executor_or_runtime() {
    let (value, executor) = (AsyncValue::new(None), Manual::new());
    let (span, ()) =
        in_a_span(|| value.rerun_on(&executor, Progress::default(), |_| Ok(current())));
    executor.run_all();
    assert_eq!(value.read().value(), Some(&span));

    let work = async |_: &Progress| {
        yield_now().await;
        Ok(current())
    };
    let (span, run) = in_a_span(|| value.run_future(Progress::default(), work).unwrap());
    block_on(run);
    assert_eq!(value.read().value(), Some(&span));
}

#[test]
fn a_pass_and_its_retries_run_in_the_span_of_the_newest_request() {
    let (clock, (sender, seen)) = (VirtualClock::new(), mpsc::channel());
    let builder = Runnable::builder(AsyncValue::new(())).debounce(SECOND).retry(1, SECOND);
    let runnable = builder.clock(&clock).executor(Inline).build(Progress::default, move |_| {
        sender.send(current()).unwrap();
        Err("busy".into())
    });
    let [_, newest] = [(); 2].map(|()| in_a_span(|| runnable.run()).0);
    in_a_span(|| clock.block_on(runnable.value()));
    assert!(seen.try_iter().eq([newest.clone(), newest]));
}

#[test]
fn an_async_pass_runs_in_the_span_of_its_request() {
    let (runnable, passes) =
        Runnable::builder(AsyncValue::new(None)).build_async(Progress::default, async |_| {
            yield_now().await;
            Ok(current())
        });
    let (span, ()) = in_a_span(|| runnable.run());
    let value = runnable.value().clone();
    drop(runnable);
    block_on(passes);
    assert_eq!(value.read().value(), Some(&span));
}

#[test]
fn a_trees_handlers_and_tasks_run_in_the_span_that_started_it() {
    let (clock, executor, (sender, seen)) = (VirtualClock::new(), Manual::new(), mpsc::channel());
    let note = move || sender.send(current()).unwrap();
    let (in_step, in_call, in_future) = (note.clone(), note.clone(), note);
    let work = call(executor.clone(), move |_| {
        in_call();
        Ok(())
    });
    let awaited = future(move |_| {
        in_future();
        async { Ok(()) }
    });
    let tree = Tree::new(timer(SECOND).and(inline(move |_| in_step())).and(work).and(awaited));
    let (span, value) = in_a_span(|| tree.clock(&clock).run_on(executor.clone()));
    executor.run_all();
    in_a_span(|| clock.advance(SECOND));
    executor.run_all();
    assert!(value.read().value().is_some());
    assert_eq!(Vec::from_iter(seen.try_iter()), vec![span; 3]);
}

#[test]
fn the_feature_takes_no_auto_trait_away() {
    fn robust<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    robust::<(Runnable<u8>, ThreadPool, AsyncValue<u8>, tercet::Job<u8>)>();
}
