//! Counts the files, lines and bytes under a folder on a worker, while other threads watch.
//!
//! `cargo run --release --example quickstart [FOLDER]`. Ctrl-C stops it.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;
use std::{env, thread};

use tercet::{AsyncValue, Error, Fault, Progress};

#[derive(Default)]
struct Totals {
    files: u64,
    lines: u64,
    bytes: u64,
}

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../src");
    let folder = env::args_os().nth(1).map_or_else(default, PathBuf::from);

    // One shared value: the totals, an error, or the work in progress.
    let totals = AsyncValue::new(Totals::default());
    let progress = Progress::new("Listing");
    let on_ctrl_c = progress.clone();
    ctrlc::set_handler(move || on_ctrl_c.request_stop())?;
    totals.run(progress, move |progress| count_folder(folder, progress))?;

    // Any number of threads can read it. They take no lock, and never hold the worker up.
    let reads: u64 = thread::scope(|scope| {
        let readers = [(); 3].map(|()| scope.spawn(|| read_until_settled(&totals)));
        while totals.wait_timeout(Duration::from_millis(50)).is_none() {
            totals.read().progress().inspect(|progress| draw_bar(progress));
        }
        readers.into_iter().map(|reader| reader.join().unwrap()).sum()
    });

    match totals.wait().result().expect("a wait returns a value or an error") {
        Ok(Totals { files, lines, bytes }) => {
            eprintln!("\r[{}] 100% Done, and read {reads} times on the way", "#".repeat(30));
            println!("{files} files, {lines} lines, {bytes} bytes");
            Ok(ExitCode::SUCCESS)
        }
        Err(error) => {
            eprintln!("\nquickstart: {error}");
            Ok(ExitCode::from(if error.fault() == Some(&Fault::Stopped) { 130 } else { 1 }))
        }
    }
}

fn read_until_settled(totals: &AsyncValue<Totals>) -> u64 {
    let mut reads = 1;
    while totals.read().progress().is_some() {
        reads += 1;
        thread::sleep(Duration::from_millis(1));
    }
    reads
}

fn draw_bar(progress: &Progress) {
    let fraction = progress.fraction().unwrap_or(0.0);
    let bar = "#".repeat((fraction * 30.0) as usize);
    eprint!("\r[{bar:30}] {:3.0}% {:8}", fraction * 100.0, progress.message());
}

fn count_folder(root: PathBuf, progress: &Progress) -> Result<Totals, Error> {
    let (mut folders, mut files) = (vec![root], Vec::new());
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(&folder).map_err(at(&folder))? {
            progress.checkpoint()?; // Returns an error once a stop has been requested.
            let entry = entry.map_err(at(&folder))?;
            match entry.file_type().map_err(at(&entry.path()))? {
                kind if kind.is_dir() => folders.push(entry.path()),
                kind if kind.is_file() => files.push(entry.path()),
                _ => {} // Links, pipes and devices.
            }
        }
    }

    progress.set_message("Counting");
    progress.set_steps(0, files.len() as u64);
    let mut totals = Totals::default();
    for path in &files {
        let mut file = BufReader::with_capacity(1 << 16, File::open(path).map_err(at(path))?);
        while let chunk @ [_, ..] = file.fill_buf().map_err(at(path))? {
            progress.checkpoint()?;
            let length = chunk.len();
            totals.lines += chunk.iter().filter(|&&byte| byte == b'\n').count() as u64;
            totals.bytes += length as u64;
            file.consume(length);
        }
        totals.files += 1;
        progress.advance(1);
        progress.checkpoint()?;
    }
    Ok(totals)
}

/// Says which path an error is about.
fn at(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |error| format!("cannot read {}: {error}", path.display()).into()
}
