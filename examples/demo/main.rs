//! A window with one tab for each of five things that the kit does. `examples/demo/run` starts it.

mod chart;
mod contention;
mod controls;
mod decode;
mod describe;
mod find;
mod focus;
mod image;
mod node;
mod theme;
mod tree;
mod value;

use std::env;
use std::path::PathBuf;
use std::process::ExitCode;

use fltk::app::App;
use fltk::button::RadioButton;
use fltk::draw;
use fltk::enums::{Align, Color, Font, FrameType, Shortcut};
use fltk::frame::Frame;
use fltk::group::{Flex, Wizard};
use fltk::prelude::*;
use fltk::window::Window;

const USAGE: &str = "\
usage: demo [--describe] [FOLDER]

  FOLDER      where the last tab looks for files (default: the current folder)
  --describe  print the visible labels as a line of JSON whenever they change";

const TABS: [&str; 5] = ["Value", "Image", "Contention", "Task tree", "Find a file"];

fn main() -> ExitCode {
    let (mut folder, mut describe) = (None, false);
    for argument in env::args_os().skip(1) {
        match argument.to_str() {
            Some("--describe") => describe = true,
            Some("--help" | "-h") => {
                println!("{USAGE}");
                return ExitCode::SUCCESS;
            }
            text if folder.is_some() || text.is_some_and(|text| text.starts_with('-')) => {
                eprintln!("unexpected argument {}\n{USAGE}", argument.display());
                return ExitCode::from(2);
            }
            _ => folder = Some(PathBuf::from(argument)),
        }
    }

    let app = App::default();
    theme::apply();
    let window = window(folder.or_else(|| env::current_dir().ok()).unwrap_or_else(|| ".".into()));
    if describe {
        describe::follow(window);
    }
    // Returning ends the workers too, so closing the window waits for none.
    app.run().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn window(folder: PathBuf) -> Window {
    let mut window = Window::default().with_size(800, 600).with_label("tercet demo");
    let mut column = Flex::default_fill().column();
    column.set_pad(0);

    let mut bar = Flex::default().row();
    column.fixed(&bar, 52);
    bar.set_frame(FrameType::FlatBox);
    bar.set_color(theme::NIGHT);
    bar.set_margins(controls::MARGIN, 0, controls::MARGIN, 0);
    bar.set_pad(0);
    let mut name = Frame::default().with_label("tercet").with_align(Align::Left | Align::Inside);
    name.set_label_font(Font::HelveticaBold);
    name.set_label_size(20);
    name.set_label_color(Color::White);
    let mut tabs = TABS.map(tab);
    tabs.iter().for_each(|tab| bar.fixed(tab, 112));
    bar.end();

    let mut book = Wizard::default();
    book.set_frame(FrameType::FlatBox);
    let pages =
        [value::page(), image::page(), contention::page(), tree::page(), find::page(folder)];
    book.end();
    column.end();
    window.end();

    book.set_current_widget(&pages[0]);
    tabs[0].toggle(true);
    for ((tab, page), digit) in tabs.iter_mut().zip(pages).zip('1'..) {
        let mut book = book.clone();
        tab.set_shortcut(Shortcut::Command | digit);
        tab.set_callback(move |_| book.set_current_widget(&page));
    }
    // A wizard scales its pages, which have no size to be scaled from.
    book.make_resizable(false);
    book.resize_callback(|book, x, y, w, h| {
        book.clone().into_iter().for_each(|mut page| page.resize(x, y, w, h));
    });
    column.layout();

    focus::show_in(&mut window);
    focus::wrap_round_in(&mut window);
    window.resizable(&column);
    window.size_range(760, 560, 0, 0);
    window.show();
    window
}

fn tab(label: &str) -> RadioButton {
    let mut tab = RadioButton::default().with_label(label);
    tab.super_draw(false);
    tab.draw(|tab| {
        let (x, y, w, h) = theme::bounds(tab);
        draw::draw_rect_fill(x, y, w, h, theme::NIGHT);
        if tab.is_toggled() {
            draw::draw_rect_fill(x + 12, y + h - 3, w - 24, 3, theme::ACCENT_ON_NIGHT);
        }
        let ink = if tab.is_toggled() { Color::White } else { theme::MUTED_ON_NIGHT };
        theme::write(&tab.label(), ink, (x, y, w, h), Align::Center);
    });
    tab
}
