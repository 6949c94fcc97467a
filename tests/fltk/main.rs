//! The widgets, on a real X server. FLTK has one UI thread, so the tests take turns on this one.

#[path = "../support/mod.rs"]
mod support;

mod busy;
mod lifetime;
mod local;
mod runner;
mod screen;
mod text;
mod ui;
mod view;

use std::process::ExitCode;

use support::allocator::Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn main() -> ExitCode {
    runner::run(&[view::TESTS, busy::TESTS, text::TESTS, local::TESTS, lifetime::TESTS].concat())
}
