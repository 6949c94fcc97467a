//! Deleting views, and what is left afterwards.

use std::cell::RefCell;
use std::rc::Rc;

use fltk::app;
use fltk::button::Button;
use fltk::group::Group;
use fltk::prelude::*;
use fltk::window::Window;
use tercet::fltk::{AsyncView, Source, Text};
use tercet::{AsyncValue, Progress};

use crate::support::Census;
use crate::support::allocator::live_bytes;
use crate::ui::{Stage, drain, prompt, until, until_idle};

crate::runner::tests![
    a_view_deleted_with_an_update_queued_lets_go_of_everything,
    a_view_can_be_deleted_from_its_own_buttons,
    a_closure_can_delete_its_view,
    a_child_outlives_a_dialog_that_its_callback_opened,
    a_window_goes_idle_when_a_run_ends_or_it_is_hidden,
    ten_thousand_changes_leave_memory_flat,
    children_from_a_closure_cost_only_what_the_fltk_crate_leaks,
];

fn a_view_deleted_with_an_update_queued_lets_go_of_everything() {
    let removals: [fn(Group); 3] =
        [app::delete_widget, |view| view.parent().unwrap().clear(), |mut view| view.clear()];
    for (remove, has_update) in removals.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let census = Census::new();
        let (value, captured) = (AsyncValue::new(census.make(0)), census.make(1));
        let (stage, mut view) = Stage::new(|| {
            prompt(AsyncView::new(&value, move |n| Text::new(n.get() + captured.get())))
        });
        let run = value.restart(Progress::new("Animating"));
        stage.shows(&["Animating", "Pause", "Stop"]);
        stage.pixels();
        drain();

        if has_update {
            run.progress().set_message("Queued");
            view.set_keep_last_value(true);
        }
        remove(view.clone().into());
        drop(value);
        // Only the view was keeping the run wanted.
        until(|| run.progress().is_stop_requested());
        drop(run);
        view.unbind();
        stage.stays(&[]);
        assert_eq!(census.alive(), 0);
    }
}

fn a_view_can_be_deleted_from_its_own_buttons() {
    let doomed = Rc::new(RefCell::new(None::<Group>));
    let target = Rc::clone(&doomed);
    let delete = move || app::delete_widget(target.take().unwrap());
    let value = AsyncValue::new(());
    for label in ["Close", "Retry"] {
        let delete = delete.clone();
        let (stage, view) = Stage::new(|| {
            AsyncView::new(Source::with_retry(&value, delete.clone()), move |()| {
                let (mut close, delete) = (Button::default().with_label("Close"), delete.clone());
                close.set_callback(move |_| delete());
                close
            })
        });
        doomed.replace(Some(view.clone().into()));
        until(|| stage.labels().last().is_some_and(|last| last == label));
        stage.click(label);
        until(|| view.was_deleted());
        value.set_error("failed");
        stage.stays(&[]);
    }
}

fn a_closure_can_delete_its_view() {
    let (value, child) = (AsyncValue::new(()), Text::new("Made beforehand"));
    let (stage, view) = Stage::new(|| {
        AsyncView::new(&value, move |()| {
            Group::try_current().unwrap().window().unwrap().clear();
            child.clone()
        })
    });
    until(|| view.was_deleted());
    stage.stays(&[]);
}

fn a_child_outlives_a_dialog_that_its_callback_opened() {
    let value = AsyncValue::new(1);
    let (writer, survived) = (value.clone(), Rc::new(RefCell::new(None)));
    let verdict = Rc::clone(&survived);
    let (stage, _) = Stage::new(|| {
        prompt(AsyncView::new(&value, move |n| {
            let mut button = Button::default().with_label(&n.to_string());
            let (writer, verdict) = (writer.clone(), Rc::clone(&verdict));
            button.set_callback(move |button| {
                let mut dialog = Window::new(600, 0, 50, 50, None);
                dialog.end();
                dialog.make_modal(true);
                dialog.show();
                writer.set_value(2);
                until(|| button.was_deleted() || button.parent().is_none());
                verdict.replace(Some(!button.was_deleted()));
                app::delete_widget(dialog);
            });
            button
        }))
    });
    stage.shows(&["1"]);
    let first = stage.find("1");
    stage.click("1");
    until(|| survived.borrow().is_some());
    assert_eq!((survived.take(), stage.labels()), (Some(true), vec!["2".to_owned()]));
    value.set_value(3);
    stage.shows(&["3"]);
    assert!(first.was_deleted());
}

fn a_window_goes_idle_when_a_run_ends_or_it_is_hidden() {
    let (value, run) = AsyncValue::pending(Progress::new("Animating"));
    let (mut stage, _) = Stage::new(|| AsyncView::display(&value));
    stage.shows(&["Animating", "Pause", "Stop"]);
    run.complete(Ok(1));
    stage.shows(&["1"]);
    until_idle();

    let _run = value.restart(Progress::new("Animating"));
    stage.shows(&["Animating", "Pause", "Stop"]);
    stage.pixels();
    stage.0.hide();
    until_idle();
}

/// The bytes that Rust holds, and those that `malloc` does, which include FLTK's.
fn memory() -> [isize; 2] {
    drain();
    until_idle();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only reads the allocator's counters.
    let all = unsafe { libc::mallinfo2() }.uordblks as isize;
    #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
    let all = live_bytes();
    [live_bytes(), all]
}

/// How memory grows over 10,000 changes of state, each of which is shown, once caches are warm.
fn growth(stage: &Stage, value: &AsyncValue<u32>) -> [isize; 2] {
    let cycle = |n: u32| {
        let run = value.restart(Progress::new("Working"));
        stage.shows(&["Working", "Pause", "Stop"]);
        run.complete(Ok(n % 10));
        stage.shows(&[&(n % 10).to_string()]);
        value.set_error("failed");
        stage.shows(&["failed"]);
        value.set_value(10);
        stage.shows(&["10"]);
    };
    (0..200).for_each(cycle);
    let before = memory();
    (0..2500).for_each(cycle);
    let after = memory();
    [after[0] - before[0], after[1] - before[1]]
}

fn ten_thousand_changes_leave_memory_flat() {
    let value = AsyncValue::new(0);
    let (stage, _) = Stage::display(&value);
    let [rust, all] = growth(&stage, &value);
    // The smallest leak at each run would be 2,500 blocks of 32 bytes.
    assert!(rust < 2000 && all < 64_000, "{rust} bytes in Rust, and {all} in all");
}

fn children_from_a_closure_cost_only_what_the_fltk_crate_leaks() {
    let value = AsyncValue::new(0);
    let (stage, _) = Stage::new(|| prompt(AsyncView::new(&value, |n| Text::new(n))));
    let [rust, all] = growth(&stage, &value).map(|bytes| bytes / 5000);
    assert!(rust <= 40 && all <= 80, "{rust} bytes a child in Rust, and {all} in all");
}
