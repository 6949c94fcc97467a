//! The list of weakenings that are known to go uncaught.

use std::fs;
use std::path::Path;

use crate::Result;
use crate::sites::Weakening;

pub const LIST: &str = "loom-tests/audit/survivors.txt";

pub struct Survivor {
    /// It has no line number, so that it outlasts edits to the file.
    pub key: String,
    pub reason: String,
}

pub fn key(weakening: &Weakening<'_>) -> String {
    let site = weakening.site;
    format!("{} | {} | {} | {weakening}", site.file, site.function, site.call)
}

pub fn read(root: &Path) -> Result<Vec<Survivor>> {
    let text = fs::read_to_string(root.join(LIST))?;
    let entries = text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('#'));
    entries
        .map(|line| match line.splitn(5, '|').map(str::trim).collect::<Vec<_>>()[..] {
            [ref key @ .., reason] if key.len() == 4 && !reason.is_empty() => {
                Ok(Survivor { key: key.join(" | "), reason: reason.to_owned() })
            }
            _ => Err(format!("{LIST}: expected five fields in `{line}`").into()),
        })
        .collect()
}
