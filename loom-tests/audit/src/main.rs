//! `cargo audit-orderings [PATH...]` weakens each atomic ordering in the library, one at a time, and
//! requires a loom model to fail. Paths such as `src/sync` limit it to the sites under them.

mod models;
mod search;
mod sites;
mod survivors;

use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;

use search::{Survey, Verdict};
use sites::Site;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const LEAST_PERCENT_CAUGHT: usize = 95;

fn main() -> ExitCode {
    let paths: Vec<_> = std::env::args().skip(1).collect();
    let problems = audit(&paths).unwrap_or_else(|error| vec![error.to_string()]);
    problems.iter().for_each(|problem| eprintln!("error: {problem}"));
    if problems.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints the verdicts, and returns what is wrong with them.
fn audit(paths: &[String]) -> Result<Vec<String>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let sites = sites::find(&root)?;
    let survivors = survivors::read(&root)?;
    let mut weakenings: Vec<_> = sites.iter().flat_map(Site::weakenings).collect();

    let mut problems = Vec::new();
    for survivor in &survivors {
        let count = weakenings.iter().filter(|each| survivors::key(each) == survivor.key).count();
        if count != 1 {
            problems.push(format!("{}: `{}` matches {count} sites", survivors::LIST, survivor.key));
        }
    }
    if !paths.is_empty() {
        weakenings.retain(|each| paths.iter().any(|path| each.site.file.starts_with(path)));
    }
    if weakenings.is_empty() {
        Err("found no ordering to weaken\nusage: cargo audit-orderings [PATH...]")?;
    }

    let models = models::build(&root)?;
    let survey = Survey::take(&models)?;
    let found: BTreeSet<_> = sites.iter().map(Site::id).collect();
    for id in survey.reached().collect::<BTreeSet<_>>() {
        if !found.contains(id) {
            problems.push(format!("{id} ran with an ordering that is not written at the call"));
        }
    }

    let reason = |key: &str| survivors.iter().find(|each| each.key == key).map(|each| &each.reason);
    let verdicts = search::in_parallel(&weakenings, |weakening| {
        let reason = reason(&survivors::key(weakening));
        let verdict = survey.judge(weakening, reason.is_some())?;
        let (word, detail) = match (&verdict, reason) {
            (Verdict::Caught(model), _) => ("caught", model.to_string()),
            (Verdict::Survived, Some(reason)) => ("explained", reason.clone()),
            (Verdict::Survived, None) => ("SURVIVED", String::new()),
            (Verdict::Unreached, _) => ("UNREACHED", String::new()),
        };
        let Site { file, line, call, .. } = weakening.site;
        let (site, change) = (format!("{file}:{line}"), format!("{call} {weakening}"));
        println!("{site:<28} {change:<36} {word:<9} {detail}");
        Result::Ok(verdict)
    });

    let mut caught = 0;
    for (weakening, verdict) in weakenings.iter().zip(verdicts) {
        let (key, verdict) = (survivors::key(weakening), verdict?);
        caught += usize::from(matches!(verdict, Verdict::Caught(_)));
        let problem = match (verdict, reason(&key)) {
            (Verdict::Caught(_), None) | (Verdict::Survived, Some(_)) => continue,
            (Verdict::Caught(_), Some(_)) => format!("is caught: drop it from {}", survivors::LIST),
            (Verdict::Survived, None) => {
                format!("survived: add a model, or explain it in {}", survivors::LIST)
            }
            (Verdict::Unreached, _) => "is reached by no model".to_owned(),
        };
        problems.push(format!("`{key}` {problem}"));
    }

    let total = weakenings.len();
    let audited: BTreeSet<_> = weakenings.iter().map(|each| each.site.id()).collect();
    println!("\n{caught} of {total} weakenings caught, at {} sites", audited.len());
    if paths.is_empty() && caught * 100 < total * LEAST_PERCENT_CAUGHT {
        problems.push(format!("fewer than {LEAST_PERCENT_CAUGHT}% were caught"));
    }
    Ok(problems)
}
