//! Running code on the UI thread.

use std::cell::{Cell, RefCell};
use std::future::pending;
use std::panic::resume_unwind;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use fltk::app;
use fltk::button::Button;
use fltk::prelude::*;
use tercet::fltk::{
    AsyncView, Text, UiExecutor, observe_local, spawn_local, subscribe_local, watch_local,
};
use tercet::job::Event;
use tercet::tree::{Group, Outcome, Tree, timer};
use tercet::{AsyncValue, Executor, Fault, Progress, ThreadPool};

use crate::support::{Gate, OnDrop, eventually, panic_message, watchdog};
use crate::ui::{Stage, drain, until, until_idle};

crate::runner::tests![
    the_executor_loses_nothing_and_keeps_the_order,
    endless_work_does_not_starve_input,
    a_local_future_holds_widgets_across_a_wait,
    a_local_job_ends_in_its_stop_or_its_panic,
    views_keep_up_while_a_task_runs_a_nested_event_loop,
    a_local_listener_skips_to_the_newest_state,
    a_detached_listener_outlives_a_panic_and_goes_with_its_value,
    a_local_observer_hears_the_last_tick,
    a_local_watcher_hears_a_job_and_is_dropped_on_the_ui_thread,
    the_stop_button_cancels_a_local_tree,
    other_threads_are_refused,
];

/// What a callback heard, and whether it has been dropped. It is not `Send`.
struct Log<T>(Rc<RefCell<Vec<T>>>);

impl<T: Clone> Log<T> {
    fn new() -> Self {
        Self(Rc::default())
    }

    fn writer(&self) -> impl Fn(T) + use<T> {
        let entries = Rc::clone(&self.0);
        let on_drop = OnDrop(|| assert!(app::is_ui_thread()));
        move |entry| {
            let _ = &on_drop;
            assert!(app::is_ui_thread());
            entries.borrow_mut().push(entry);
        }
    }

    fn entries(&self) -> Vec<T> {
        self.0.borrow().clone()
    }

    fn has_no_writer(&self) -> bool {
        Rc::strong_count(&self.0) == 1
    }
}

fn the_executor_loses_nothing_and_keeps_the_order() {
    // More than FLTK's own queue holds, and more wake-ups than its pipe does.
    const COUNT: usize = 100_000;
    let (ui, done) = (UiExecutor::new(), Arc::new(Mutex::new(Vec::new())));
    let list = Arc::clone(&done);
    let worker = thread::spawn(move || {
        ui.execute(Box::new(|| resume_unwind(Box::new("contained"))));
        for number in 0..COUNT {
            let list = Arc::clone(&list);
            ui.execute(Box::new(move || list.lock().unwrap().push((number, app::is_ui_thread()))));
        }
    });
    eventually(|| worker.is_finished());
    assert!(done.lock().unwrap().is_empty());
    until(|| done.lock().unwrap().len() == COUNT);
    assert!(done.lock().unwrap().iter().copied().eq((0..COUNT).map(|number| (number, true))));
}

fn endless_work_does_not_starve_input() {
    let clicked = Rc::new(Cell::new(false));
    let flag = Rc::clone(&clicked);
    let (stage, ()) = Stage::new(|| {
        Button::default_fill().with_label("Click").set_callback(move |_| flag.set(true));
    });
    let spinner = spawn_local(async {
        loop {
            futures_lite::future::yield_now().await;
        }
    });
    stage.click("Click");
    until(|| clicked.get());
    spinner.request_stop();
    until(|| spinner.is_finished());
}

fn a_local_future_holds_widgets_across_a_wait() {
    let (stage, mut text) = Stage::new(|| Text::new("Waiting"));
    let (name, run) = AsyncValue::pending(Progress::default());
    let first = spawn_local(async move { *name.wait_async().await.value().unwrap() });
    spawn_local(async move { text.set_text(first.await.unwrap()) });
    stage.stays(&["Waiting"]);
    thread::spawn(move || run.complete(Ok("Dante")));
    stage.shows(&["Dante"]);
}

fn a_local_job_ends_in_its_stop_or_its_panic() {
    let (outcomes, held) = (Log::new(), Log::<()>::new());
    let guard = held.writer();
    let endless = spawn_local(async move {
        let _guard = guard;
        pending::<()>().await;
    });
    let panicking = spawn_local(async { resume_unwind(Box::new("oh")) });
    drain();
    assert!(!endless.is_finished() && panicking.is_finished());

    endless.request_stop();
    let record = outcomes.writer();
    spawn_local(async move {
        record(endless.await);
        record(panicking.await);
    });
    until(|| outcomes.has_no_writer());
    assert_eq!(outcomes.entries(), [Err(Fault::Stopped), Err(Fault::Panicked("oh".into()))]);
    assert!(held.has_no_writer());
}

fn views_keep_up_while_a_task_runs_a_nested_event_loop() {
    let value = AsyncValue::new(1);
    let (stage, _) = Stage::display(&value);
    let job = spawn_local(async move {
        value.set_value(2);
        stage.shows(&["2"]);
    });
    until(|| job.is_finished());
}

fn a_local_listener_skips_to_the_newest_state() {
    let (value, log) = (AsyncValue::new(0), Log::new());
    let record = log.writer();
    let subscription = subscribe_local(&value, move |state| record(*state.value().unwrap()));
    assert_eq!(log.entries(), []);
    until(|| log.entries() == [0]);

    thread::scope(|scope| _ = scope.spawn(|| (1..=5000).for_each(|n| value.set_value(n))));
    until(|| log.entries() == [0, 5000]);

    value.set_value(5001);
    drop(subscription);
    until(|| log.has_no_writer());
    assert_eq!(log.entries(), [0, 5000]);
}

fn a_detached_listener_outlives_a_panic_and_goes_with_its_value() {
    let (value, log) = (AsyncValue::new(0), Log::new());
    let record = log.writer();
    subscribe_local(&value, move |state| {
        record(*state.value().unwrap());
        resume_unwind(Box::new("contained"));
    })
    .detach();
    until(|| log.entries() == [0]);
    value.set_value(1);
    drop(value);
    until(|| log.has_no_writer());
    assert_eq!(log.entries(), [0, 1]);
}

fn a_local_observer_hears_the_last_tick() {
    let (progress, log) = (Progress::default(), Log::new());
    let record = log.writer();
    let subscription = observe_local(&progress, Duration::from_millis(5), move |progress| {
        record(progress.steps())
    });
    until(|| log.entries() == [(0, 0)]);
    thread::spawn(move || (1..=10_000).for_each(|done| progress.set_steps(done, 10_000)));
    until(|| log.entries().last() == Some(&(10_000, 10_000)));
    thread::spawn(move || drop(subscription));
    until(|| log.has_no_writer());
}

fn a_local_watcher_hears_a_job_and_is_dropped_on_the_ui_thread() {
    let (may_end, log) = (Gate::new(), Log::new());
    let gate = may_end.clone();
    let job = ThreadPool::global().spawn(move || gate.wait());
    let record = log.writer();
    let watcher = watch_local(&job, Duration::ZERO, move |_, event| {
        if !matches!(event, Event::Progress { .. }) {
            record(event);
        }
    });
    until(|| log.entries() == [Event::Started]);
    may_end.open();
    until(|| log.entries() == [Event::Started, Event::ResultReady(0), Event::Finished(Ok(()))]);
    thread::spawn(move || drop(watcher));
    until(|| log.has_no_writer());
    until_idle();
}

fn the_stop_button_cancels_a_local_tree() {
    let log = Log::new();
    let record = log.writer();
    let task = timer(Duration::from_secs(3600)).on_done(move |_, _, outcome| record(outcome));
    let (value, completion) = AsyncValue::pending(Progress::new("Tree"));
    spawn_local(Tree::local(Group::local().child(task)).run_into(completion));
    let (stage, _) = Stage::new(|| AsyncView::new(&value, |()| Text::new("Done")));
    stage.shows(&["Tree", "0%", "Pause", "Stop"]);
    stage.click("Stop");
    stage.shows(&[&Fault::Stopped.to_string()]);
    assert_eq!(log.entries(), [Outcome::Cancel]);
}

fn other_threads_are_refused() {
    UiExecutor::new();
    let attempts: [fn(); 6] = [
        || _ = UiExecutor::new(),
        || _ = AsyncView::display(&AsyncValue::new(1)),
        || _ = Text::new(""),
        || _ = spawn_local(async {}),
        || _ = subscribe_local(&AsyncValue::new(1), |_| {}),
        || _ = watch_local(&ThreadPool::global().spawn(|| ()), Duration::ZERO, |_, _| {}),
    ];
    for attempt in attempts {
        let message = watchdog(move || panic_message(attempt));
        assert_eq!(message, "this must be called on FLTK's UI thread");
    }
}
