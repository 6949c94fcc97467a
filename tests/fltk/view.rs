//! Which child shows, and where.

use std::cell::Cell;
use std::panic::resume_unwind;
use std::rc::Rc;
use std::thread;

use fltk::draw;
use fltk::enums::Color;
use fltk::frame::Frame;
use fltk::group::{Flex, Group, Tabs};
use fltk::prelude::*;
use tercet::fltk::{AsyncView, Presenter, Source, Text};
use tercet::{AsyncValue, InputRunnable, Progress, Runnable};

use crate::support::Census;
use crate::ui::{Stage, bounds, drain, prompt, until, until_idle};

crate::runner::tests![
    a_view_works_before_its_window_is_shown,
    each_state_shows_with_no_input_and_leaves_nothing_behind,
    rebinding_and_unbinding_let_go_of_the_old_value,
    every_built_in_child_can_be_replaced,
    a_presenter_keeps_its_child,
    a_child_that_is_updated_in_place_is_redrawn,
    a_view_can_be_the_child_of_a_view,
    a_panic_in_a_closure_is_shown_and_the_view_recovers,
    retry_runs_a_runnable_again,
    children_follow_a_flex_as_the_window_is_resized,
    a_child_can_take_its_first_size_from_its_parent,
    a_view_in_a_hidden_tab_keeps_up_without_drawing,
];

fn a_view_works_before_its_window_is_shown() {
    let value = AsyncValue::<u8>::with_error("too early");
    let (stage, _) = Stage::hidden(|| AsyncView::display(&value));
    stage.shows(&["too early"]);
}

fn each_state_shows_with_no_input_and_leaves_nothing_behind() {
    let value = AsyncValue::new("short".to_owned());
    let (stage, _) = Stage::display(&value);
    stage.shows(&["short"]);
    let first = stage.pixels();
    let long = "a long text ".repeat(40);

    let from_a_worker = |change: &(dyn Fn() + Sync), labels: &[&str]| {
        thread::scope(|scope| {
            scope.spawn(change);
            stage.shows(labels);
        });
        stage.pixels()
    };
    let changes: [(&(dyn Fn() + Sync), &[&str]); 2] =
        [(&|| value.set_value(long.clone()), &[&long]), (&|| value.set_error(&*long), &[&long])];
    for (change, labels) in changes {
        assert!(from_a_worker(change, labels) != first);
        assert!(from_a_worker(&|| value.set_value("short".into()), &["short"]) == first);
    }
    let run = value.restart(Progress::new("Working"));
    stage.shows(&["Working", "Pause", "Stop"]);
    assert!(stage.pixels() != first);
    thread::spawn(move || run.complete(Ok("short".into())));
    stage.shows(&["short"]);
    assert!(stage.pixels() == first);
}

fn rebinding_and_unbinding_let_go_of_the_old_value() {
    let census = Census::new();
    let (first, second) = (AsyncValue::new(census.make(1)), AsyncValue::new(census.make(2)));
    let (stage, mut view) = Stage::new(|| prompt(AsyncView::new(&first, |n| Text::new(n.get()))));
    stage.shows(&["1"]);

    view.bind(&second);
    stage.shows(&["2"]);
    first.set_value(census.make(3));
    stage.stays(&["2"]);
    drop((first, second));
    assert_eq!(census.alive(), 1);

    view.unbind();
    stage.shows(&["Nothing to show"]);
    assert_eq!(census.alive(), 0);
}

fn every_built_in_child_can_be_replaced() {
    let value = AsyncValue::new(1);
    let (stage, mut view) = Stage::display(&value);
    view.set_error_child(|error| Text::new(format_args!("Oh: {error}")))
        .set_progress_child(|progress| Frame::default().with_label(&progress.message()))
        .set_unbound_child(|| Text::new("Empty"));
    stage.shows(&["1"]);
    value.set_error("no");
    stage.shows(&["Oh: no"]);
    let error_child = stage.find("Oh: no");
    let _run = value.restart(Progress::new("Busy"));
    stage.shows(&["Busy"]);
    assert!(error_child.was_deleted());
    view.unbind();
    stage.shows(&["Empty"]);
}

fn a_presenter_keeps_its_child() {
    struct Counter(Rc<Cell<u32>>);

    impl Presenter<u32> for Counter {
        type Widget = Text;

        fn create(&mut self, value: &u32) -> Text {
            self.0.update(|created| created + 1);
            Text::new(value)
        }

        fn update(&mut self, text: &mut Text, value: &u32) {
            text.set_text(value);
        }
    }

    let (value, created) = (AsyncValue::new(1), Rc::new(Cell::new(0)));
    let (stage, mut view) = Stage::new(|| AsyncView::with_presenter(Counter(Rc::clone(&created))));
    stage.shows(&["Nothing to show"]);
    view.bind(&value);
    stage.shows(&["1"]);
    value.set_error("no");
    stage.shows(&["no"]);
    value.set_value(2);
    stage.shows(&["2"]);
    assert_eq!(created.get(), 1);
}

fn a_child_that_is_updated_in_place_is_redrawn() {
    struct Square(Rc<Cell<i32>>);

    impl Presenter<i32> for Square {
        type Widget = Frame;

        fn create(&mut self, side: &i32) -> Frame {
            self.0.set(*side);
            let (mut frame, side) = (Frame::default(), Rc::clone(&self.0));
            frame.draw(move |_| draw::draw_rect_fill(10, 10, side.get(), side.get(), Color::Black));
            frame
        }

        fn update(&mut self, _: &mut Frame, side: &i32) {
            self.0.set(*side);
        }
    }

    let value = AsyncValue::new(90);
    let (stage, _) =
        Stage::new(|| _ = AsyncView::with_presenter(Square(Rc::default())).bind(&value));
    until(|| stage.pixels().ink() == (90, 90));
    until_idle();
    value.set_value(20);
    until(|| stage.pixels().ink() == (20, 20));
}

fn a_view_can_be_the_child_of_a_view() {
    let inner = AsyncValue::new("first");
    let outer = AsyncValue::new(inner.clone());
    let (stage, _) = Stage::new(|| AsyncView::new(&outer, |inner| AsyncView::display(inner)));
    stage.shows(&["first"]);
    inner.set_value("second");
    stage.shows(&["second"]);
    outer.set_value(AsyncValue::new("third"));
    stage.shows(&["third"]);
}

fn a_panic_in_a_closure_is_shown_and_the_view_recovers() {
    let value = AsyncValue::new(0);
    let (stage, _) = Stage::new(|| {
        AsyncView::new(&value, |&n| {
            let half_made = Text::new(n);
            if n == 0 { resume_unwind(Box::new("zero")) } else { half_made }
        })
    });
    stage.shows(&["This could not be shown: zero"]);
    assert!(Group::try_current().is_none());
    value.set_value(1);
    stage.shows(&["1"]);
}

fn retry_runs_a_runnable_again() {
    let mut attempts = 0;
    let flaky = Runnable::new(AsyncValue::new(0), Progress::default, move |_| {
        attempts += 1;
        if attempts < 2 { Err("not yet".into()) } else { Ok(attempts) }
    });
    flaky.run();
    let (stage, mut view) = Stage::new(|| AsyncView::display(&flaky));
    stage.shows(&["not yet", "Retry"]);
    stage.click("Retry");
    stage.shows(&["2"]);

    let echo =
        InputRunnable::new(AsyncValue::with_error("unset"), 7, Progress::default, |&n, _| Ok(n));
    view.bind(&echo);
    stage.shows(&["unset", "Retry"]);
    stage.click("Retry");
    stage.shows(&["7"]);

    let plain = AsyncValue::with_error("plain");
    let target = plain.clone();
    view.bind(&plain);
    stage.shows(&["plain"]);
    view.bind(Source::with_retry(&plain, move || target.set_value(9)));
    stage.shows(&["plain", "Retry"]);
    stage.click("Retry");
    stage.shows(&["9"]);
}

fn children_follow_a_flex_as_the_window_is_resized() {
    let value = AsyncValue::new("value");
    let (mut stage, _) = Stage::new(|| {
        let mut column = Flex::default_fill().column();
        column.set_pad(0);
        column.fixed(&Frame::default(), 100);
        prompt(AsyncView::display(&value));
        column.end();
    });
    stage.stays(&["value"]);
    assert_eq!(bounds(&stage.find("value")), (0, 100, 480, 220));

    let _run = value.restart(Progress::new("Working"));
    stage.shows(&["Working", "Pause", "Stop"]);
    for (width, height) in [(900, 700), (420, 150), (700, 300)] {
        stage.0.set_size(width, height);
        // The X server's answer to one resize must not arrive after the next.
        stage.pixels();
        drain();
        let parts = ["Working", "Pause", "Stop"].map(|label| bounds(&stage.find(label)));
        for (x, y, w, h) in parts {
            assert!(x >= 0 && y >= 100 && x + w <= width && y + h <= height && w > 0 && h > 0);
        }
        assert!(parts[1].0 + parts[1].2 < parts[2].0, "the buttons overlap");
    }
    value.set_value("again");
    stage.shows(&["again"]);
    assert_eq!(bounds(&stage.find("again")), (0, 100, 700, 200));
}

fn a_child_can_take_its_first_size_from_its_parent() {
    let (value, size) = (AsyncValue::new(()), Rc::new(Cell::new(None)));
    let seen = Rc::clone(&size);
    let _stage = Stage::new(|| {
        AsyncView::new(&value, move |()| {
            let group = Group::default_fill();
            seen.set(Some(bounds(&group)));
            group
        })
    });
    until(|| size.get().is_some());
    assert_eq!(size.get(), Some((0, 0, 480, 320)));
}

fn a_view_in_a_hidden_tab_keeps_up_without_drawing() {
    let (front, back) = (AsyncValue::new("front"), AsyncValue::new("back"));
    let (stage, (mut tabs, pages)) = Stage::new(|| {
        let tabs = Tabs::default_fill();
        let pages = [&front, &back].map(|value| {
            let mut view = prompt(AsyncView::display(value));
            view.resize(0, 30, 480, 290);
            view
        });
        tabs.end();
        (tabs, pages)
    });
    stage.stays(&["front"]);
    let before = stage.pixels();

    let _run = back.restart(Progress::new("Unseen"));
    stage.stays(&["front"]);
    assert!(stage.pixels() == before);
    tabs.set_value(&*pages[1]).unwrap();
    assert_eq!(stage.labels(), ["Unseen", "Pause", "Stop"]);
    let first_frame = stage.pixels();
    until(|| stage.pixels() != first_frame);
}
