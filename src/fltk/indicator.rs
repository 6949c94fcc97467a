//! The picture of a run's progress: a bar, a ring or a spinner.

use std::cell::Cell;
use std::f64::consts::TAU;
use std::rc::Rc;
use std::time::Duration;

use fltk::draw::{self, LineStyle};
use fltk::enums::Color;
use fltk::frame::Frame;
use fltk::prelude::*;

use super::layout::{Area, repaint};
use super::local::spawn;
use crate::common::timer::Sleep;

pub(super) const FRAME_TIME: Duration = Duration::from_millis(33);
const FRAMES_PER_CYCLE: u32 = 36;
const SPOKES: u32 = 12;

/// How an [`AsyncView`](super::AsyncView) draws a run's progress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Look {
    /// A bar that fills. While the fraction is unknown, a part of it slides to and fro.
    #[default]
    Bar,
    /// A ring that closes. While the fraction is unknown, an arc goes round it.
    Ring,
    /// A wheel that turns, whether or not the fraction is known.
    Spinner,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Reading {
    pub(super) look: Look,
    pub(super) fraction: Option<f32>,
    pub(super) paused: bool,
}

pub(super) struct Indicator {
    pub(super) frame: Frame,
    state: Rc<State>,
}

#[derive(Default)]
struct State {
    reading: Cell<Reading>,
    frame_number: Cell<u32>,
    next_frame_is_coming: Cell<bool>,
}

impl Indicator {
    pub(super) fn new() -> Self {
        let (mut frame, state) = (Frame::default(), Rc::<State>::default());
        let drawn = Rc::clone(&state);
        frame.draw(move |frame| {
            let reading = drawn.reading.get();
            let phase = f64::from(drawn.frame_number.get()) / f64::from(FRAMES_PER_CYCLE);
            paint(Area::of(frame), reading, phase);
            // Each drawing asks for the next, so a hidden indicator runs no timer.
            let moves = reading.look == Look::Spinner || reading.fraction.is_none();
            if moves && !reading.paused && !drawn.next_frame_is_coming.replace(true) {
                spawn(next_frame(frame.clone(), Rc::clone(&drawn)));
            }
        });
        Self { frame, state }
    }

    pub(super) fn set(&self, reading: Reading) {
        if self.state.reading.replace(reading) != reading {
            repaint(&self.frame);
        }
    }
}

async fn next_frame(frame: Frame, state: Rc<State>) {
    let slept = Sleep::new(FRAME_TIME).await.is_ok();
    state.next_frame_is_coming.set(false);
    if slept && !frame.was_deleted() && frame.visible_r() && !state.reading.get().paused {
        state.frame_number.set((state.frame_number.get() + 1) % FRAMES_PER_CYCLE);
        repaint(&frame);
    }
}

fn paint(area: Area, reading: Reading, phase: f64) {
    let strength = if reading.paused { 0.5 } else { 1.0 };
    let ink = |share| Color::color_average(Color::Selection, Color::Background, share * strength);
    let fraction = reading.fraction.map(f64::from);
    let side = area.w.min(area.h);
    if side < 4 {
        return;
    }
    match reading.look {
        Look::Bar => paint_bar(area.centre(area.w, 8), fraction, phase, ink),
        Look::Ring => paint_ring(area.centre(side, side), fraction, phase, ink),
        Look::Spinner => paint_spinner(area.centre(side, side), phase, ink),
    }
    draw::set_line_style(LineStyle::Solid, 0);
}

fn paint_bar(
    Area { x, y, w, h }: Area,
    fraction: Option<f64>,
    phase: f64,
    ink: impl Fn(f32) -> Color,
) {
    let (start, length) = match fraction {
        Some(fraction) => (0.0, fraction),
        None => (0.35 * (1.0 - (phase * TAU).cos()), 0.3),
    };
    let pixels = |share: f64| (share * f64::from(w)) as i32;
    draw::set_draw_color(ink(0.16));
    draw::draw_rounded_rectf(x, y, w, h, h / 2);
    if length > 0.0 {
        draw::set_draw_color(ink(1.0));
        draw::draw_rounded_rectf(x + pixels(start), y, pixels(length).max(h), h, h / 2);
    }
}

fn paint_ring(area: Area, fraction: Option<f64>, phase: f64, ink: impl Fn(f32) -> Color) {
    let thickness = (area.w / 9).max(2);
    let margin = thickness / 2 + 1;
    let Area { x, y, w, h } = area.inset(margin, margin);
    let (start, length) = fraction.map_or((phase, 0.28), |fraction| (0.0, fraction));
    // FLTK's angles run anticlockwise from three o'clock.
    let degrees = |turns: f64| 90.0 - 360.0 * turns;
    draw::set_draw_color(ink(0.16));
    draw::set_line_style(LineStyle::Solid | LineStyle::CapRound, thickness);
    draw::draw_arc(x, y, w, h, 0.0, 360.0);
    if length > 0.0 {
        draw::set_draw_color(ink(1.0));
        draw::draw_arc(x, y, w, h, degrees(start + length), degrees(start));
    }
}

fn paint_spinner(area: Area, phase: f64, ink: impl Fn(f32) -> Color) {
    let thickness = (area.w / 12).max(2);
    let half = f64::from(area.w) / 2.0;
    let radius = half - f64::from(thickness);
    for spoke in 0..SPOKES {
        let turns = f64::from(spoke) / f64::from(SPOKES);
        let (sin, cos) = (turns * TAU).sin_cos();
        draw::set_draw_color(ink(1.0 - 0.85 * (phase - turns).rem_euclid(1.0) as f32));
        draw::set_line_style(LineStyle::Solid | LineStyle::CapRound, thickness);
        draw::begin_line();
        for reach in [0.55 * radius, radius] {
            draw::vertex(
                f64::from(area.x) + half + reach * sin,
                f64::from(area.y) + half - reach * cos,
            );
        }
        draw::end_line();
    }
}
