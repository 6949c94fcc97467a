//! Runs the kept cases, and then generated programs.
//!
//! Programs run in batches, each in a process of its own. That frees the globals that every
//! execution leaks, and it lets a crash be reported with its seed.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::Outcome;
use crate::case::{Case, Expected};
use crate::events::{Event, Tally};
use crate::generate::generate;
use crate::oracle::Rule;
use crate::trial::{SCHEDULES, try_schedules};

const BATCH: u64 = 100;
/// Even the shortest run has this many programs, which is enough for every kind of event.
const FEWEST_PROGRAMS: u64 = 1000;

/// What a worker prints for each program.
#[derive(Serialize, Deserialize)]
struct Report {
    schedules: u64,
    steps: u64,
    events: Vec<u64>,
    failure: Option<(Rule, u64)>,
}

pub fn schedules_of(seed: u64) -> Range<u64> {
    seed * SCHEDULES..(seed + 1) * SCHEDULES
}

/// The body of a worker process.
pub fn work(seeds: Range<u64>) -> Outcome<()> {
    for seed in seeds {
        let trial = try_schedules(&generate(seed), schedules_of(seed), false);
        let failure = trial.failure.map(|failure| (failure.violation.rule, failure.schedule));
        let report = Report {
            schedules: trial.schedules,
            steps: trial.steps,
            events: trial.tally.0,
            failure,
        };
        println!("{}", ron::to_string(&report)?);
    }
    Ok(())
}

struct KnownFault {
    name: String,
    expected: Expected,
    /// How many generated programs it has excused.
    hits: u64,
}

#[derive(Default)]
pub struct Campaign {
    /// Whether to go on after a failure, and report one program for each rule.
    keep_going: bool,
    known: Vec<KnownFault>,
    broken: BTreeSet<Rule>,
    programs: u64,
    schedules: u64,
    steps: u64,
    tally: Tally,
    /// Time in workers, which leaves out shrinking.
    searching: Duration,
}

impl Campaign {
    pub fn run(seeds: Range<u64>, limit: Duration, keep_going: bool) -> Outcome<()> {
        let mut campaign = Self { keep_going, ..Self::default() };
        let kept = campaign.run_kept();
        if let Err(error) = &kept {
            if !keep_going {
                return kept;
            }
            println!("{error}");
        }
        println!("Generating programs from seed {}.", seeds.start);
        for first in seeds.clone().step_by(BATCH as usize) {
            campaign.run_batch(first..seeds.end.min(first + BATCH))?;
            if campaign.searching >= limit && campaign.programs >= FEWEST_PROGRAMS {
                break;
            }
        }
        campaign.conclude().and(kept)
    }

    fn run_kept(&mut self) -> Outcome<()> {
        let (cases, mut wrong) = (Case::kept()?, Vec::new());
        for (path, case) in &cases {
            let (file, broken) = (path.display(), case.run().map(|failure| failure.violation.rule));
            match (&case.expected, broken) {
                (None, None) => {}
                (Some(expected), Some(rule)) if expected.rule == rule => {
                    let name = path.file_stem().unwrap_or_default().display().to_string();
                    self.known.push(KnownFault { name, expected: expected.clone(), hits: 0 });
                }
                (Some(_), None) => {
                    wrong.push(format!("{file} passes: remove its `expected` line."))
                }
                (_, Some(rule)) => wrong.push(format!("{rule:?}: cargo simulate --replay {file}")),
            }
        }
        println!("Ran {} kept cases; {} fail as expected.", cases.len(), self.known.len());
        if wrong.is_empty() { Ok(()) } else { Err(wrong.join("\n").into()) }
    }

    fn run_batch(&mut self, seeds: Range<u64>) -> Outcome<()> {
        let start = Instant::now();
        let mut worker = Command::new(std::env::current_exe()?)
            .args(["--worker", &format!("{}..{}", seeds.start, seeds.end)])
            .stdout(Stdio::piped())
            .spawn()?;
        let lines = BufReader::new(worker.stdout.take().expect("it is piped")).lines();
        let (mut next, mut failures) = (seeds.start, Vec::new());
        for line in lines {
            let report: Report = ron::from_str(&line?)?;
            self.programs += 1;
            self.schedules += report.schedules;
            self.steps += report.steps;
            self.tally.merge(&Tally(report.events));
            let found_after = self.searching + start.elapsed();
            failures.extend(report.failure.map(|failure| (next, failure, found_after)));
            next += 1;
        }
        let status = worker.wait()?;
        self.searching += start.elapsed();
        for (seed, (rule, schedule), found_after) in failures {
            self.judge(seed, rule, schedule, found_after)?;
        }
        if !status.success() {
            return Err(
                format!("A program crashed ({status}): cargo simulate --replay {next}").into()
            );
        }
        Ok(())
    }

    fn judge(
        &mut self,
        seed: u64,
        rule: Rule,
        schedule: u64,
        found_after: Duration,
    ) -> Outcome<()> {
        let program = generate(seed);
        let covers = |fault: &&mut KnownFault| fault.expected.covers(&program, rule);
        // Shrinking is slow, so it is done only until each fault has been found once.
        match self.known.iter_mut().filter(covers).min_by_key(|fault| fault.hits) {
            Some(fault) if fault.hits > 0 => {
                fault.hits += 1;
                return Ok(());
            }
            None if self.broken.contains(&rule) => return Ok(()),
            _ => {}
        }
        let case = Case::shrunk(program, rule, schedule);
        let found = format!("program {seed}, after {:.2} s", found_after.as_secs_f64());
        if let Some(fault) =
            self.known.iter_mut().find(|fault| fault.expected.covers(&case.program, rule))
        {
            fault.hits += 1;
            if fault.hits == 1 {
                case.save(&fault.name)?;
                println!("Found the known fault {} in {found}.", fault.name);
            }
            return Ok(());
        }
        self.broken.insert(rule);
        println!("\nFAILED: {found}. To run it again: cargo simulate --replay {seed}");
        report(&case, &case.save(&format!("failure-{seed}"))?);
        if self.keep_going {
            Ok(())
        } else {
            Err(format!("Program {seed} broke the rule {rule:?}.").into())
        }
    }

    fn conclude(&self) -> Outcome<()> {
        let counts = || Event::ALL.iter().zip(&self.tally.0);
        let cells: Vec<_> = counts()
            .map(|(event, count)| format!("{count:>10} {:<24}", format!("{event:?}")))
            .collect();
        cells.chunks(3).for_each(|row| println!("{}", row.concat().trim_end()));
        let Self { programs, schedules, steps, .. } = *self;
        let seconds = self.searching.as_secs_f64();
        println!(
            "{programs} programs, {schedules} schedules and {steps} steps in {seconds:.1} s: {:.0} programs and {:.0} schedules a second.",
            programs as f64 / seconds,
            schedules as f64 / seconds,
        );
        for fault in &self.known {
            println!("The known fault {} excused {} programs.", fault.name, fault.hits);
        }
        let missing: Vec<_> =
            counts().filter(|(_, count)| **count == 0).map(|(event, _)| event).collect();
        if !self.broken.is_empty() {
            Err(format!("These rules were broken: {:?}.", self.broken).into())
        } else if !missing.is_empty() {
            Err(format!("These events never happened: {missing:?}.").into())
        } else {
            Ok(())
        }
    }
}

/// Prints a shrunk case and how it fails.
pub fn report(case: &Case, path: &Path) {
    println!("It shrinks to:\n{}", case.text());
    if let Some(failure) = case.run() {
        println!("{:?}: {}", failure.violation.rule, failure.violation.detail);
    }
    println!("To trace it: cargo simulate --replay {}", path.display());
    println!("To keep it, move that file to loom-tests/simulator/kept.\n");
}
