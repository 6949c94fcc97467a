//! Waking on the real clock: whatever one party does with its wake-up, the timers of others fire.

#[path = "../support/mod.rs"]
mod support;

use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::Duration;

use support::{Census, Gate, eventually, watchdog};
use tercet::tree::{Group, Item, Tree, inline, timer};
use tercet::{AsyncValue, Executor, Inline, Progress, Runnable, executor};

mod full_pool;

const BRIEF: Duration = Duration::from_millis(2);

/// Holds each thread that enters, until it is dropped.
#[derive(Default)]
struct Trap(Jaws);

#[derive(Clone, Default)]
struct Jaws {
    entered: Gate,
    released: Gate,
}

impl Jaws {
    fn enter(&self) {
        self.entered.open();
        self.released.wait();
    }
}

impl Trap {
    fn jaws(&self) -> Jaws {
        self.0.clone()
    }

    fn wait_for_catch(&self) {
        self.0.entered.wait();
    }
}

impl Drop for Trap {
    fn drop(&mut self) {
        self.0.released.open();
    }
}

/// Returns once a tree's timer, a debounce and an observer have each had their time.
fn other_timers_fire() {
    Tree::new(timer(BRIEF)).run().unwrap();

    let debounced = debounced(Inline, BRIEF, || ());
    debounced.run();
    assert_eq!(debounced.value().wait().value(), Some(&1));

    let (progress, (sender, seen)) = (Progress::default(), mpsc::channel());
    let _subscription = progress.observe(BRIEF, move |progress| _ = sender.send(progress.steps()));
    progress.set_steps(1, 1);
    assert!(seen.iter().any(|steps| steps == (1, 1)));
}

fn debounced(
    executor: impl Executor + Send + Sync + 'static,
    quiet: Duration,
    work: impl Fn() + Send + 'static,
) -> Runnable<u8> {
    let builder = Runnable::builder(AsyncValue::new(0)).executor(executor).debounce(quiet);
    builder.build(Progress::default, move |_| {
        work();
        Ok(1)
    })
}

/// Calls `action` unless this is the thread that called this function.
fn elsewhere(action: impl Fn() + Send + Sync) -> impl Fn() + Send + Sync {
    let home = thread::current().id();
    move || {
        if thread::current().id() != home {
            action();
        }
    }
}

/// Long enough that the thread which starts it is rarely the one that sees it end.
const DELAY: Duration = Duration::from_millis(30);

#[test]
fn observers_that_block_delay_no_timer() {
    watchdog(|| {
        let traps = [(); 40].map(|()| Trap::default());
        let progress = Progress::default();
        let _subscriptions = traps.each_ref().map(|trap| {
            let jaws = trap.jaws();
            let block = elsewhere(move || jaws.enter());
            progress.observe(BRIEF, move |_| block())
        });
        progress.advance(1);
        traps.iter().for_each(Trap::wait_for_catch);
        other_timers_fire();
        progress.request_stop();
    });
}

/// Repeats `start` until its delayed part is caught on a timer thread, and checks other timers then.
fn with_a_timer_thread_caught<K>(start: impl Fn(Box<dyn Fn() + Send + Sync>) -> K) {
    let trap = Trap::default();
    let mut kept = Vec::new();
    while !trap.0.entered.is_open() {
        let jaws = trap.jaws();
        kept.push(start(Box::new(elsewhere(move || jaws.enter()))));
        Tree::new(timer(2 * DELAY)).run().unwrap();
    }
    other_timers_fire();
}

#[test]
fn an_inline_pass_that_blocks_delays_no_timer() {
    watchdog(|| {
        with_a_timer_thread_caught(|block| {
            let runnable = debounced(Inline, DELAY, block);
            runnable.run();
            runnable
        });
    });
}

#[test]
fn an_inline_tree_that_blocks_delays_no_timer() {
    watchdog(|| {
        with_a_timer_thread_caught(|block| {
            Tree::new(timer(DELAY).and(inline(move |_| block()))).run_on(Inline)
        });
    });
}

#[test]
fn an_executor_that_blocks_delays_no_timer() {
    watchdog(|| {
        with_a_timer_thread_caught(|block| {
            Tree::new(timer(DELAY)).run_on(executor::from_fn(move |work| {
                block();
                work();
            }))
        });
    });
}

#[test]
fn a_listener_of_work_that_is_dropped_on_waking_delays_no_timer() {
    watchdog(|| {
        with_a_timer_thread_caught(|block| {
            let is_open = AtomicBool::new(true);
            let once = executor::from_fn(move |work| {
                if is_open.swap(false, SeqCst) {
                    work();
                }
            });
            let runnable = debounced(once, DELAY, || ());
            let subscription = runnable.value().subscribe(move |_| block());
            runnable.run();
            (runnable, subscription)
        });
    });
}

#[test]
fn a_waker_that_blocks_delays_no_timer() {
    struct Calls(Box<dyn Fn() + Send + Sync>);
    impl Wake for Calls {
        fn wake(self: Arc<Self>) {
            self.0();
        }
    }
    watchdog(|| {
        with_a_timer_thread_caught(|block| {
            let waker = Waker::from(Arc::new(Calls(block)));
            let mut run = Tree::new(timer(DELAY)).run_async();
            _ = Pin::new(&mut run).poll(&mut Context::from_waker(&waker));
            run
        });
    });
}

#[test]
fn an_observer_can_wait_for_a_timer() {
    watchdog(|| {
        let (progress, done) = (Progress::default(), Gate::new());
        let opener = done.clone();
        let wait = elsewhere(move || {
            other_timers_fire();
            opener.open();
        });
        let _subscription = progress.observe(BRIEF, move |_| wait());
        progress.advance(1);
        done.wait();
    });
}

#[test]
fn an_unthrottled_observer_of_steady_ticks_holds_nothing_and_ends_when_unsubscribed() {
    watchdog(|| {
        let (progress, census) = (Progress::default(), Census::new());
        let held = census.make(0);
        // It ticks itself, so there is a new change after every call.
        let subscription = progress.observe(Duration::ZERO, move |progress| {
            progress.advance(1 + held.get() as u64);
        });
        eventually(|| progress.steps().0 > 5);
        other_timers_fire();
        drop(subscription);
        let calls = progress.steps().0;
        eventually(|| census.alive() == 0);
        assert!(progress.steps().0 <= calls + 1);
    });
}

#[test]
fn many_timers_that_end_together_all_fire() {
    watchdog(|| {
        let recipe = Group::new().repeat(2).child(timer(DELAY)).into_recipe();
        let values = Vec::from_iter((0..2000).map(|_| Tree::new(&recipe).run_on(Inline)));
        assert!(values.iter().all(|value| value.wait().value().is_some()));
    });
}
