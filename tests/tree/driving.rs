//! The ways to drive a tree, its events, and its clocks.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use tercet::tree::{
    Event, Failure, Group, Item, Outcome, Recipe, Run, Storage, Tree, VirtualClock, check, future,
    inline, nested, timer,
};
use tercet::{AsyncValue, Fault, Inline, NewThread, Progress};

use crate::journal::{Journal, ms};
use crate::support::{Manual, PATIENCE, Poller, panic_message, watchdog};

#[test]
fn shared_recipes_and_their_trees_cross_threads() {
    fn shared<T: Send + Sync>() {}
    fn sent<T: Send + Unpin + 'static>() {}
    shared::<(Recipe, Group, Failure, VirtualClock, Storage<Rc<u8>>)>();
    sent::<(Tree, Run<String>)>();
}

#[test]
fn events_come_in_order() {
    let (log, clock) = (Journal::default(), VirtualClock::new());
    let root = Group::new().children([log.ok("a", 1), log.failing("b", 1), log.ok("c", 1)]);
    let (sender, events) = std::sync::mpsc::channel();
    let tree = Tree::new(root).clock(&clock).on_event(move |event| sender.send(event).unwrap());
    clock.block_on(tree).unwrap_err();
    let progress = |done| Event::Progress { done, total: 3 };
    let expected = [
        Event::Started,
        progress(0),
        Event::AsyncCount(1),
        progress(1),
        Event::AsyncCount(2),
        progress(2),
        progress(3),
        Event::Done(Outcome::Error),
    ];
    assert_eq!(Vec::from_iter(events), expected);
}

#[test]
fn a_tree_runs_on_tokio_and_its_tasks_can_use_the_runtime() {
    let sleep = future(|_| async {
        tokio::time::sleep(ms(1)).await;
        tokio::task::yield_now().await;
        Ok(())
    });
    let tree = Tree::new(Group::new().repeat(500).parallel().child(sleep.and(timer(ms(1)))));
    watchdog(|| {
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_time().build().unwrap();
        runtime.block_on(runtime.spawn(tree.run_async())).unwrap().unwrap();
    });
}

#[test]
fn real_timers_fire_by_deadline_and_then_by_start() {
    let log = Journal::default();
    let root = Group::new().parallel().children([log.ok("a", 2), log.ok("b", 2), log.ok("c", 3)]);
    watchdog(|| Tree::new(root).run()).unwrap();
    assert_eq!(log.take(), "a, b, c, a Success, b Success, c Success");
}

#[test]
fn a_timed_wait_leaves_the_tree_running() {
    let clock = VirtualClock::new();
    let mut run = Tree::new(timer(ms(10))).clock(&clock).run_async();
    assert!(run.wait_timeout(ms(1)).is_none());
    clock.advance(ms(9));
    assert!(run.wait_timeout(Duration::ZERO).is_none());
    clock.advance(ms(1));
    run.wait_timeout(Duration::MAX).unwrap().unwrap();
    assert!(panic_message(|| run.wait()).contains("already returned"));
}

#[test]
fn a_dropped_tree_keeps_no_waker() {
    for clock in [None, Some(VirtualClock::new())] {
        let (tree, poller) = (Tree::new(timer(ms(3_600_000))), Poller::new());
        let progress = tree.progress().clone();
        let mut run = clock.iter().fold(tree, Tree::clock).run_async();
        assert!(poller.poll(&mut run).is_pending());
        drop(run);
        assert_eq!((poller.wakers_held(), progress.steps()), (0, (0, 1)));
    }
}

#[test]
fn a_scopes_sleep_follows_the_virtual_clock() {
    let nap = future(|scope| {
        let sleep = scope.sleep(ms(3_600_000));
        async { Ok(sleep.await?) }
    });
    watchdog(|| {
        let clock = VirtualClock::new();
        clock.block_on(Tree::new(Group::new().repeat(2).child(nap)).clock(&clock)).unwrap();
        assert_eq!(clock.now(), ms(7_200_000));
    });
}

#[test]
fn a_virtual_clock_also_drives_a_tree_on_another_thread() {
    watchdog(|| {
        let clock = VirtualClock::new();
        let tree = Tree::new(Group::new().repeat(3).child(timer(ms(1000)))).clock(&clock);
        let value = tree.run_on(NewThread::new());
        assert!(clock.block_on(value.wait_async()).value().is_some());
        assert_eq!(clock.now(), ms(3000));
    });
}

#[test]
fn a_value_shows_the_progress_and_its_stop_cancels_the_tree() {
    let (log, clock, executor) = (Journal::default(), VirtualClock::new(), Manual::new());
    let root = log.group("root").children([log.ok("a", 1), log.ok("b", 1)]);
    let value = Tree::new(root).clock(&clock).run_on(executor.clone());
    executor.run_all();
    clock.advance(ms(1));
    executor.run_all();
    assert_eq!(value.read().progress().unwrap().fraction(), Some(0.5));
    value.request_stop();
    executor.run_all();
    assert_eq!(value.read().error().unwrap().fault(), Some(&Fault::Stopped));
    assert_eq!(log.take(), "a, a Success, b, b Cancel, root Cancel");
}

#[test]
fn a_value_holds_the_output_or_the_failure() {
    let answer = Storage::new();
    let root = Group::new().storage_with(answer, |_| 42);
    let value = Tree::new(root.clone()).returning(answer).run_on(Inline);
    assert_eq!(value.read().value(), Some(&42));

    let failed = Tree::new(root.child(check(|_| false).named("test"))).run_on(Inline).wait();
    assert!(failed.error().unwrap().downcast_ref::<Failure>().unwrap().path().eq(["test"]));
}

#[test]
fn a_tree_that_its_executor_drops_ends_its_value() {
    let executor = Manual::new();
    let value = Tree::new(timer(ms(1))).run_on(executor.clone());
    drop(executor.take());
    assert_eq!(value.read().error().unwrap().fault(), Some(&Fault::Abandoned));
}

#[test]
fn a_superseded_tree_is_cancelled_and_writes_nothing() {
    let (log, poller) = (Journal::default(), Poller::new());
    let (value, completion) = AsyncValue::pending(Progress::new("first"));
    let mut first = Box::pin(Tree::new(log.ok("task", 3_600_000)).run_into(completion));
    assert!(poller.poll(&mut first).is_pending());
    let _second = value.restart(Progress::new("second"));
    poller.ready(&mut first);
    assert_eq!(log.take(), "task, task Cancel");
    assert_eq!(value.read().progress().unwrap().message(), "second");
}

#[test]
fn nothing_in_a_local_tree_need_be_send() {
    let (log, key) = (Rc::new(RefCell::new(Vec::new())), Storage::<Rc<u8>>::new());
    let note = |line| {
        let log = Rc::clone(&log);
        move || log.borrow_mut().push(line)
    };
    let (setup, task, inner, read) = (note("setup"), note("task"), note("nested"), note("read"));
    let holding = future(move |scope| {
        let held = Rc::clone(&scope.get(key));
        async move {
            futures_lite::future::yield_now().await;
            Ok(held)
        }
    });
    let root = Group::local()
        .storage(key)
        .on_setup(move |_| setup())
        .child(holding.on_output(move |_, _| task()).timeout(Duration::MAX))
        .child(Group::new().child(check(|_| true)))
        .child(nested(move |_| {
            inner();
            inline(|_| Ok(()))
        }));
    Tree::local(root).on_storage_done(key, move |_| read()).run().unwrap();
    assert_eq!(*log.borrow(), ["setup", "task", "nested", "read"]);
}

#[test]
fn a_tree_can_be_one_part_of_a_larger_run() {
    let progress = Progress::default();
    let (sender, seen) = std::sync::mpsc::channel();
    let _subscription = progress.observe(ms(0), move |progress| _ = sender.send(progress.steps()));
    let part = || Tree::new(Group::new().repeat(3).child(inline(|_| ()))).reporting_to(&progress);
    let hears = |steps| while seen.recv_timeout(PATIENCE).unwrap() != steps {};

    part().run().unwrap();
    hears((3, 3));
    for later in [(1, 9), (2, 9)] {
        progress.set_steps(later.0, later.1);
        hears(later);
    }
    progress.request_stop();
    assert!(part().run().unwrap_err().is_cancelled());
}
