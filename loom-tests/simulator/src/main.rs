//! `cargo simulate`: runs generated programs on the whole kit, under sampled schedules and in
//! virtual time. `docs/verification.md` says what it checks, and what it cannot see.

mod campaign;
mod case;
mod events;
mod generate;
mod oracle;
mod play;
mod program;
mod shrink;
mod trial;

use std::ops::Range;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use campaign::Campaign;
use case::Case;
use trial::try_schedules;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "\
cargo simulate [SECONDS]            the kept cases, then new programs for 10 seconds or SECONDS
cargo simulate --seeds FIRST..END   the kept cases, then exactly those programs
cargo simulate --replay SEED        one program, which is shrunk if it fails
cargo simulate --replay FILE        one case, with a trace if it fails

With --keep-going, the first two go on after a failure.";

/// Seeds stay below this, so that those of their schedules cannot overflow.
const SEED_LIMIT: u64 = 1 << 40;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let mut arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let keep_going = arguments.extract_if(.., |argument| *argument == "--keep-going").count() > 0;
    match run(&arguments, keep_going) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &[&str], keep_going: bool) -> Outcome<()> {
    let for_seconds = |seconds| {
        let seeds = fastrand::u64(..1_000_000_000)..SEED_LIMIT;
        Campaign::run(seeds, Duration::from_secs(seconds), keep_going)
    };
    match *arguments {
        [] => for_seconds(10),
        ["--help" | "-h"] => {
            println!("{USAGE}");
            Ok(())
        }
        [seconds] => for_seconds(seconds.parse().map_err(|_| USAGE)?),
        ["--seeds", seeds] => Campaign::run(range(seeds).ok_or(USAGE)?, Duration::MAX, keep_going),
        ["--worker", seeds] => campaign::work(range(seeds).ok_or(USAGE)?),
        ["--replay", what] => seed(what).map_or_else(|| replay_case(Path::new(what)), replay_seed),
        _ => Err(USAGE.into()),
    }
}

fn seed(text: &str) -> Option<u64> {
    text.parse().ok().filter(|&seed| seed < SEED_LIMIT)
}

fn range(text: &str) -> Option<Range<u64>> {
    let (first, end) = text.split_once("..")?;
    Some(seed(first)?..seed(end)?).filter(|range| !range.is_empty())
}

fn replay_seed(seed: u64) -> Outcome<()> {
    let (program, schedules) = (generate::generate(seed), campaign::schedules_of(seed));
    // Saved first, in case it crashes.
    let whole = Case { expected: None, schedule: schedules.start, program };
    println!("The whole program is in {}.", whole.save(&format!("program-{seed}"))?.display());
    let Some(failure) = try_schedules(&whole.program, schedules, false).failure else {
        println!("It passes.");
        return Ok(());
    };
    let case = Case::shrunk(whole.program, failure.violation.rule, failure.schedule);
    campaign::report(&case, &case.save(&format!("failure-{seed}"))?);
    Err(format!("Program {seed} broke the rule {:?}.", failure.violation.rule).into())
}

fn replay_case(path: &Path) -> Outcome<()> {
    let case = Case::load(path)?;
    let Some(failure) = case.run() else {
        println!("It passes.");
        return Ok(());
    };
    let traced = try_schedules(&case.program, failure.schedule..failure.schedule + 1, true);
    let violation =
        traced.failure.ok_or("It failed, but not when the schedule was run again.")?.violation;
    Err(format!("{:?}: {}", violation.rule, violation.detail).into())
}
