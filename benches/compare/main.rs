//! Runs us and our peers in interleaved rounds, and prints the ratios.
//!
//! `cargo compare [TEXT...]` runs the rows whose names contain any TEXT, or all of them.

mod chart;
mod latency;
mod rounds;
#[path = "../suite/mod.rs"]
mod suite;
mod table;

use std::error::Error;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;
use std::{env, fs};

use rounds::Row;

/// Names the one workload that a child process runs.
const CHILD: &str = "TERCET_COMPARE_ROW";

fn main() -> Result<(), Box<dyn Error>> {
    let workloads = suite::workloads();
    if let Ok(name) = env::var(CHILD) {
        let workload = workloads.iter().find(|workload| workload.name == name).ok_or(name)?;
        return Ok(serde_json::to_writer(std::io::stdout(), &rounds::measure(workload))?);
    }

    let filters: Vec<_> = env::args().skip(1).filter(|text| !text.starts_with("--")).collect();
    let is_chosen =
        |name: &str| filters.is_empty() || filters.iter().any(|text| name.contains(text));
    let chosen: Vec<_> =
        workloads.iter().map(|row| &row.name).filter(|row| is_chosen(row)).collect();
    if chosen.is_empty() && !is_chosen("latency") {
        return Err(format!("no row's name contains any of {filters:?}").into());
    }

    let start = Instant::now();
    table::print_heading();
    let mut rows = Vec::new();
    for name in chosen {
        let row = measure_in_child(name)?;
        table::print_row(&row);
        rows.push(row);
    }
    if is_chosen("latency") {
        latency::print_all();
    }
    if filters.is_empty() {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
        fs::write(&path, chart::draw(&rows))?;
        println!("\nThe chart is in {}", path.display());
        println!("The comparison took {:.0?}", start.elapsed());
    }
    Ok(())
}

/// A fresh process for each row, so that no row inherits another's heap or thread registries.
fn measure_in_child(name: &str) -> Result<Row, Box<dyn Error>> {
    let output =
        Command::new(env::current_exe()?).env(CHILD, name).stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("`{name}` ended with {}", output.status).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}
