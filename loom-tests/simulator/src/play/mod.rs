//! Carries a program out through the kit's public API, and tells the oracle what it sees.

mod combinators;
mod jobs;
mod permits;
mod runnables;
mod streams;
mod trees;
mod values;
mod waits;
mod world;

use std::fmt::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Duration;

use machine::thread;
use tercet::{Error, Progress};

use crate::events::Event;
use crate::oracle::{Fate, Finally, History, Rule, books, note, require, trace};
use crate::program::{Op, Program};

/// Where a list of operations runs.
#[derive(Clone, Copy, Default)]
struct Context<'a> {
    /// The progress of the enclosing work.
    progress: Option<&'a Progress>,
    /// Whether this is one of the program's own threads, and no pool's.
    is_own_thread: bool,
}

impl<'a> Context<'a> {
    fn of(progress: &'a Progress) -> Self {
        Self { progress: Some(progress), is_own_thread: false }
    }
}

/// The first thread of an execution. It starts each phase, and judges it once all is quiet.
pub fn direct(program: &'static Program) {
    // Retries double a delay. Two seconds is above the kit's own brief delays, and below its expiries.
    let horizon = (program.longest.duration() * 8).max(Duration::from_secs(2));
    let phase = |name: &str, bodies: Vec<Box<dyn FnOnce() + Send>>| {
        trace(format_args!("{name}"));
        let threads: Vec<_> = bodies.into_iter().map(thread::spawn).collect();
        machine::wait_until_quiet(horizon);
        let survivors = thread::survivors();
        let is_busy = books(|books| {
            books.threads.values().any(|activity| !activity.ops.is_empty())
                || books.work.contains(&Fate::Submitted)
        });
        if is_busy || threads.iter().any(|own| survivors.iter().any(|s| s.id == own.thread().id()))
        {
            hang(name);
        }
    };
    phase("setting up", vec![Box::new(move || world::build(program))]);
    let own_thread = |body: &'static Vec<Op>| -> Box<dyn FnOnce() + Send> {
        let context = Context { progress: None, is_own_thread: true };
        Box::new(move || drop(catch_unwind(AssertUnwindSafe(|| play(body, context)))))
    };
    phase("running", program.threads.iter().map(own_thread).collect());
    phase("checking", vec![Box::new(world::check_at_rest)]);
    History::check_order();
    phase("dropping every handle", vec![Box::new(world::tear_down)]);

    machine::wait_until_quiet(horizon.max(Duration::from_secs(3600)));
    if !thread::survivors().is_empty() {
        hang("letting idle threads expire");
    }
    let leaked = books(|books| books.live_tokens());
    require!(leaked == 0, Memory, "{leaked} payloads were never dropped");
}

/// Fails with what each thread is doing, and does not return.
fn hang(phase: &str) {
    let mut detail = format!("nothing can go on, while {phase}");
    books(|books| {
        let queued = books.work.iter().filter(|&&fate| fate == Fate::Submitted).count();
        write!(detail, "; {queued} pieces of work have not begun").ok();
        for thread in thread::survivors() {
            let name = thread.name.as_deref().unwrap_or("unnamed");
            write!(detail, "\n  thread {} ({name})", thread.id.0).ok();
            if let Some(op) = books.threads.get(&thread.id).and_then(|activity| activity.ops.last())
            {
                write!(detail, " is in {op:?}").ok();
            }
            let lines = thread.backtrace.iter().flat_map(|backtrace| backtrace.lines());
            for (_, place) in lines.filter_map(|line| line.split_once("../../../")) {
                write!(detail, "\n      {place}").ok();
            }
        }
        books.fail(Rule::Hang, &detail);
    });
    machine::step();
}

fn play(body: &'static [Op], context: Context<'_>) -> Result<(), Error> {
    for op in body {
        trace(format_args!("{op:?}"));
        books(|books| books.enter(op));
        let _leave = Finally(|| books(|books| _ = books.me().ops.pop()));
        perform(op, context)?;
    }
    Ok(())
}

fn perform(op: &'static Op, context: Context<'_>) -> Result<(), Error> {
    match *op {
        Op::Sleep(time) => thread::sleep(time.duration()),
        Op::Checkpoint => context.progress.map_or(Ok(()), Progress::checkpoint)?,
        Op::Tick => context.progress.into_iter().for_each(|progress| progress.advance(1)),
        Op::Panic => planned_panic(),
        Op::Fail => {
            note(Event::WorkFailed);
            return Err("a planned failure".into());
        }
        Op::Repeat(times, ref body) => (0..times).try_for_each(|_| play(body, context))?,
        Op::Drop(thing) => world::drop_handle(thing),

        Op::Read(value) => _ = values::read(value),
        Op::Set(value) => _ = values::set(value),
        Op::SetError(value) => _ = values::set_error(value),
        Op::SetIfChanged(value) => _ = values::set_if_changed(value),
        Op::Replace(value) => _ = values::replace(value),
        Op::Update(value) => _ = values::update(value),
        Op::TryUpdate(value) => _ = values::try_update(value),
        Op::Batch(ref body) => History::batched(|| tercet::batch(|| play(body, context)))?,
        Op::Run { value, on, supersede, ref work } => _ = values::run(value, on, supersede, work),
        Op::Start { value, ref work } => _ = values::start(value, work, context),
        Op::Request(runnable) => _ = runnables::request(runnable),
        Op::Stop(value) => _ = values::stop(value),
        Op::Pause(value, time) => _ = values::pause(value, time),
        Op::Wait(value, form) => _ = values::wait(value, form, context),
        Op::StopAndWait(value, form) => _ = values::stop_and_wait(value, form, context),
        Op::WaitChanged(value, time) => _ = values::wait_changed(value, time),
        Op::Derive(first, second) => _ = values::derive_and_wait(first, second),
        Op::Listen { value, on, unsubscribe_after, ref react } => {
            values::listen(value, on, unsubscribe_after, react);
        }
        Op::Observe { value, interval, delay } => _ = values::observe(value, interval, delay),
        Op::Drain { on, derived, form } => streams::drain(on, derived, form, context),
        Op::Ticks { on, interval, form } => streams::ticks(on, interval, form, context),
        Op::Pester(max_wait) => runnables::pester(max_wait),
        Op::Refresh(on, interval) => runnables::refresh(on, interval),

        Op::Close(semaphore) => permits::close(semaphore),
        Op::Hold { semaphore, permits, form, ref body } => {
            permits::hold(semaphore, permits, form, body, context)?;
        }

        Op::Submit { pool, form, ref work } => jobs::submit(pool, form, work, context),
        Op::Spawn { pool, promise, ref work, ref meanwhile, then } => {
            let job = jobs::spawn(pool, promise, work);
            play(meanwhile, context)?;
            job.finish(then, context);
        }
        Op::Produce { pool, results, limit, form } => {
            jobs::produce(pool, results, limit, form, context);
        }
        Op::Chain { pool, ref work, on, ref next, then } => {
            combinators::chain(pool, work, on, next, then, context);
        }
        Op::Join { any: false, pool, ref works, then } => {
            combinators::all(pool, works, then, context)
        }
        Op::Join { any: true, pool, ref works, then } => {
            combinators::any(pool, works, then, context)
        }
        Op::Map { pool, items, ref work, then } => {
            combinators::map(pool, items, work, then, context)
        }
        Op::Scope { pool, ref works, wait, ref meanwhile } => {
            combinators::scope(pool, works, wait, meanwhile, context)?;
        }
        Op::Orphan => jobs::orphan(),
        Op::Clear(pool) => jobs::clear(pool),
        Op::Shutdown(pool) => jobs::shut_down(pool),
        Op::WaitForDone(pool, form) => jobs::wait_for_done(pool, form, context),

        Op::Tree(ref root) => trees::run_here(root),
        Op::TreeOn(on, ref root, then) => trees::run_on(on, root, then, context),
    }
    Ok(())
}

/// It bypasses the panic hook, which takes any other panic for a failure.
fn planned_panic() -> ! {
    note(Event::WorkPanicked);
    resume_unwind(Box::new("a planned panic"))
}
