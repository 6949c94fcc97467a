//! The ratio table, in Markdown.

use crate::rounds::{Outcome, Row};
use crate::suite::Role;

pub fn print_heading() {
    println!(
        "| Workload | Ratio | Quartiles | tercet | Fastest peer | Others (unranked in brackets) |"
    );
    println!("|---|--:|--:|--:|---|---|");
}

pub fn print_row(row: &Row) {
    let (fastest, [low, high]) = (row.fastest_peer(), row.spread());
    let is_other = |outcome: &&Outcome| outcome.role != Role::Ours && outcome.name != fastest.name;
    let others: Vec<_> = row.results.iter().filter(is_other).map(labelled).collect();
    println!(
        "| {} | **{:.2}x** | {low:.2}–{high:.2} | {} | {} | {} |",
        row.name,
        row.ratio(),
        time(row.ours().median()),
        labelled(fastest),
        others.join(", "),
    );
}

fn labelled(outcome: &Outcome) -> String {
    let text = format!("{} {}", outcome.name, time(outcome.median()));
    if outcome.role == Role::Reference { format!("({text})") } else { text }
}

/// Three figures, and a unit.
pub fn time(nanoseconds: f64) -> String {
    let (amount, unit) = match nanoseconds {
        ..1e3 => (nanoseconds, "ns"),
        ..1e6 => (nanoseconds / 1e3, "µs"),
        _ => (nanoseconds / 1e6, "ms"),
    };
    let decimals = usize::from(amount < 10.0) + usize::from(amount < 100.0);
    format!("{amount:.decimals$} {unit}")
}
