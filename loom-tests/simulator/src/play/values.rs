//! Operations on values. Each returns `None` if the program has dropped the value.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use machine::thread;
use tercet::{Progress, Snapshot};

use super::world::{self, Listener, Value};
use super::{Context, planned_panic, play, waits};
use crate::events::Event;
use crate::oracle::{Datum, History, Shown, Stamp, Stopwatch, Token};
use crate::oracle::{books, foreign, note, note_if, promptly, require};
use crate::program::{Form, Formula, Millis, On, Op};

/// How many of a listener's calls react. A listener that writes could otherwise go on for ever.
const REACTIONS: usize = 3;

fn see(index: usize, state: &Snapshot<Datum>) -> Shown {
    History::see(index, state.version(), state.state())
}

/// Few different numbers, so that equal values are common.
pub fn datum(index: usize, stamp: Stamp) -> Datum {
    Datum::written(index, stamp, stamp.0 as u32 % 3)
}

pub fn derive(formula: Formula, inputs: &[Value]) -> Value {
    let token = Token::new();
    let compute = move |inputs: &[&Datum]| {
        foreign(|| {
            token.check_alive();
            if let Formula::SlowSum(time) = formula {
                thread::sleep(time.duration());
            }
            let mut sum = Datum::sum(inputs);
            if formula == Formula::Parity {
                // `distinct` keeps an older value that is equal, so its origins would mislead.
                sum.origins.clear();
                sum.number %= 2;
            }
            if formula == Formula::FragileSum && sum.number.is_multiple_of(3) {
                planned_panic();
            }
            sum
        })
    };
    let derived = match inputs {
        [only] => only.map(move |only| compute(&[only])),
        [first, second] => first.combine(second, move |first, second| compute(&[first, second])),
        _ => Value::combine_all(inputs, compute),
    };
    if formula == Formula::Parity { derived.distinct() } else { derived }
}

/// Whether `shown` is what `formula` makes of settled `inputs`.
pub fn follows(formula: Formula, inputs: &[&Shown], shown: &Shown) -> bool {
    let (mut sum, mut all_origins) = (0u32, BTreeMap::new());
    for &input in inputs {
        let Shown::Value(number, origins) = input else { return shown == input };
        sum = sum.wrapping_add(*number);
        all_origins.extend(origins);
    }
    match formula {
        Formula::FragileSum if sum.is_multiple_of(3) => matches!(shown, Shown::Error(_)),
        Formula::Parity => *shown == Shown::Value(sum % 2, BTreeMap::new()),
        _ => *shown == Shown::Value(sum, all_origins),
    }
}

pub fn read(index: usize) -> Option<()> {
    let (value, floors) = (world::value(index)?, History::floors());
    // More than a thread has slots for.
    let guards = promptly("a read", || [value.read(), value.read(), value.read()]);
    require!(guards.is_sorted_by_key(|guard| guard.version()), WrongState, "versions fell");
    for guard in guards {
        machine::step();
        let shown = History::see(index, guard.version(), guard.state());
        // A read of a derived value may lag behind a write.
        if !world::is_derived(index) {
            History::check_fresh(&shown, &floors);
        }
    }
    Some(())
}

pub fn set(index: usize) -> Option<()> {
    let (value, began, stamp) = (world::value(index)?, History::now(), Stamp::new());
    promptly("`set_value`", || value.set_value(datum(index, stamp)));
    stamp.place();
    History::wrote(index, began);
    note(Event::ValueSet);
    Some(())
}

pub fn set_error(index: usize) -> Option<()> {
    let (value, began) = (world::value(index)?, History::now());
    value.set_error(format!("error {began}"));
    History::wrote(index, began);
    Some(())
}

pub fn set_if_changed(index: usize) -> Option<()> {
    let (value, began, stamp) = (world::value(index)?, History::now(), Stamp::new());
    let new = datum(index, stamp);
    stamp.must_differ_from(new.number);
    if value.set_if_changed(new) {
        stamp.place();
        History::wrote(index, began);
    } else {
        note(Event::EqualValueSkipped);
        stamp.refuse();
    }
    Some(())
}

pub fn replace(index: usize) -> Option<()> {
    let (value, began, stamp) = (world::value(index)?, History::now(), Stamp::new());
    let floors = History::floors();
    let replaced = see(index, &value.replace(datum(index, stamp)));
    History::check_fresh(&replaced, &floors);
    stamp.must_follow(replaced);
    stamp.place();
    History::wrote(index, began);
    note(Event::ValueReplaced);
    Some(())
}

/// Checks an update, which says whether it wrote, and makes each try's value with its argument.
fn check_update(
    index: usize,
    update: impl FnOnce(&Value, &mut dyn FnMut(&Datum) -> Datum) -> bool,
) -> Option<()> {
    let (value, began) = (world::value(index)?, History::now());
    let mut tries = Vec::new();
    let is_made = update(&value, &mut |old| {
        let stamp = Stamp::new();
        stamp.must_follow(Shown::Value(old.number, old.origins.clone()));
        tries.push(stamp);
        foreign(|| datum(index, stamp))
    });
    note_if(tries.len() > 1, Event::UpdateRetried);
    if let Some(made) = tries.pop_if(|_| is_made) {
        made.place();
        History::wrote(index, began);
    }
    tries.into_iter().for_each(Stamp::refuse);
    Some(())
}

pub fn update(index: usize) -> Option<()> {
    check_update(index, |value, next| value.update(next))
}

pub fn try_update(index: usize) -> Option<()> {
    check_update(index, |value, next| {
        let answer = value.try_update(|old| (old.number != 0).then(|| next(old)));
        let (Ok(state) | Err(state)) = &answer;
        let was_wanted = matches!(see(index, state), Shown::Value(1.., _));
        require!(was_wanted == answer.is_ok(), WrongOutcome, "`try_update` gave {answer:?}");
        note_if(answer.is_err(), Event::UpdateDeclined);
        answer.is_ok()
    })
}

/// The stamp of a new run, and a progress that names it.
fn new_run() -> (Stamp, Progress) {
    let stamp = Stamp::new();
    let name = format!("run {}", stamp.0);
    stamp.must_follow(Shown::InProgress(name.clone()));
    (stamp, Progress::new(name))
}

pub fn run(index: usize, on: On, supersede: bool, body: &'static [Op]) -> Option<()> {
    let (value, began, (stamp, progress)) = (world::value(index)?, History::now(), new_run());
    let (executor, work) = (world::executor(on), world::work_for(on));
    let work = move |progress: &Progress| {
        stamp.place();
        work.run(|| play(body, Context::of(progress)))?;
        note_if(progress.is_rerun_requested(), Event::RunSuperseded);
        Ok(datum(index, stamp))
    };
    if supersede {
        value.rerun_on(&executor, progress, work);
    } else if value.run_on(&executor, progress, work).is_err() {
        note(Event::RunRefused);
        stamp.refuse();
        return None;
    }
    note(Event::RunStarted);
    stamp.place();
    History::wrote(index, began);
    see(index, &value.snapshot());
    Some(())
}

pub fn start(index: usize, body: &'static [Op], context: Context<'_>) -> Option<()> {
    let (value, began, (stamp, progress)) = (world::value(index)?, History::now(), new_run());
    let completion = value.start(progress).ok()?;
    stamp.place();
    History::wrote(index, began);
    let context = Context { progress: Some(completion.progress()), ..context };
    if play(body, context).is_err() {
        note(Event::GuardDropped);
        books(|books| books.may_abandon = true);
    } else if !completion.complete(Ok(datum(index, stamp))) {
        stamp.refuse();
    }
    see(index, &value.snapshot());
    Some(())
}

pub fn stop(index: usize) -> Option<()> {
    let value = world::value(index)?;
    books(|books| books.may_stop = true);
    note_if(promptly("`request_stop`", || value.request_stop()), Event::RunStopped);
    Some(())
}

pub fn pause(index: usize, time: Millis) -> Option<()> {
    suspend_for(&world::value(index)?.snapshot().progress()?.clone(), time);
    Some(())
}

pub fn suspend_for(progress: &Progress, time: Millis) {
    promptly("`suspend`", || progress.suspend());
    thread::sleep(time.duration());
    note_if(progress.is_suspended(), Event::RunSuspended);
    promptly("`resume`", || progress.resume());
}

/// Checks the outcome that `wait` gets, if it gets one.
fn check_wait(index: usize, wait: impl FnOnce(&Value) -> Option<Snapshot<Datum>>) -> Option<()> {
    let (value, floors) = (world::value(index)?, History::floors());
    let before = value.read().version();
    let outcome = wait(&value)?;
    let shown = see(index, &outcome);
    require!(shown.is_settled(), WrongOutcome, "a wait returned {shown:?}");
    require!(outcome.version() >= before, StaleState, "a wait went back from version {before}");
    History::check_fresh(&shown, &floors);
    Some(())
}

pub fn wait(index: usize, form: Form, context: Context<'_>) -> Option<()> {
    check_wait(index, |value| {
        let mut began_by = None;
        let future = || {
            let future = value.wait_async();
            began_by = Some(value.read().version());
            future
        };
        let outcome =
            waits::in_form(form, context, || value.wait(), |t| value.wait_timeout(t), future)?;
        // A wait for a derived value may pass over states that are out of date.
        if let Some(began_by) = began_by.filter(|_| !world::is_derived(index)) {
            History::waited(index, began_by, outcome.version());
        }
        Some(outcome)
    })
}

pub fn stop_and_wait(index: usize, form: Form, context: Context<'_>) -> Option<()> {
    books(|books| books.may_stop = true);
    check_wait(index, |value| {
        waits::in_form(
            form,
            context,
            || value.stop_and_wait(),
            |timeout| value.stop_and_wait_timeout(timeout),
            || value.stop_and_wait_async(),
        )
    })
}

pub fn wait_changed(index: usize, time: Millis) -> Option<()> {
    let value = world::value(index)?;
    let since = value.read().version();
    let state = waits::with_timeout(time, |timeout| value.wait_changed_timeout(since, timeout))?;
    note(Event::ValueChangedInTime);
    require!(state.version() > since, WrongState, "a change did not pass version {since}");
    see(index, &state);
    Some(())
}

pub fn derive_and_wait(first: usize, second: usize) -> Option<()> {
    let derived = derive(Formula::Sum, &[world::value(first)?, world::value(second)?]);
    let floors = History::floors();
    History::check_fresh(&Shown::of(derived.wait().state()), &floors);
    Some(())
}

pub fn listen(
    index: usize,
    on: Option<On>,
    unsubscribe_after: Option<Millis>,
    react: &'static [Op],
) -> Option<()> {
    let last_seen = Arc::new(AtomicU64::new(0));
    let (seen, token, mut calls) = (Arc::clone(&last_seen), Token::new(), 0);
    let listener = move |state: &Snapshot<Datum>| {
        foreign(|| {
            token.check_alive();
            calls += 1;
            let (version, last) = (state.version(), seen.swap(state.version(), Relaxed));
            require!(
                calls == 1 || version > last,
                WrongState,
                "a listener saw {version} after {last}"
            );
            note(if on.is_some() { Event::ListenerOnExecutor } else { Event::ListenerCalled });
            note_if(calls > 1 && version > last + 1, Event::ListenerSkippedState);
            see(index, state);
            if calls <= REACTIONS {
                drop(play(react, Context::default()));
            }
        });
    };
    let subscription = match on {
        Some(on) => world::value(index)?.subscribe_on(world::executor(on), listener),
        None => world::value(index)?.subscribe(listener),
    };
    if let Some(time) = unsubscribe_after {
        thread::sleep(time.duration());
        promptly("unsubscribing", || drop(subscription));
        note(Event::ListenerUnsubscribed);
    } else {
        world::keep(subscription);
        world::expect_last_state(Listener { value: index, last_seen, has_executor: on.is_some() });
    }
    Some(())
}

pub fn observe(index: usize, interval: Millis, delay: Option<Millis>) -> Option<()> {
    let progress = world::value(index)?.snapshot().progress()?.clone();
    let (token, mut since_last_call) = (Token::new(), None::<Stopwatch>);
    world::keep(progress.observe(interval.duration(), move |_| {
        token.check_alive();
        if let Some(stopwatch) = since_last_call.replace(Stopwatch::start()) {
            note(Event::ObserverCalled);
            stopwatch.at_least(interval.duration(), "the gap between an observer's calls");
        }
        foreign(|| delay.inspect(|time| thread::sleep(time.duration())));
    }));
    Some(())
}
