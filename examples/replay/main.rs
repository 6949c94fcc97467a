//! Plays task trees from a JSON file on the virtual clock, and prints one JSON line for each.
//!
//! ```text
//! cargo run --example replay -- examples/replay/sample.json
//! ```
//!
//! The file is an array of `{"name": text, "root": node}`, where a node is one of
//!
//! ```text
//! {"task": id, "outcome": "success" | "error", "delay": ms, "setup": S, "tweak": T}
//! {"group": id | null, "limit": n, "policy": name, "setup": S, "tweak": T, "children": [nodes]}
//! ```
//!
//! `S` is `"continue"`, `"stop_success"` or `"stop_error"`, `T` is `null`, `"success"` or
//! `"error"`, and a policy is written as `"stop_on_error"`. A line holds the case's `name`, the
//! `log` of its handlers, its `result`, its `task_count` and its `async_count`.

mod cases;
mod input;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [path] = &arguments[..] else {
        eprintln!("usage: replay FILE");
        return ExitCode::from(2);
    };
    let read = std::fs::read(path).map_err(|error| error.to_string());
    let cases = match read.and_then(|bytes| input::parse(&bytes)) {
        Ok(cases) => cases,
        Err(message) => {
            eprintln!("replay: {}: {message}", path.display());
            return ExitCode::FAILURE;
        }
    };
    let mut out = io::stdout().lock();
    let printed = cases.into_iter().try_for_each(|case| {
        serde_json::to_writer(&mut out, &case.play())?;
        writeln!(out)
    });
    match printed {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("replay: cannot write the results: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
