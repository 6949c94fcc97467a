//! The demo as a child process.

use std::env;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Instant;

use serde::Deserialize;

use crate::screen::{click_at, xdotool};
use crate::support::{PATIENCE, eventually};

#[derive(Debug, Deserialize)]
struct Widget {
    label: String,
    x: i32,
    y: i32,
    active: bool,
    focused: bool,
}

pub struct Demo {
    process: Child,
    descriptions: Receiver<Vec<Widget>>,
    widgets: Vec<Widget>,
}

impl Demo {
    /// Starts the command in `TERCET_DEMO`, or else `cargo run`.
    pub fn start(folder: &Path) -> Self {
        let mut command = env::var_os("TERCET_DEMO").map(Command::new).unwrap_or_else(|| {
            let mut cargo = Command::new(env!("CARGO"));
            cargo.args(["run", "--quiet", "--example", "demo", "--features", "fltk,locator", "--"]);
            cargo
        });
        command.arg("--describe").arg(folder).stdin(Stdio::null()).stdout(Stdio::piped());
        let mut process = command.spawn().unwrap();

        let lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let (sender, descriptions) = mpsc::channel();
        thread::spawn(move || {
            lines
                .map_while(Result::ok)
                .try_for_each(|line| sender.send(serde_json::from_str(&line).unwrap()))
        });
        // The build may come first, so this wait has no limit.
        let widgets = descriptions.recv().expect("the demo did not start");
        let demo = Self { process, descriptions, widgets };
        xdotool(&[
            "search",
            "--sync",
            "--onlyvisible",
            "--name",
            "^tercet demo$",
            "windowmove",
            "--sync",
            "0",
            "0",
            "windowfocus",
            "--sync",
        ]);
        demo
    }

    /// Waits for a label. In `pattern`, `*` stands for anything.
    #[track_caller]
    pub fn shows(&mut self, pattern: &str) {
        self.find(pattern, 0);
    }

    #[track_caller]
    pub fn click(&mut self, pattern: &str) {
        self.click_nth(pattern, 0);
    }

    #[track_caller]
    pub fn click_nth(&mut self, pattern: &str, index: usize) {
        let (x, y) = self.find(pattern, index);
        click_at(x, y);
    }

    /// Waits until the focus is on a label.
    #[track_caller]
    pub fn focus_is_on(&mut self, pattern: &str) {
        self.wait_for(pattern, 0, true);
    }

    /// Presses Tab once for each of `stops`, and checks where the focus lands.
    #[track_caller]
    pub fn tab_through(&mut self, stops: &[&str]) {
        for stop in stops {
            let left = self.widgets.iter().find(|it| it.focused).map(|it| (it.x, it.y));
            xdotool(&["key", "Tab"]);
            let start = Instant::now();
            // Neighbours can have the same label.
            while Some(self.wait_for(stop, 0, true)) == left {
                assert!(start.elapsed() < PATIENCE, "Tab did not leave {stop:?}");
                thread::yield_now();
            }
        }
    }

    /// How many widgets had this label at the last look.
    pub fn count(&self, label: &str) -> usize {
        self.widgets.iter().filter(|widget| widget.label == label).count()
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    #[track_caller]
    fn find(&mut self, pattern: &str, index: usize) -> (i32, i32) {
        self.wait_for(pattern, index, false)
    }

    #[track_caller]
    fn wait_for(&mut self, pattern: &str, index: usize, needs_focus: bool) -> (i32, i32) {
        let start = Instant::now();
        loop {
            if let Some(newest) = self.descriptions.try_iter().last() {
                self.widgets = newest;
            }
            let is_wanted = |widget: &&Widget| {
                widget.active && (widget.focused || !needs_focus) && matches(pattern, &widget.label)
            };
            if let Some(widget) = self.widgets.iter().filter(is_wanted).nth(index) {
                return (widget.x, widget.y);
            }
            let next = PATIENCE.checked_sub(start.elapsed());
            match next.and_then(|patience| self.descriptions.recv_timeout(patience).ok()) {
                Some(widgets) => self.widgets = widgets,
                None => panic!("no {pattern:?} among {:?}", self.widgets),
            }
        }
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn matches(pattern: &str, text: &str) -> bool {
    match pattern.split_once('*') {
        None => pattern == text,
        Some((start, rest)) => text.strip_prefix(start).is_some_and(|text| {
            (0..=text.len()).filter_map(|skipped| text.get(skipped..)).any(|end| matches(rest, end))
        }),
    }
}
