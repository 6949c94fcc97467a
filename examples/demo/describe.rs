//! `--describe`: tells a script what the window shows, and where.

use std::io::{self, Write};

use fltk::app;
use fltk::input::Input;
use fltk::menu::Choice;
use fltk::prelude::*;
use fltk::widget::Widget;
use fltk::window::Window;
use serde_json::{Value, json};

/// Prints the visible widgets each time that the event loop finds them changed.
pub fn follow(window: Window) {
    let mut last = Vec::new();
    app::add_check(move |_| {
        let mut now = Vec::new();
        window.clone().into_iter().for_each(|child| collect(&child, &mut now));
        if now != last {
            // A script that has stopped reading is no reason to close the window.
            let _ = writeln!(io::stdout(), "{}", json!(now));
            last = now;
        }
    });
}

fn collect(widget: &Widget, found: &mut Vec<Value>) {
    if !widget.visible() {
        return;
    }
    let input = Input::from_dyn_widget(widget).map(|input| format!("[{}]", input.value()));
    let choice = Choice::from_dyn_widget(widget).and_then(|menu| menu.choice());
    let label = input.or(choice).unwrap_or_else(|| widget.label());
    if !label.is_empty() || widget.has_focus() {
        let (x, y) = (widget.x() + widget.w() / 2, widget.y() + widget.h() / 2);
        let (active, focused) = (widget.active_r(), widget.has_focus());
        found.push(json!({ "label": label, "x": x, "y": y, "active": active, "focused": focused }));
    }
    widget.as_group().into_iter().flatten().for_each(|child| collect(&child, found));
}
