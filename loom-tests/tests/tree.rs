//! The task tree: a task's completion against a cancel, a drop, and other completions.

use std::sync::{Arc, Mutex};

use tercet::tree::{
    Barrier, Event, Group, Item, Outcome, Recipe, Tree, VirtualClock, call, call_with, inline,
    timer, wait_for_barrier,
};
use tercet::{Executor, Fault, Inline, executor};
use tercet_loom_tests::{LONG, Plain, Tally, block_on, bounded, poll_once, race, thread};

/// Runs each piece of work on a thread of the model.
#[derive(Clone, Default)]
struct Threads(Arc<Mutex<Vec<thread::JoinHandle<()>>>>);

impl Threads {
    fn executor(&self) -> impl Executor + Send + Sync + use<> {
        let threads = self.clone();
        executor::from_fn(move |work| {
            let thread = thread::spawn(work);
            threads.0.lock().unwrap().push(thread);
        })
    }

    fn join(&self) {
        let threads = std::mem::take(&mut *self.0.lock().unwrap());
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    }
}

/// What handlers were told. Loom does not see it.
#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    fn note(&self, who: &str, outcome: Outcome) {
        self.0.lock().unwrap().push(format!("{who} {outcome:?}"));
    }

    fn text(&self) -> String {
        self.0.lock().unwrap().join(", ")
    }
}

/// A closure on another thread, whose result is counted when it is made and when it is dropped.
fn worker(threads: &Threads, log: &Log, made: &Tally, drops: &Tally) -> Recipe {
    let (log, made, drops) = (log.clone(), made.clone(), drops.clone());
    let work = call(threads.executor(), move |_| {
        made.bump();
        Ok(Plain::counted(7, &drops))
    });
    work.on_output(|_, result| assert_eq!(result.get(), 7))
        .on_done(move |_, _, outcome| log.note("work", outcome))
        .into_recipe()
}

#[test]
fn completion_against_cancel_ends_everything_once() {
    let expected = [
        "tree Cancel",
        "work Cancel, tree Cancel",
        "work Success, tree Cancel",
        "work Success, next Success, tree Cancel",
        "work Success, next Success, tree Success",
    ];
    bounded(3, expected.map(String::from), || {
        let (threads, log, made, drops) = Default::default();
        let (at_next, at_end) = (Log::clone(&log), Log::clone(&log));
        let next = inline(move |_| at_next.note("next", Outcome::Success));
        let root = Group::new().child(worker(&threads, &log, &made, &drops)).child(next);
        let tree = Tree::new(root).on_event(move |event| {
            if let Event::Done(outcome) = event {
                at_end.note("tree", outcome);
            }
        });
        let progress = tree.progress().clone();
        let (result, ()) = race(|| tree.run(), || progress.request_stop());
        threads.join();
        assert_eq!(result.is_ok(), log.text().ends_with("tree Success"));
        assert_eq!(made.get(), drops.get());
        log.text()
    });
}

#[test]
fn completion_against_a_drop_frees_the_result_once() {
    let expected = [(0, ""), (1, ""), (1, "work Success")];
    bounded(4, expected.map(|(made, log)| (made, log.to_owned())), || {
        let (threads, log, made, drops) = Default::default();
        let mut run = Tree::new(worker(&threads, &log, &made, &drops)).run_async();
        let _ = poll_once(&mut run);
        drop(run);
        threads.join();
        assert_eq!(made.get(), drops.get());
        (made.get(), log.text())
    });
}

#[test]
fn two_completions_both_wake_the_tree() {
    bounded(2, [0, 1, 2], || {
        let (threads, log, made, drops) = Default::default();
        let both = Group::new().repeat(2).parallel().child(worker(&threads, &log, &made, &drops));
        let mut run = Tree::new(both).run_async();
        block_on(&mut run).unwrap();
        threads.join();
        assert_eq!(log.text(), "work Success, work Success");
        run.async_count()
    });
}

#[test]
fn stopping_a_value_against_completion_settles_it() {
    bounded(2, [false, true], || {
        let (threads, log, made, drops) = Default::default();
        let value = Tree::new(worker(&threads, &log, &made, &drops)).run_on(Inline);
        let settled = value.stop_and_wait();
        threads.join();
        match settled.error() {
            Some(error) => {
                assert_eq!((error.fault(), &*log.text()), (Some(&Fault::Stopped), "work Cancel"))
            }
            None => assert_eq!(log.text(), "work Success"),
        }
        settled.value().is_some()
    });
}

#[test]
fn an_advance_from_a_worker_wakes_the_waiter_and_publishes_its_writes() {
    bounded(3, [()], || {
        let (threads, barrier, data) =
            (Threads::default(), Barrier::new(1), Arc::new(Plain::new(0)));
        let written = Arc::clone(&data);
        let opener = call_with(threads.executor(), move |scope| {
            let (gate, written) = (scope.barrier(barrier), Arc::clone(&written));
            move |_| {
                written.set(1);
                gate.advance();
                Ok(())
            }
        });
        let read = Arc::clone(&data);
        let waiter = wait_for_barrier(barrier).on_done(move |_, _, _| assert_eq!(read.get(), 1));
        Tree::new(Group::new().barrier(barrier).parallel().child(opener).child(waiter))
            .run()
            .unwrap();
        threads.join();
    });
}

#[test]
fn the_virtual_clock_hears_a_sleeper_on_another_thread() {
    bounded(2, [LONG], || {
        let clock = VirtualClock::new();
        let (value, completion) = tercet::AsyncValue::pending(Default::default());
        let tree = Tree::new(timer(LONG)).clock(&clock).run_into(completion);
        let driver = thread::spawn(move || block_on(tree));
        assert!(clock.block_on(value.wait_async()).value().is_some());
        driver.join().unwrap();
        clock.now()
    });
}
