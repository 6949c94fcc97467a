//! One row of the Task tree tab.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use fltk::button::ToggleButton;
use fltk::draw;
use fltk::enums::{Align, Color, Font, FrameType, LabelType};
use fltk::frame::Frame;
use fltk::group::Flex;
use fltk::prelude::*;
use tercet::fltk::observe_local;
use tercet::tree::Outcome;
use tercet::{Progress, Subscription};

use crate::theme;

const INDENT: i32 = 24;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Status {
    #[default]
    Waiting,
    Running,
    Ended(Outcome),
    Skipped,
}

impl Status {
    fn look(self) -> (&'static str, Color) {
        match self {
            Self::Waiting => ("Waiting", theme::MUTED),
            Self::Running => ("Running", theme::ACCENT),
            Self::Ended(Outcome::Success) => ("Succeeded", theme::GREEN),
            Self::Ended(Outcome::Error) => ("Failed", theme::RED),
            Self::Ended(Outcome::Cancel) => ("Cancelled", theme::AMBER),
            Self::Skipped => ("Skipped", theme::MUTED),
        }
    }
}

#[derive(Clone)]
pub struct Node {
    row: Flex,
    badge: Frame,
    mark: ToggleButton,
    state: Rc<State>,
}

#[derive(Default)]
struct State {
    status: Cell<Status>,
    fraction: Cell<f32>,
    ticks: Cell<Option<Subscription>>,
}

impl Node {
    pub fn new(name: &str, depth: i32, is_task: bool) -> Self {
        let state = Rc::<State>::default();
        let mut row = Flex::default().row();
        row.set_frame(FrameType::FlatBox);
        row.set_pad(14);

        let title = drawn(name, move |title| paint_title(title, depth, is_task));
        row.fixed(&title, 150);
        let shown = Rc::clone(&state);
        drawn("", move |bar| {
            if is_task {
                paint_bar(bar, &shown);
            }
        });
        let shown = Rc::clone(&state);
        let badge = drawn("", move |badge| paint_badge(badge, shown.status.get().look().1));
        row.fixed(&badge, 104);

        let mut mark = ToggleButton::default().with_label(if is_task { "Fail" } else { "" });
        row.fixed(&mark, 56);
        mark.super_draw(false);
        if is_task {
            mark.draw(|mark| paint_mark(mark))
        } else {
            mark.deactivate()
        }
        row.end();

        let node = Self { row, badge, mark, state };
        node.set_status(Status::Waiting);
        node
    }

    pub fn is_marked_to_fail(&self) -> bool {
        self.mark.is_toggled()
    }

    pub fn set_status(&self, status: Status) {
        self.state.ticks.take();
        self.state.status.set(status);
        match status {
            Status::Waiting => self.state.fraction.set(0.0),
            Status::Ended(Outcome::Success) => self.state.fraction.set(1.0),
            _ => {}
        }
        self.badge.clone().set_label(status.look().0);
        self.row.clone().redraw();
    }

    /// Shows the task as running, with this progress.
    pub fn follow(&self, progress: &Progress) {
        self.set_status(Status::Running);
        let (state, mut row) = (Rc::clone(&self.state), self.row.clone());
        let ticks = observe_local(progress, Duration::from_millis(30), move |progress| {
            state.fraction.set(progress.fraction().unwrap_or(0.0));
            row.redraw();
        });
        self.state.ticks.set(Some(ticks));
    }

    pub fn skip_if_waiting(&self) {
        if self.state.status.get() == Status::Waiting {
            self.set_status(Status::Skipped);
        }
    }
}

/// A frame that `paint` draws, label and all.
fn drawn(label: &str, paint: impl Fn(&Frame) + 'static) -> Frame {
    let mut frame = Frame::default().with_label(label);
    frame.set_label_type(LabelType::None);
    frame.draw(move |frame| paint(frame));
    frame
}

fn paint_title(title: &Frame, depth: i32, is_task: bool) {
    let (x, y, w, h) = theme::bounds(title);
    for level in 0..depth {
        draw::draw_rect_fill(x + 10 + level * INDENT, y, 1, h, theme::LINE);
    }
    draw::set_font(if is_task { Font::Helvetica } else { Font::HelveticaBold }, title.label_size());
    draw::set_draw_color(Color::Foreground);
    draw::draw_text2(&title.label(), x + 4 + depth * INDENT, y, w, h, Align::Left);
}

fn paint_bar(bar: &Frame, state: &State) {
    let (x, y, w, h) = theme::bounds(bar);
    theme::rounded((x, y + h / 2 - 3, w, 6), 3, theme::tint(theme::MUTED));
    let done = (state.fraction.get() * w as f32) as i32;
    if done > 0 {
        theme::rounded((x, y + h / 2 - 3, done.max(6), 6), 3, state.status.get().look().1);
    }
}

fn paint_badge(badge: &Frame, color: Color) {
    let (x, y, w, h) = theme::bounds(badge);
    theme::rounded((x, y + h / 2 - 12, w, 24), 12, theme::tint(color));
    theme::write(&badge.label(), color, (x, y, w, h), Align::Center);
}

fn paint_mark(mark: &ToggleButton) {
    let (x, y, w, h) = theme::bounds(mark);
    draw::draw_rect_fill(x, y, w, h, Color::White);
    draw::draw_box(theme::CARD, x, y + h / 2 - 9, 18, 18, Color::White);
    if mark.is_toggled() {
        theme::rounded((x + 4, y + h / 2 - 5, 10, 10), 3, theme::RED);
    }
    let ink = if mark.is_toggled() { theme::RED } else { theme::MUTED };
    theme::write(&mark.label(), ink, (x + 25, y, w - 25, h), Align::Left);
}
