//! Prints the SHA-256 of every file in a folder, as `sha256sum` does, hashing on every processor.
//!
//! `cargo run --release --example checksum -- FOLDER`
//!
//! The lines are sorted by name within each folder. A file that cannot be read is named, and the
//! rest go on. Ctrl-C stops at once, even inside a large file.

use std::error::Error;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use indicatif::ProgressBar;
use sha2::{Digest, Sha256};
use tercet::{Progress, ThreadPool};
use walkdir::WalkDir;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let folder = std::env::args_os().nth(1).ok_or("usage: checksum FOLDER")?;
    let mut status = ExitCode::SUCCESS;
    let mut files: Vec<PathBuf> = Vec::new();
    for entry in WalkDir::new(folder).sort_by_file_name() {
        match entry {
            Ok(entry) if entry.file_type().is_file() => files.push(entry.into_path()),
            Ok(_) => {}
            Err(error) => {
                eprintln!("checksum: {error}");
                status = ExitCode::FAILURE;
            }
        }
    }

    let (bar, interrupt) = (ProgressBar::new(files.len() as u64), Progress::default());
    let (ticks, stop) = (bar.clone(), interrupt.clone());
    let job = ThreadPool::global().map(files, move |path| {
        let sum = hash(&path, &stop);
        ticks.inc(1);
        (path, sum)
    });
    let same_job = job.clone();
    ctrlc::set_handler(move || {
        same_job.request_stop(); // No further file is begun,
        interrupt.request_stop(); // and those in hand are given up.
    })?;

    for result in job.results() {
        match result {
            Ok((path, Ok(sum))) => bar.suspend(|| io::stdout().write_all(&line(&sum, &path)))?,
            Ok((path, Err(error))) => {
                bar.suspend(|| eprintln!("checksum: {}: {error}", path.display()));
                status = ExitCode::FAILURE;
            }
            Err(fault) => {
                bar.suspend(|| eprintln!("checksum: {fault}"));
                status = ExitCode::from(if job.is_stop_requested() { 130 } else { 1 });
            }
        }
    }
    bar.finish_and_clear();
    Ok(status)
}

fn hash(path: &Path, stop: &Progress) -> io::Result<String> {
    let (mut file, mut hasher, mut buffer) = (File::open(path)?, Sha256::new(), [0; 64 << 10]);
    loop {
        stop.checkpoint()?;
        match file.read(&mut buffer) {
            Ok(0) => {
                return Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect());
            }
            Ok(length) => hasher.update(&buffer[..length]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}

/// `sha256sum` escapes a name that would break its line, and marks that line with a backslash.
fn line(sum: &str, path: &Path) -> Vec<u8> {
    let name = path.as_os_str().as_encoded_bytes();
    let escaped = name.iter().flat_map(|byte| match byte {
        b'\\' => br"\\",
        b'\n' => br"\n",
        b'\r' => br"\r",
        _ => std::slice::from_ref(byte),
    });
    let escaped: Vec<u8> = escaped.copied().collect();
    let mark = if escaped == name { "" } else { "\\" };
    [format!("{mark}{sum}  ").as_bytes(), &escaped, b"\n"].concat()
}
