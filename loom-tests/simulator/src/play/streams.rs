//! Waits that are repeated until a stream ends. One that is given up must lose nothing, so it is
//! made again.

use std::future::poll_fn;
use std::pin::Pin;

use futures_core::Stream;
use machine::thread;
use tercet::{AsyncValue, Progress};

use super::{Context, waits, world};
use crate::events::Event;
use crate::oracle::{Stopwatch, Token, books, note, require};
use crate::program::{Form, Millis, On};

pub fn drain(on: On, is_derived: bool, form: Form, context: Context<'_>) {
    let source = AsyncValue::new((0, Token::new()));
    let mut reader = if is_derived { source.map(Clone::clone).reader() } else { source.reader() };
    let (executor, work) = (world::executor(on), world::work_for(on));
    thread::spawn(move || {
        source.set_value((1, Token::new()));
        // The run outlasts the last handle that can write.
        source.rerun_on(&executor, Progress::default(), |_| work.run(|| Ok((2, Token::new()))));
    });
    let mut last = reader.read().clone();
    loop {
        let had_changed = reader.has_changed();
        let mut next = |form| match form {
            Form::Block => Some(reader.changed()),
            Form::Timeout(_) | Form::Patient => {
                waits::timed(form, |time| reader.changed_timeout(time))
            }
            Form::Await | Form::Cancel(_) => waits::polled(form, context, reader.changed_async()),
        };
        let Some(state) = next(form).or_else(|| next(Form::Block)).flatten() else {
            require!(!had_changed, WrongState, "a reader ended with a change unread");
            break;
        };
        note(Event::ReaderChanged);
        require!(
            state.version() > last.version(),
            WrongState,
            "a reader got {state:?} after {last:?}"
        );
        last = state;
    }
    note(Event::ReaderEnded);
    let is_outcome = match last.result() {
        Some(Ok((number, _))) => *number == 2,
        Some(Err(_)) => books(|books| books.may_abandon),
        None => false,
    };
    require!(is_outcome, WrongOutcome, "a reader ended at {last:?}");
}

pub fn ticks(on: On, interval: Millis, form: Form, context: Context<'_>) {
    const STEPS: u64 = 3;
    let (value, progress) = (AsyncValue::new(()), Progress::default());
    let (mut changes, work) = (progress.changes(interval.duration()), world::work_for(on));
    value.rerun_on(&world::executor(on), progress, move |progress| {
        work.run(|| {
            for _ in 0..STEPS {
                thread::sleep(interval.duration() / 2);
                progress.advance(1);
            }
            Ok(())
        })
    });
    let (mut steps, mut items, stopwatch) = (0, 0u32, Stopwatch::start());
    loop {
        let mut next = |form| match form {
            Form::Block => Some(changes.next_blocking()),
            Form::Timeout(_) | Form::Patient => {
                waits::timed(form, |time| changes.next_timeout(time))
            }
            Form::Await | Form::Cancel(_) => {
                let next = poll_fn(|context| Pin::new(&mut changes).poll_next(context));
                waits::polled(form, context, next)
            }
        };
        let Some(tick) = next(form).or_else(|| next(Form::Block)).flatten() else { break };
        note(Event::TickStreamed);
        require!(tick.steps().0 >= steps, WrongState, "progress fell from {steps} to {tick:?}");
        (steps, items) = (tick.steps().0, items + 1);
    }
    // The first item and the last are not throttled, nor any if there can be no timer thread.
    if !books(|books| books.may_abandon) {
        stopwatch.at_least(interval.duration() * items.saturating_sub(2), "a throttled stream");
    }
    let is_whole = steps == STEPS || value.wait().error().is_some();
    require!(is_whole, WrongState, "a stream ended at step {steps} of {STEPS}");
}
