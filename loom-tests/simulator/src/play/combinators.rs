//! Jobs that are made of other jobs, and scopes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use tercet::{Error, Fault, Job};

use super::{Context, jobs, play, world};
use crate::events::Event;
use crate::oracle::{Fate, Token, Work, books, note, require};
use crate::program::{Body, On, Op, Then};

/// A result that says which piece of work made it.
type Numbered = (usize, Token);

/// Plays `body` as work that can fail only by a panic.
fn numbered(work: Work, number: usize, body: &'static [Op]) -> Numbered {
    let _ = work.run(|| Ok::<_, ()>(play(body, Context::default())));
    (number, Token::new())
}

/// Returns the number of the work too.
fn spawn(pool: usize, number: usize, body: &'static [Op]) -> (Job<Numbered>, usize) {
    let work = world::work_for(On::Pool(pool));
    let id = work.id;
    (world::pool(pool).spawn(move || numbered(work, number, body)), id)
}

fn spawn_each(pool: usize, bodies: &'static [Body]) -> (Vec<Job<Numbered>>, Vec<usize>) {
    bodies.iter().enumerate().map(|(number, body)| spawn(pool, number, body)).unzip()
}

/// Checks that something among `works`, or done to them, explains `fault`.
fn check_cause(fault: &Fault, works: &[usize], then: Then) {
    let has_cause = match fault {
        Fault::Stopped => then == Then::Stop,
        Fault::Panicked(_) if works.iter().any(|&id| Work::fate(id) == Fate::Began) => true,
        _ => books(|books| books.may_abandon),
    };
    require!(has_cause, WrongOutcome, "a job ended in {fault:?} with no cause");
}

fn check_in_order(results: &[Numbered], count: usize) {
    let is_in_order = results.iter().map(|(number, _)| *number).eq(0..count);
    require!(is_in_order, WrongOutcome, "the results of {count} items are {results:?}");
}

pub fn chain(
    pool: usize,
    work: &'static [Op],
    on: On,
    next: &'static [Op],
    then: Then,
    context: Context<'_>,
) {
    let ((first, first_id), second) = (spawn(pool, 0, work), world::work_for(on));
    let works = [first_id, second.id];
    let job = first.then(world::executor(on), move |(number, token)| {
        token.check_alive();
        numbered(second, number + 1, next)
    });
    match jobs::outcome_of(&job, then, context) {
        Some(Ok((number, _))) => {
            note(Event::JobChained);
            require!(number == 1, WrongOutcome, "a chain of two gave {number}");
        }
        Some(Err(fault)) => check_cause(&fault, &works, then),
        None => {}
    }
}

pub fn all(pool: usize, bodies: &'static [Body], then: Then, context: Context<'_>) {
    let (jobs, works) = spawn_each(pool, bodies);
    match jobs::outcome_of(&Job::all(jobs), then, context) {
        Some(Ok(results)) => {
            note(Event::AllJoined);
            check_in_order(&results, bodies.len());
        }
        Some(Err(fault)) => check_cause(&fault, &works, then),
        None => {}
    }
}

pub fn any(pool: usize, bodies: &'static [Body], then: Then, context: Context<'_>) {
    let (jobs, works) = spawn_each(pool, bodies);
    let has_succeeded = |&id: &usize| Work::fate(id) == Fate::Succeeded;
    match jobs::outcome_of(&Job::any(jobs), then, context) {
        Some(Ok((number, _))) => {
            note(Event::AnyJoined);
            require!(has_succeeded(&works[number]), WrongOutcome, "job {number} won unfinished");
        }
        Some(Err(fault)) if !bodies.is_empty() => {
            check_cause(&fault, &works, then);
            let is_true = then == Then::Stop || !works.iter().any(has_succeeded);
            require!(is_true, WrongOutcome, "`any` gave {fault:?}, though a job succeeded");
        }
        _ => {}
    }
}

pub fn map(pool: usize, items: usize, body: &'static [Op], then: Then, context: Context<'_>) {
    let begun = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&begun);
    let inputs: Vec<Numbered> = (0..items).map(|number| (number, Token::new())).collect();
    let job = world::pool(pool).map(inputs, move |(number, token)| {
        token.check_alive();
        // One job may do several items, and may have lent its slot for an earlier one.
        let work = Work::new(None);
        log.lock().expect("nothing panics under it").push(work.id);
        numbered(work, number, body)
    });
    if matches!(then, Then::Pause(_)) {
        books(|books| books.held_between_items += items);
    }
    let Some(outcome) = jobs::outcome_of(&job, then, context) else { return };
    let works = begun.lock().expect("nothing panics under it").clone();
    match outcome {
        Ok(first) => {
            note(Event::ItemsMapped);
            let results: Vec<_> = [first].into_iter().chain(job.results().flatten()).collect();
            check_in_order(&results, items);
            require!(
                works.len() == items,
                WrongOutcome,
                "{items} items took {} calls",
                works.len()
            );
        }
        Err(Fault::NoResult) if items == 0 => {}
        Err(fault) => check_cause(&fault, &works, then),
    }
}

pub fn scope(
    pool: usize,
    bodies: &'static [Body],
    waits_for_handles: bool,
    meanwhile: &'static [Op],
    context: Context<'_>,
) -> Result<(), Error> {
    let (borrowed, mut works) = (Token::new(), Vec::new());
    let running = Mutex::new(0);
    let count = |change: i32| *running.lock().expect("nothing panics under it") += change;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        world::pool(pool).scope(|scope| {
            let mut handles = Vec::new();
            for (number, body) in bodies.iter().enumerate() {
                let (work, borrowed) = (world::work_for(On::Pool(pool)), &borrowed);
                works.push(work.id);
                handles.push(scope.spawn(move || {
                    count(1);
                    let result = catch_unwind(AssertUnwindSafe(|| numbered(work, number, body)));
                    borrowed.check_alive();
                    count(-1);
                    result.ok()
                }));
            }
            play(meanwhile, context)?;
            for handle in handles.into_iter().filter(|_| waits_for_handles) {
                handle.wait().inspect_err(|fault| check_cause(fault, &[], Then::Detach)).ok();
            }
            Ok(())
        })
    }));
    note(Event::ScopeEnded);
    let is_over = *running.lock().expect("nothing panics under it") == 0
        && works.iter().all(|&id| Work::fate(id) != Fate::Submitted);
    require!(is_over, Memory, "a scope ended while its work could still borrow");
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
