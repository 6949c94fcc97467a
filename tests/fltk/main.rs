//! The widgets, on a real X server. FLTK has one UI thread, so the tests take turns on this one.

#[path = "../support/mod.rs"]
mod support;

mod busy;
mod keyboard;
mod lifetime;
mod local;
mod nesting;
mod runner;
mod screen;
mod text;
mod ui;
mod view;

use std::process::ExitCode;

use support::allocator::Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// FLTK and the fltk crate never free some of what they allocate, so under AddressSanitizer the tests
/// in `lifetime` count leaks in place of its own check.
#[unsafe(no_mangle)]
extern "C" fn __lsan_is_turned_off() -> std::ffi::c_int {
    1
}

fn main() -> ExitCode {
    let modules = [
        view::TESTS,
        busy::TESTS,
        text::TESTS,
        local::TESTS,
        keyboard::TESTS,
        nesting::TESTS,
        lifetime::TESTS,
    ];
    runner::run(&modules.concat())
}
