//! Drives the event loop, and reads a window as its user would.

use std::time::{Duration, Instant};

use fltk::enums::Color;
use fltk::group::Group;
use fltk::prelude::*;
use fltk::widget::Widget;
use fltk::window::Window;
use fltk::{app, draw};
use tercet::AsyncValue;
use tercet::Executor;
use tercet::fltk::{AsyncView, UiExecutor};

use crate::screen;
use crate::support::{Gate, PATIENCE};

/// Runs the event loop until `condition` holds. Nothing polls: a lost wake-up fails the test.
#[track_caller]
pub fn until(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        let _ = app::wait_for(PATIENCE.saturating_sub(start.elapsed()).as_secs_f64());
        assert!(start.elapsed() < PATIENCE, "the condition never held");
    }
}

/// Runs what is queued for the UI thread, and what that queues in turn, some levels deep.
pub fn drain() {
    for _ in 0..4 {
        let done = Gate::new();
        let gate = done.clone();
        UiExecutor::new().execute(Box::new(move || gate.open()));
        until(|| done.is_open());
    }
}

/// Returns once the loop has slept for several frames of an animation, with nothing to wake it.
#[track_caller]
pub fn until_idle() {
    const QUIET: Duration = Duration::from_millis(200);
    let start = Instant::now();
    loop {
        let asleep = Instant::now();
        if matches!(app::wait_for(QUIET.as_secs_f64()), Ok(false)) && asleep.elapsed() >= QUIET {
            return;
        }
        assert!(start.elapsed() < PATIENCE, "the event loop never went idle");
    }
}

/// Takes the delays out of a view, so that it shows each state as soon as it can.
pub fn prompt<T: 'static>(mut view: AsyncView<T>) -> AsyncView<T> {
    view.set_busy_delay(Duration::ZERO)
        .set_busy_minimum(Duration::ZERO)
        .set_refresh_interval(Duration::ZERO);
    view
}

/// A white window, deleted on drop.
pub struct Stage(pub Window);

impl Stage {
    /// Shows a window of what `fill` makes.
    pub fn new<R>(fill: impl FnOnce() -> R) -> (Self, R) {
        let (mut stage, made) = Self::hidden(fill);
        stage.0.show();
        stage.0.wait_for_expose();
        (stage, made)
    }

    pub fn hidden<R>(fill: impl FnOnce() -> R) -> (Self, R) {
        let mut window = Window::new(0, 0, 480, 320, None);
        window.set_color(Color::White);
        let made = fill();
        window.end();
        window.make_resizable(true);
        (Self(window), made)
    }

    /// A window with a prompt view of `value` as text.
    pub fn display<T: std::fmt::Display + 'static>(value: &AsyncValue<T>) -> (Self, AsyncView<T>) {
        Self::new(|| prompt(AsyncView::display(value)))
    }

    fn labelled(&self) -> Vec<Widget> {
        fn collect(group: Group, found: &mut Vec<Widget>) {
            for child in group.into_iter().filter(Widget::visible) {
                match child.as_group() {
                    Some(group) => collect(group, found),
                    None if child.label().is_empty() => {}
                    None => found.push(child),
                }
            }
        }
        let mut found = Vec::new();
        collect(self.0.as_group().unwrap(), &mut found);
        found
    }

    pub fn labels(&self) -> Vec<String> {
        self.labelled().iter().map(Widget::label).collect()
    }

    /// Waits until the window shows these labels and no others.
    #[track_caller]
    pub fn shows(&self, labels: &[&str]) {
        let mut waiting = Waiting(labels, Vec::new());
        until(|| {
            waiting.1 = self.labels();
            waiting.1 == labels
        });
    }

    /// Checks that the window still shows these labels when it has nothing left to do.
    #[track_caller]
    pub fn stays(&self, labels: &[&str]) {
        until_idle();
        assert_eq!(self.labels(), labels);
    }

    #[track_caller]
    pub fn find(&self, label: &str) -> Widget {
        let found = self.labelled().into_iter().find(|widget| widget.label() == label);
        found.unwrap_or_else(|| panic!("no {label:?} among {:?}", self.labels()))
    }

    /// Clicks with the real pointer. The event is handled when the loop next runs.
    #[track_caller]
    pub fn click(&self, label: &str) {
        // A queued change could move the widget.
        drain();
        let (x, y, w, h) = bounds(&self.find(label));
        screen::click_at(self.0.x() + x + w / 2, self.0.y() + y + h / 2);
    }

    /// What is on the screen now, leftovers included: only what asked to be redrawn is.
    pub fn pixels(&self) -> Pixels {
        app::flush();
        let (mut window, width) = (self.0.clone(), self.0.w());
        // The fltk crate's `capture_window_part` returns the wrong memory.
        window.make_current();
        let image = draw::capture_window(&mut window).unwrap();
        Pixels { rgb: image.to_rgb_data(), depth: image.depth() as usize, width: width as usize }
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        app::delete_widget(self.0.clone());
    }
}

/// Says what was wanted and what was there, if a wait fails.
struct Waiting<'a>(&'a [&'a str], Vec<String>);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("waited for {:?}, and saw {:?}", self.0, self.1);
        }
    }
}

#[derive(PartialEq)]
pub struct Pixels {
    rgb: Vec<u8>,
    depth: usize,
    width: usize,
}

impl Pixels {
    /// The width and the height of the part that is not white.
    pub fn ink(&self) -> (i32, i32) {
        let inked: Vec<_> = (self.rgb.chunks(self.depth).enumerate())
            .filter(|(_, pixel)| pixel[..3] != [255; 3])
            .map(|(index, _)| [index % self.width, index / self.width])
            .collect();
        let extent = |axis: usize| {
            let places = || inked.iter().map(|place| place[axis] as i32);
            places().max().zip(places().min()).map_or(0, |(last, first)| last - first + 1)
        };
        (extent(0), extent(1))
    }
}

pub fn bounds(widget: &impl WidgetExt) -> (i32, i32, i32, i32) {
    (widget.x(), widget.y(), widget.w(), widget.h())
}
