//! The progress child: its looks, its buttons, and when it comes and goes.

use std::cell::Cell;
use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use fltk::prelude::*;
use tercet::fltk::{AsyncView, Look, Text};
use tercet::{AsyncValue, Fault, NewThread, Progress};

use crate::support::{Gate, eventually};
use crate::ui::{Pixels, Stage, bounds, drain, prompt, until, until_idle};

crate::runner::tests![
    every_look_moves_while_the_fraction_is_unknown,
    the_bar_and_the_ring_draw_the_fraction_and_then_rest,
    stop_asks_the_worker_and_says_so_until_it_ends,
    pause_holds_the_worker_until_resume,
    buttons_show_only_when_offered,
    a_superseded_run_does_not_say_stopping,
    a_run_shorter_than_the_delay_never_shows,
    the_progress_comes_after_the_delay_and_stays_the_minimum,
    the_last_value_can_stay_during_a_reload,
    a_flood_of_ticks_waits_for_no_ui_thread_and_holds_up_no_click,
];

const LOOKS: [Look; 3] = [Look::Bar, Look::Ring, Look::Spinner];

/// A progress that does not animate, so that the window can go idle.
fn halfway(message: &str) -> Progress {
    let progress = Progress::new(message);
    progress.set_fraction(0.5);
    progress
}

fn every_look_moves_while_the_fraction_is_unknown() {
    let (value, _run) = AsyncValue::<u8>::pending(Progress::new("Working"));
    let (stage, mut view) = Stage::display(&value);
    for look in LOOKS {
        view.set_look(look);
        drain();
        stage.shows(&["Working", "Pause", "Stop"]);
        let mut frames = vec![stage.pixels()];
        until(|| {
            frames.extend(Some(stage.pixels()).filter(|frame| !frames.contains(frame)));
            frames.len() > 3
        });
    }
}

fn the_bar_and_the_ring_draw_the_fraction_and_then_rest() {
    let (value, run) = AsyncValue::<u8>::pending(halfway("Working"));
    let (stage, mut view) = Stage::display(&value);
    let mut pictures = Vec::<Pixels>::new();
    for look in [Look::Bar, Look::Ring] {
        view.set_look(look);
        // The same percentage, so only the indicator can differ.
        for fraction in [0.496, 0.504] {
            run.progress().set_fraction(fraction);
            stage.stays(&["Working", "50%", "Pause", "Stop"]);
            assert!(!pictures.contains(&stage.pixels()), "{look:?} at {fraction}");
            pictures.push(stage.pixels());
        }
    }
    run.progress().set_fraction(0.999);
    run.progress().set_message("Nearly");
    stage.shows(&["Nearly", "99%", "Pause", "Stop"]);
}

fn stop_asks_the_worker_and_says_so_until_it_ends() {
    let (value, may_end) = (AsyncValue::new(0), Gate::new());
    let gate = may_end.clone();
    let work = move |progress: &Progress| {
        let stopped = progress.sleep(Duration::MAX);
        gate.wait();
        Ok(stopped.map(|()| 1)?)
    };
    value.run_on(&NewThread::new(), Progress::new("Working"), work).unwrap();
    let (stage, _) = Stage::display(&value);
    stage.shows(&["Working", "Pause", "Stop"]);

    stage.click("Stop");
    stage.shows(&["Working", "Stopping…", "Pause", "Stop"]);
    assert!(!stage.find("Stop").active() && !stage.find("Pause").active());
    may_end.open();
    stage.shows(&[&Fault::Stopped.to_string()]);

    let _next = value.restart(Progress::new("Next"));
    stage.shows(&["Next", "Pause", "Stop"]);
    assert!(stage.find("Stop").active());
}

fn pause_holds_the_worker_until_resume() {
    let (value, may_check) = (AsyncValue::new(0), Gate::new());
    let gate = may_check.clone();
    let work = move |progress: &Progress| {
        gate.wait();
        Ok(progress.checkpoint().map(|()| 1)?)
    };
    value.run_on(&NewThread::new(), halfway("Working"), work).unwrap();
    let (stage, mut view) = Stage::display(&value);
    view.set_look(Look::Spinner);
    stage.shows(&["Working", "50%", "Pause", "Stop"]);

    stage.click("Pause");
    stage.shows(&["Working", "Pausing…", "Resume", "Stop"]);
    may_check.open();
    stage.shows(&["Working", "Paused at 50%", "Resume", "Stop"]);
    until_idle();
    stage.click("Resume");
    stage.shows(&["1"]);
}

fn buttons_show_only_when_offered() {
    let (value, run) = AsyncValue::<u8>::pending(Progress::new("Working"));
    let (stage, mut view) = Stage::display(&value);
    stage.shows(&["Working", "Pause", "Stop"]);
    run.progress().set_stoppable(false);
    stage.shows(&["Working", "Pause"]);
    view.set_pausable(false);
    stage.shows(&["Working"]);
}

fn a_superseded_run_does_not_say_stopping() {
    let (value, _first) = AsyncValue::<u8>::pending(halfway("First"));
    let (stage, mut view) = Stage::display(&value);
    stage.shows(&["First", "50%", "Pause", "Stop"]);
    // Holds the view on the first run, by way of one change of state that starts the interval.
    view.set_refresh_interval(Duration::MAX);
    let _second = value.restart(halfway("Second"));
    stage.shows(&["Second", "50%", "Pause", "Stop"]);
    let third = value.restart(halfway("Third"));
    stage.stays(&["Second", "50%", "Pause", "Stop"]);

    stage.click("Stop");
    until(|| third.progress().is_stop_requested());
}

fn a_run_shorter_than_the_delay_never_shows() {
    let value = AsyncValue::new(1);
    let (stage, mut view) = Stage::display(&value);
    view.set_busy_delay(Duration::MAX);
    stage.shows(&["1"]);
    let run = value.restart(halfway("Working"));
    stage.stays(&["1"]);
    run.complete(Ok(2));
    stage.shows(&["2"]);
}

fn the_progress_comes_after_the_delay_and_stays_the_minimum() {
    const STEP: Duration = Duration::from_millis(120);
    let value = AsyncValue::new(1);
    let (stage, mut view) = Stage::display(&value);
    view.set_busy_delay(STEP).set_busy_minimum(STEP);
    stage.shows(&["1"]);

    let start = Instant::now();
    let run = value.restart(halfway("Working"));
    stage.shows(&["Working", "50%", "Pause", "Stop"]);
    assert!(start.elapsed() >= STEP);
    run.complete(Ok(2));
    stage.shows(&["2"]);
    assert!(start.elapsed() >= 2 * STEP);
}

fn the_last_value_can_stay_during_a_reload() {
    let (value, made) = (AsyncValue::new(1), Rc::new(Cell::new(0)));
    let count = Rc::clone(&made);
    let (stage, mut view) = Stage::new(|| {
        prompt(AsyncView::new(&value, move |n| {
            count.update(|made| made + 1);
            Text::new(n)
        }))
    });
    view.set_keep_last_value(true);
    stage.shows(&["1"]);

    let run = value.restart(Progress::new("Reloading"));
    stage.shows(&["1", "Reloading", "Pause", "Stop"]);
    let (_, top, _, height) = bounds(&stage.find("1"));
    assert!(top + height <= stage.find("Stop").y());
    assert_eq!(made.get(), 1);

    run.complete(Err("no".into()));
    stage.shows(&["no"]);
    let run = value.restart(Progress::new("Again"));
    stage.shows(&["1", "Again", "Pause", "Stop"]);
    run.complete(Ok(2));
    stage.shows(&["2"]);
    assert_eq!(bounds(&stage.find("2")), (0, 0, 480, 320));
}

fn a_flood_of_ticks_waits_for_no_ui_thread_and_holds_up_no_click() {
    let (value, run) = AsyncValue::pending(Progress::new("Flooding"));
    let (stage, _) = Stage::display(&value);
    stage.shows(&["Flooding", "Pause", "Stop"]);

    let progress = run.progress().clone();
    let worker = thread::spawn(move || {
        for done in (1..=100_000).cycle().take_while(|_| !progress.is_stop_requested()) {
            progress.set_steps(done, 100_000);
        }
    });
    stage.click("Stop");
    until(|| run.progress().is_stop_requested());
    worker.join().unwrap();

    let run = value.restart(Progress::new("Again"));
    stage.shows(&["Again", "Pause", "Stop"]);
    let worker = thread::spawn(move || {
        for done in 1..=100_000 {
            run.progress().set_steps(done, 100_000);
            run.progress().set_message(done.to_string());
        }
        run.complete(Ok("done"));
    });
    // The event loop does not run here.
    eventually(|| worker.is_finished());
    stage.shows(&["done"]);
}
