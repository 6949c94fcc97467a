//! Text shows as it is written.

use fltk::draw;
use fltk::prelude::*;
use tercet::{AsyncValue, Progress};

use crate::ui::{Stage, until};

crate::runner::tests![
    markup_is_drawn_literally,
    errors_and_messages_are_literal_too,
    long_text_wraps_inside_the_view,
    a_megabyte_is_shortened_and_leaves_the_buttons_in_sight,
];

fn markup_is_drawn_literally() {
    let value = AsyncValue::new("");
    let (stage, view) = Stage::display(&value);
    for (text, shown) in [
        ("mail me at a@b.c", "mail me at a@b.c"),
        ("@-> at the start", "@-> at the start"),
        ("at the end @@", "at the end @@"),
        ("this && that &x", "this && that &x"),
        ("before\0after", "before␀after"),
        ("a 三行詩 z", "a 三行詩 z"),
    ] {
        value.set_value(text);
        stage.shows(&[shown]);
        let (drawn, _) = stage.pixels().ink();
        draw::set_font(view.label_font(), view.label_size());
        let expected = draw::width(shown) as i32;
        assert!((drawn - expected).abs() <= 4, "{text:?} is {drawn} wide, not {expected}");
    }
}

fn errors_and_messages_are_literal_too() {
    let value = AsyncValue::<u8>::with_error("a@b\0&c");
    let (stage, _) = Stage::display(&value);
    stage.shows(&["a@b␀&c"]);
    let _run = value.restart(Progress::new("@c\0&d"));
    stage.shows(&["@c␀&d", "Pause", "Stop"]);
}

fn long_text_wraps_inside_the_view() {
    let value = AsyncValue::new("word".to_owned());
    let (stage, _) = Stage::display(&value);
    stage.shows(&["word"]);
    let (_, one_line) = stage.pixels().ink();
    for text in ["word ".repeat(60), "w".repeat(200), "詩".repeat(200)] {
        value.set_value(text.clone());
        stage.shows(&[&text]);
        let (width, height) = stage.pixels().ink();
        assert!(width > 400 && height > 3 * one_line, "{width} by {height}");
    }
}

fn a_megabyte_is_shortened_and_leaves_the_buttons_in_sight() {
    let (value, huge) = (AsyncValue::new(String::new()), "@huge & ".repeat(1 << 17));
    let (stage, _) = Stage::display(&value);
    let shortened = format!("{}…", &huge[..8192]);

    value.set_value(huge.clone());
    stage.shows(&[&shortened]);
    assert!(stage.pixels().ink().1 > 250);

    let run = value.restart(Progress::new(&*huge));
    stage.shows(&[&shortened, "Pause", "Stop"]);
    stage.click("Stop");
    until(|| run.progress().is_stop_requested());

    run.complete(Err(huge.into()));
    stage.shows(&[&shortened]);
    let message = stage.find(&shortened);
    assert!(message.h() > 100 && message.y() + message.h() <= 320);
}
