//! Runnables.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use machine::thread;
use tercet::tree::{Tree, timer};
use tercet::{AsyncValue, Progress, Runnable};

use super::world::{self, Value};
use super::{Context, play, values, waits};
use crate::events::Event;
use crate::oracle::{Datum, History, Stamp, Stopwatch, Token, Work};
use crate::oracle::{books, note, note_if, require};
use crate::program::{Millis, On, Thing};

pub fn build(index: usize, value: Value) -> Runnable<Datum> {
    let Thing::Runnable { on, debounce, retries, max_wait, is_async, ref work } =
        *world::thing(index)
    else {
        unreachable!("thing {index} is a runnable")
    };
    let builder = Runnable::builder(value)
        .debounce(debounce.duration())
        .max_wait(max_wait.map_or(Duration::MAX, Millis::duration))
        .retry(retries, debounce.duration())
        .retry_jitter(0.5)
        .retry_if(|_| {
            note(Event::PassRetried);
            true
        });
    let pass = move |tracked: Work, progress: &Progress| {
        let stamp = Stamp::new();
        stamp.place();
        if max_wait.is_some() {
            stamp.may_be_overtaken();
        }
        note(if is_async { Event::AsyncPassBegan } else { Event::PassBegan });
        tracked.run(|| play(work, Context::of(progress))).map(|()| values::datum(index, stamp))
    };
    if !is_async {
        let builder = builder.executor(world::executor(on));
        return builder
            .build(Progress::default, move |progress| pass(world::work_for(on), progress));
    }
    let (runnable, passes) =
        builder.build_async(Progress::default, async move |progress: &Progress| {
            let datum = pass(Work::new(None), progress)?;
            // A stop or a newer request drops the pass here.
            Tree::new(timer(debounce.duration())).await?;
            Ok(datum)
        });
    thread::spawn(|| waits::block_on(passes, Context { progress: None, is_own_thread: true }));
    runnable
}

pub fn request(index: usize) -> Option<()> {
    let (runnable, began) = (world::runnable(index)?, History::now());
    note(Event::PassRequested);
    runnable.run();
    History::wrote(index, began);
    Some(())
}

/// Whether work on a new thread starts at once.
fn is_undisturbed() -> bool {
    !machine::is_clock_restless() && !books(|books| books.may_abandon)
}

/// Requests come faster than the debounce, and faster than the work, for well over `max_wait`.
pub fn pester(max_wait: Millis) {
    let gap = max_wait.duration().max(Duration::from_millis(2)) / 2;
    let (input, value) = (Arc::new(AtomicU32::new(0)), AsyncValue::new(0));
    let (newest, since_first_request) = (Arc::clone(&input), Stopwatch::start());
    let builder = Runnable::builder(value.clone()).executor(world::executor(On::NewThread));
    let runnable = builder.debounce(gap * 2).max_wait(max_wait.duration()).build(
        Progress::default,
        move |progress| {
            since_first_request.at_least(max_wait.duration(), "a debounce");
            let input = newest.load(Relaxed);
            progress.sleep(gap * 3 / 2)?;
            Ok(input)
        },
    );
    for number in 1..=7 {
        input.store(number, Relaxed);
        runnable.run();
        thread::sleep(gap);
    }
    if is_undisturbed() {
        note(Event::MaxWaitKept);
        require!(
            value.read().last_value() != Some(&0),
            Late,
            "steady requests held every result back"
        );
    }
    let last = value.wait();
    let is_newest = last.value().map_or(books(|books| books.may_abandon), |&input| input == 7);
    require!(is_newest, StaleState, "the last request gave {last:?}");
}

pub fn refresh(on: On, interval: Millis) {
    let interval = interval.duration().max(Duration::from_millis(2));
    let (passes, token) = (Arc::new(AtomicU32::new(0)), Token::new());
    let (count, mut since_last_pass) = (Arc::clone(&passes), None::<Stopwatch>);
    let builder = Runnable::builder(AsyncValue::new(())).executor(world::executor(on));
    let runnable = builder.refresh_every(interval).build(Progress::default, move |_| {
        token.check_alive();
        note_if(count.fetch_add(1, Relaxed) > 0, Event::Refreshed);
        if let Some(stopwatch) = since_last_pass.replace(Stopwatch::start()) {
            stopwatch.at_least(interval, "a refresh");
        }
        Ok(())
    });
    runnable.run();
    thread::sleep(interval * 5 / 2);
    let passes = passes.load(Relaxed);
    require!(
        passes == 3 || on != On::NewThread || !is_undisturbed(),
        Late,
        "{passes} passes of 3 ran"
    );
}
