//! Clicks through the built demo with xdotool, and reads it through `--describe`.

#[path = "../support/mod.rs"]
mod support;

#[path = "../fltk/runner.rs"]
mod runner;
#[path = "../fltk/screen.rs"]
mod screen;

mod driver;

use std::fs;
use std::path::Path;
use std::process::ExitCode;

use demo_decoders::png;
use driver::Demo;
use screen::xdotool;

runner::tests![every_tab_works_and_closing_ends_a_run, the_keyboard_alone_is_enough];

fn main() -> ExitCode {
    runner::run(TESTS)
}

fn every_tab_works_and_closing_ends_a_run() {
    let folder = tempfile::tempdir().unwrap();
    fill(folder.path());
    let mut demo = Demo::start(folder.path());
    value(&mut demo);
    image(&mut demo, folder.path());
    contention(&mut demo);
    tree(&mut demo);
    find(&mut demo);

    // A paused run never ends by itself, and neither does the measuring.
    demo.click("Value");
    demo.click("Start");
    demo.click("Pause");
    demo.shows("Paused*");
    demo.click("Contention");
    demo.shows("* reads/s");
    xdotool(&["key", "Escape"]);
    assert!(demo.wait().success());
}

fn the_keyboard_alone_is_enough() {
    const TABS: [&str; 5] = ["Value", "Image", "Contention", "Task tree", "Find a file"];
    let folder = tempfile::tempdir().unwrap();
    fill(folder.path());
    let mut demo = Demo::start(folder.path());
    let press = |key| xdotool(&["key", key]);

    demo.focus_is_on("Value");
    demo.tab_through(&TABS[1..]);
    demo.tab_through(&["Start", "Set a value", "Set an error"]);
    press("space");
    demo.shows("Retry");
    demo.tab_through(&["Make the worker panic", "Retry"]);
    press("space");
    demo.focus_is_on("Pause");
    press("space");
    demo.focus_is_on("Resume");
    demo.tab_through(&["Stop"]);
    press("space");
    demo.focus_is_on("Retry");
    demo.tab_through(&["Bar", "Ring", "Spinner", "Hide", "Keep"]);

    let pages: [&[&str]; 4] = [
        &["[]", "Browse…"],
        &["1", "2", "4", "8", "16", "0", "1", "2", "4"],
        &[&["Run", "Stop on error", "1", "2", "3", "All"][..], &["Fail"; 7]].concat(),
        // The list has no label.
        &["[]", "[/*]", "Browse…", ""],
    ];
    for (index, controls) in (1..).zip(pages) {
        demo.tab_through(&TABS[..=index]);
        press("space");
        demo.shows(if index == 4 { "*5 of 5 files*" } else { controls[0] });
        demo.tab_through(&TABS[index + 1..]);
        demo.tab_through(controls);
    }
    demo.tab_through(&["Value"]);
    press("Escape");
    assert!(demo.wait().success());
}

fn fill(folder: &Path) {
    let mut picture = Vec::new();
    let mut encoder = png::Encoder::new(&mut picture, 30, 20);
    encoder.set_color(png::ColorType::Rgb);
    encoder.write_header().unwrap().write_image_data(&[128; 30 * 20 * 3]).unwrap();
    fs::write(folder.join("p.png"), &picture).unwrap();
    fs::write(folder.join("p.png@cut"), &picture[..picture.len() / 2]).unwrap();
    fs::create_dir(folder.join("src")).unwrap();
    for name in ["src/task_tree.h", "src/TaskTree.cpp", "p"] {
        fs::write(folder.join(name), "text").unwrap();
    }
}

fn value(demo: &mut Demo) {
    demo.click("Set a value");
    demo.shows("Value number 1");
    demo.click("Set an error");
    demo.shows("The server at primes@example.com*");

    demo.click("Retry");
    demo.click("Pause");
    demo.shows("Paused*");
    for choice in ["Ring", "Spinner", "Bar", "Keep"] {
        demo.click(choice);
    }
    demo.shows("Value number 1");
    demo.click("Stop");
    demo.shows("*stopped*");

    demo.click("Make the worker panic");
    demo.shows("*you asked for it");
    demo.click("Start");
    demo.shows("9,592 primes below 100,000");
}

fn image(demo: &mut Demo, folder: &Path) {
    demo.click("Image");
    demo.shows("Type the path*");
    demo.click("[]");
    for (typed, outcome) in [
        (folder.to_str().unwrap(), "*it is not a file"),
        ("/p", "*neither a PNG nor a JPEG"),
        (".", "*No such file*"),
        ("png", "30 × 20 pixels"),
        ("@cut", "Cannot show *p.png@cut: *"),
    ] {
        xdotool(&["type", typed]);
        demo.shows(outcome);
    }
}

fn contention(demo: &mut Demo) {
    demo.click("Contention");
    demo.shows("*2 reading and 0 writing");
    demo.click("8");
    demo.click_nth("1", 1);
    demo.shows("*8 reading and 1 writing");
}

fn tree(demo: &mut Demo) {
    demo.click("Task tree");
    demo.shows("Press Run");
    // One at a time, so the outcome does not depend on timing. The second task, linux, fails.
    demo.click("1");
    demo.click_nth("Fail", 1);
    demo.click("Run");
    demo.shows("*linux: it was marked to fail");
    assert_eq!(["Succeeded", "Failed", "Skipped"].map(|state| demo.count(state)), [1, 3, 5]);

    demo.click("All");
    demo.click("Stop on error");
    xdotool(&["key", "Down", "Down", "Down", "Return"]);
    demo.shows("Continue on success");
    demo.click("Retry");
    demo.shows("The tree succeeded");
    assert_eq!(["Succeeded", "Failed"].map(|state| demo.count(state)), [8, 1]);

    demo.click("Run");
    demo.click("Pause");
    demo.shows("Paused*");
    demo.click("Stop");
    demo.shows("*stopped*");
    assert!(demo.count("Cancelled") > 0 && demo.count("Running") == 0);
}

fn find(demo: &mut Demo) {
    demo.click("Find a file");
    demo.shows("*5 of 5 files*");
    demo.click("[]");
    xdotool(&["type", "tt"]);
    demo.shows("*2 of 5 files*");
    xdotool(&["type", ".h"]);
    demo.shows("*1 of 5 files match. This search looked at *");

    demo.click("[/*]");
    xdotool(&["key", "End", "x"]);
    demo.shows("cannot list *");
    xdotool(&["key", "BackSpace"]);
    demo.shows("*1 of 5 files match. This search looked at 5.");
}
