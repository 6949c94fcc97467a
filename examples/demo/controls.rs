//! The layout and the controls that the tabs share. Each joins the group that is open.

use std::path::PathBuf;
use std::rc::Rc;

use fltk::button::{Button, RadioButton};
use fltk::dialog::{FileDialog, FileDialogType};
use fltk::draw;
use fltk::enums::{Align, CallbackTrigger, Color, FrameType};
use fltk::frame::Frame;
use fltk::group::Flex;
use fltk::input::Input;
use fltk::menu::Choice;
use fltk::prelude::*;
use tercet::fltk::Text;

use crate::theme;

pub const MARGIN: i32 = 20;
pub const ROW_HEIGHT: i32 = 34;
const GAP: i32 = 12;

/// Gives `widget` a fixed size along the row or column that it is in.
pub fn fix(widget: &impl WidgetExt, size: i32) {
    let parent = widget.parent().and_then(|parent| Flex::from_dyn_widget(&parent));
    parent.expect("the widget is in a `Flex`").fixed(widget, size);
}

pub fn page(introduction: &str, fill: impl FnOnce()) -> Flex {
    let mut page = Flex::default().column();
    page.set_frame(FrameType::FlatBox);
    page.set_color(theme::PAGE);
    page.set_margins(MARGIN, GAP, MARGIN, MARGIN);
    page.set_pad(GAP);
    fix(&*note(introduction), 28);
    fill();
    page.end();
    page
}

/// A row of controls.
pub fn row(fill: impl FnOnce()) {
    fix(&columns(fill), ROW_HEIGHT);
}

pub fn columns(fill: impl FnOnce()) -> Flex {
    let mut row = Flex::default().row();
    row.set_pad(GAP);
    fill();
    row.end();
    row
}

/// A white panel, whose children form a column.
pub fn card(margin: i32, fill: impl FnOnce()) -> Flex {
    let mut card = Flex::default().column();
    card.set_frame(theme::CARD);
    card.set_margin(margin);
    card.set_pad(0);
    fill();
    card.end();
    card
}

/// Takes up the spare room in a row.
pub fn spacer() {
    Frame::default();
}

pub fn note(text: &str) -> Text {
    let mut note = Text::new(text);
    note.set_align(Align::Left | Align::Inside);
    note.set_label_color(theme::MUTED);
    note
}

/// A hint that fills an empty view.
pub fn hint(text: &str) -> Text {
    let mut hint = note(text);
    hint.set_align(Align::Center | Align::Inside);
    hint
}

/// The name of the next control in a row.
pub fn caption(text: &str, width: i32) {
    fix(&*note(text), width);
}

pub fn button(label: &str, mut action: impl FnMut() + 'static) -> Button {
    let mut button = Button::default().with_label(label);
    button.set_selection_color(theme::tint(theme::ACCENT));
    button.set_callback(move |_| action());
    button
}

pub fn primary_button(label: &str, action: impl FnMut() + 'static) -> Button {
    let mut button = button(label, action);
    button.set_color(theme::ACCENT);
    button.set_label_color(Color::White);
    button
}

/// One choice among a few, side by side. `choose` hears the first now, and then each click.
pub fn segments<T: Copy + 'static>(
    options: &[(&str, T)],
    first: usize,
    width: i32,
    choose: impl Fn(T) + 'static,
) {
    choose(options[first].1);
    let choose = Rc::new(choose);
    let mut strip = Flex::default().row();
    fix(&strip, width * options.len() as i32 + 6);
    strip.set_frame(theme::CARD);
    strip.set_margin(1);
    strip.set_pad(0);
    for (index, &(label, option)) in options.iter().enumerate() {
        let (mut segment, choose) = (RadioButton::default().with_label(label), Rc::clone(&choose));
        segment.toggle(index == first);
        segment.set_callback(move |_| choose(option));
        segment.super_draw(false);
        segment.draw(|segment| {
            let bounds @ (x, y, w, h) = theme::bounds(segment);
            draw::draw_rect_fill(x, y, w, h, Color::White);
            if segment.is_toggled() {
                theme::rounded(bounds, 4, theme::tint(theme::ACCENT));
            }
            let ink = if segment.is_toggled() { theme::ACCENT } else { theme::MUTED };
            theme::write(&segment.label(), ink, bounds, Align::Center);
        });
    }
    strip.end();
}

/// One choice among many, in a menu. `choose` hears the first now, and then each pick.
pub fn menu<T: Copy + 'static>(
    options: &'static [(&str, T)],
    width: i32,
    choose: impl Fn(T) + 'static,
) {
    let mut menu = Choice::default();
    fix(&menu, width);
    options.iter().for_each(|(label, _)| _ = menu.add_choice(label));
    menu.set_frame(theme::CARD);
    menu.set_down_frame(FrameType::FlatBox);
    menu.set_value(0);
    choose(options[0].1);
    menu.set_callback(move |menu| choose(options[menu.value() as usize].1));
    menu.super_draw(false);
    menu.draw(|menu| {
        let (x, y, w, h) = theme::bounds(menu);
        draw::draw_box(theme::CARD, x, y, w, h, Color::White);
        let chosen = menu.choice().unwrap_or_default();
        theme::write(&chosen, Color::Foreground, (x + 10, y, w - 36, h), Align::Left);
        let (tip_x, tip_y) = (x + w - 17, y + h / 2 + 3);
        draw::set_draw_color(theme::MUTED);
        draw::draw_polygon(tip_x - 5, tip_y - 5, tip_x + 5, tip_y - 5, tip_x, tip_y);
    });
}

/// A line of text. `edited` hears it at each keystroke.
pub fn input(text: &str, mut edited: impl FnMut(String) + 'static) -> Input {
    let mut input = Input::default();
    input.set_value(text);
    input.set_trigger(CallbackTrigger::Changed);
    input.set_callback(move |input| edited(input.value()));
    input
}

/// A button that fills `input` from the system's file dialog.
pub fn browse_button(mut input: Input, kind: FileDialogType, filter: &'static str) {
    let browse = button("Browse…", move || {
        let mut dialog = FileDialog::new(kind);
        dialog.set_filter(filter);
        dialog.show();
        let picked = dialog.filename();
        if picked != PathBuf::new() {
            input.set_value(&picked.to_string_lossy());
            input.do_callback();
        }
    });
    fix(&browse, 100);
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
