//! The Contention tab's chart: a presenter that updates its widgets in place.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use fltk::draw::{self, LineStyle};
use fltk::enums::{Align, Color, Font};
use fltk::frame::Frame;
use fltk::group::Flex;
use fltk::prelude::*;
use tercet::fltk::{Presenter, Text};

use crate::controls::{columns, fix, hint, note};
use crate::theme::{self, Bounds};

/// How many samples fill the chart.
pub const CAPACITY: usize = 60;
const SERIES: [(&str, Color); 2] = [("AsyncValue", theme::ACCENT), ("RwLock", theme::AMBER)];
const GRID_LINES: i32 = 4;

/// Operations a second, by all threads together.
#[derive(Clone, Copy)]
pub struct Rates {
    pub reads: f64,
    pub writes: f64,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub readers: usize,
    pub writers: usize,
    /// One for each of the `SERIES`.
    pub rates: [Rates; 2],
}

#[derive(Default)]
pub struct Chart {
    plotted: Rc<RefCell<VecDeque<Sample>>>,
    /// The reads and the writes of each series.
    figures: Vec<[Text; 2]>,
    footer: Option<Text>,
}

impl Presenter<VecDeque<Sample>> for Chart {
    type Widget = Flex;

    fn create(&mut self, samples: &VecDeque<Sample>) -> Flex {
        let mut column = Flex::default_fill().column();
        fix(&columns(|| self.figures = SERIES.map(legend).into()), 76);
        let plotted = Rc::clone(&self.plotted);
        Frame::default().draw(move |frame| plot(&plotted.borrow(), theme::bounds(frame)));
        fix(&**self.footer.insert(hint("Measuring")), 20);
        column.end();
        self.update(&mut column, samples);
        column
    }

    fn update(&mut self, _: &mut Flex, samples: &VecDeque<Sample>) {
        self.plotted.borrow_mut().clone_from(samples);
        let (Some(newest), Some(footer)) = (samples.back(), &mut self.footer) else { return };
        footer.set_text(format_args!(
            "Reads a second, now with {} reading and {} writing",
            newest.readers, newest.writers
        ));
        for ([reads, writes], rates) in self.figures.iter_mut().zip(newest.rates) {
            reads.set_text(format_args!("{} reads/s", short(rates.reads)));
            writes.set_text(format_args!("{} writes/s", short(rates.writes)));
        }
    }
}

fn legend((name, color): (&str, Color)) -> [Text; 2] {
    let mut column = Flex::default().column();
    column.set_pad(0);
    let (mut name, mut reads, writes) = (note(name), note(""), note(""));
    name.set_label_font(Font::HelveticaBold);
    name.set_label_color(color);
    reads.set_label_size(24);
    reads.set_label_color(Color::Foreground);
    column.fixed(&*reads, 34);
    column.end();
    [reads, writes]
}

fn plot(samples: &VecDeque<Sample>, (x, y, w, h): Bounds) {
    let (left, top, width, height) = (x + 60, y + 16, w - 64, h - 28);
    let peak =
        samples.iter().flat_map(|sample| sample.rates).map(|rates| rates.reads).fold(1e3, f64::max);
    let step = round_up(peak / f64::from(GRID_LINES));
    for line in 0..=GRID_LINES {
        let level = top + height - height * line / GRID_LINES;
        draw::draw_rect_fill(left, level, width, 1, theme::LINE);
        let label = short(step * f64::from(line));
        theme::write(&label, theme::MUTED, (x, level - 10, 52, 20), Align::Right);
    }
    for (series, (_, color)) in SERIES.into_iter().enumerate() {
        draw::set_draw_color(color);
        draw::set_line_style(LineStyle::Solid | LineStyle::JoinRound | LineStyle::CapRound, 2);
        draw::begin_line();
        for (index, sample) in samples.iter().enumerate() {
            let across = index as f64 / (CAPACITY - 1) as f64;
            let up = sample.rates[series].reads / (step * f64::from(GRID_LINES));
            draw::vertex(
                f64::from(left) + across * f64::from(width),
                f64::from(top) + (1.0 - up) * f64::from(height),
            );
        }
        draw::end_line();
    }
    draw::set_line_style(LineStyle::Solid, 0);
}

/// The next round number.
fn round_up(number: f64) -> f64 {
    let decade = 10_f64.powf(number.log10().floor());
    decade * [1.0, 2.0, 3.0, 4.0, 5.0].into_iter().find(|n| n * decade >= number).unwrap_or(10.0)
}

/// `12_300_000` as `12.3 M`.
fn short(rate: f64) -> String {
    let (scaled, unit) = match rate {
        1e9.. => (rate / 1e9, " G"),
        1e6.. => (rate / 1e6, " M"),
        1e3.. => (rate / 1e3, " k"),
        _ => (rate, ""),
    };
    let rounded = if scaled < 100.0 { (scaled * 10.0).round() / 10.0 } else { scaled.round() };
    format!("{rounded}{unit}")
}
