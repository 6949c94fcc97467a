//! The focus, and the widgets by keyboard alone.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fltk::app;
use fltk::button::Button;
use fltk::enums::Event;
use fltk::group::Flex;
use fltk::prelude::*;
use fltk::window::Window;
use tercet::fltk::{AsyncView, Source};
use tercet::{AsyncValue, Progress};

use crate::screen::xdotool;
use crate::ui::{Stage, drain, prompt, until};

crate::runner::tests![
    the_focus_follows_the_controls_from_state_to_state,
    a_view_with_no_control_shows_the_focus_and_lets_tab_pass,
    tab_goes_round_in_a_window_that_is_all_view,
    a_window_that_is_all_view_gives_the_focus_to_its_first_control,
    a_new_child_has_the_focus_where_the_old_one_had_it,
    a_view_takes_no_focus_that_it_did_not_have,
    the_focus_comes_back_to_a_view_that_changed_behind_a_dialog,
];

/// A window that has the keyboard, with the buttons "Before" and "After" round a view.
fn between_buttons<T: 'static>(make: impl FnOnce() -> AsyncView<T>) -> (Stage, AsyncView<T>) {
    let (stage, view) = Stage::new(|| {
        let mut column = Flex::default_fill().column();
        column.fixed(&Button::default().with_label("Before"), 30);
        let view = prompt(make());
        column.fixed(&Button::default().with_label("After"), 30);
        column.end();
        view
    });
    give_keyboard_to(&stage.0);
    focus_is_on("Before");
    drain();
    (stage, view)
}

/// There is no window manager to do it.
fn give_keyboard_to(window: &Window) {
    xdotool(&["windowfocus", "--sync", &window.raw_handle().to_string()]);
}

#[track_caller]
fn focus_is_on(label: &str) {
    until(|| app::focus().is_some_and(|focused| focused.label() == label));
}

#[track_caller]
fn press(key: &str, then_focused: &str) {
    xdotool(&["key", key]);
    focus_is_on(then_focused);
}

fn has_focus<T>(view: &AsyncView<T>) -> bool {
    app::focus().is_some_and(|focused| focused.inside(&**view) && focused.visible_r())
}

fn the_focus_follows_the_controls_from_state_to_state() {
    let (value, run) = (AsyncValue::new(0), Rc::new(RefCell::new(None)));
    value.set_error("failed");
    let (again, started) = (value.clone(), Rc::clone(&run));
    let retry = move || drop(started.replace(Some(again.restart(Progress::new("Working")))));
    let (stage, view) = between_buttons(|| AsyncView::display(Source::with_retry(&value, retry)));
    press("Tab", "Retry");

    let strays = Rc::new(Cell::new(0));
    let count = Rc::clone(&strays);
    Button::from_dyn_widget(&stage.find("Before")).unwrap().handle(move |_, event| {
        count.set(count.get() + u32::from(event == Event::Focus));
        false
    });
    press("space", "Pause");
    press("space", "Resume");
    press("Tab", "Stop");
    press("space", "");
    stage.shows(&["Before", "Working", "Stopping…", "Pause", "Stop", "After"]);
    assert!(has_focus(&view));
    run.take().unwrap().complete(Err("stopped".into()));
    focus_is_on("Retry");
    assert_eq!(strays.get(), 0, "the focus left the view on the way");
    press("Tab", "After");
    press("shift+Tab", "Retry");
}

fn a_view_with_no_control_shows_the_focus_and_lets_tab_pass() {
    for (key, neighbour) in [("Tab", "After"), ("shift+Tab", "Before")] {
        let (value, run) = AsyncValue::pending(Progress::new("Working"));
        let (stage, view) = between_buttons(|| AsyncView::display(&value));
        press("Tab", "Pause");
        run.complete(Ok(1));
        stage.shows(&["Before", "1", "After"]);
        assert!(has_focus(&view));

        let focused = stage.pixels();
        press(key, neighbour);
        app::set_focus(&stage.0);
        stage.0.clone().redraw();
        assert!(stage.pixels() != focused, "the focus did not show");

        stage.find("Before").take_focus().unwrap();
        press("Tab", "After");
    }
}

fn tab_goes_round_in_a_window_that_is_all_view() {
    let (value, _run) = AsyncValue::<u32>::pending(Progress::new("Working"));
    let (stage, _) = Stage::display(&value);
    stage.shows(&["Working", "Pause", "Stop"]);
    give_keyboard_to(&stage.0);
    focus_is_on("Pause");
    press("Tab", "Stop");
    press("Tab", "Pause");
    press("shift+Tab", "Stop");
}

fn a_window_that_is_all_view_gives_the_focus_to_its_first_control() {
    let value = AsyncValue::new(0);
    let (stage, _) = Stage::display(&value);
    give_keyboard_to(&stage.0);
    until(|| app::focus().is_some());
    let _run = value.restart(Progress::new("Working"));
    focus_is_on("Pause");
}

fn two_buttons(n: &u32) -> Flex {
    let row = Flex::default_fill();
    for name in ["Less", "More"] {
        Button::default().with_label(&format!("{name} {n}"));
    }
    row.end();
    row
}

fn a_new_child_has_the_focus_where_the_old_one_had_it() {
    let value = AsyncValue::new(1);
    let (_stage, mut view) = between_buttons(|| AsyncView::new(&value, two_buttons));
    press("Tab", "Less 1");
    press("Tab", "More 1");
    value.set_value(2);
    focus_is_on("More 2");
    view.set_unbound_child(|| Button::default().with_label("Open")).unbind();
    focus_is_on("Open");
}

fn a_view_takes_no_focus_that_it_did_not_have() {
    let value = AsyncValue::new(1);
    let (stage, _) = between_buttons(|| AsyncView::new(&value, two_buttons));
    for label in ["Less 1", "More 1", "After"] {
        press("Tab", label);
    }
    let _run = value.restart(Progress::new("Working"));
    stage.shows(&["Before", "Working", "Pause", "Stop", "After"]);
    assert_eq!(app::focus().unwrap().label(), "After");
}

fn the_focus_comes_back_to_a_view_that_changed_behind_a_dialog() {
    let (value, run) = AsyncValue::pending(Progress::new("Working"));
    let (stage, view) = between_buttons(|| AsyncView::display(&value));
    press("Tab", "Pause");

    let (dialog, _) = Stage::new(|| Button::default_fill().with_label("OK"));
    give_keyboard_to(&dialog.0);
    focus_is_on("OK");
    run.complete(Ok(1));
    stage.shows(&["Before", "1", "After"]);
    assert_eq!(app::focus().unwrap().label(), "OK");

    give_keyboard_to(&stage.0);
    until(|| app::focus().is_some_and(|focused| focused.inside(&stage.0)));
    assert!(has_focus(&view));
}
