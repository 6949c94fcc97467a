//! Runs one program under some schedules.

use std::ops::Range;

use machine::{Halt, Setup};

use crate::events::{Event, Tally};
use crate::oracle::{BOOKS, Rule, Violation, books};
use crate::play;
use crate::program::Program;

/// How many schedules each generated program gets. Program `n` gets those from `n` times this.
pub const SCHEDULES: u64 = 8;

#[derive(Clone, Debug)]
pub struct Failure {
    pub schedule: u64,
    pub violation: Violation,
}

#[derive(Default)]
pub struct Trial {
    pub schedules: u64,
    pub steps: u64,
    pub tally: Tally,
    pub failure: Option<Failure>,
}

/// Stops at the first failure.
pub fn try_schedules(program: &Program, schedules: Range<u64>, is_tracing: bool) -> Trial {
    // The kit wants closures that are `'static`, and workers are short-lived processes.
    let program: &'static Program = Box::leak(Box::new(program.clone()));
    let (first, end) = program.refused_threads.unwrap_or_default();
    let setup = Setup { refused_threads: first..end, backtraces: is_tracing };
    let main = move || {
        books(|books| books.is_tracing = is_tracing);
        play::direct(program);
    };
    let collect = || {
        let books = BOOKS.take();
        (books.tally, books.violation)
    };
    let mut trial = Trial::default();
    for (schedule, statistics, halt, (tally, violation)) in
        machine::execute(setup, schedules, main, collect)
    {
        trial.schedules += 1;
        trial.steps += statistics.steps;
        trial.tally.merge(&tally);
        trial.tally.add(Event::ClockJumpedWhileIdle, statistics.idle_jumps);
        trial.tally.add(Event::ClockJumpedMidStep, statistics.restless_jumps);
        trial.tally.add(Event::ThreadRefused, statistics.threads_refused);
        trial.tally.add(Event::BarrierGranted, statistics.barriers_granted);
        trial.tally.add(Event::BarrierRefused, statistics.barriers_refused);
        trial.tally.add(Event::ThirtyThreadsAtOnce, (statistics.most_threads >= 30).into());
        let of = |rule, detail: &str| Some(Violation { rule, detail: detail.to_owned() });
        let violation = match halt {
            None | Some(Halt::Requested) => violation,
            Some(Halt::Panic(message)) => of(Rule::Panic, &message),
            Some(Halt::Livelock) => of(Rule::Livelock, "threads run on without end"),
            Some(Halt::Escaped) => of(Rule::Hang, "a thread waits for something outside the shim"),
        };
        trial.failure = violation.map(|violation| Failure { schedule, violation });
    }
    trial
}
