//! Operations on pools and jobs.

use std::sync::{Arc, Mutex};

use machine::thread;
use tercet::job::Event as JobEvent;
use tercet::{Executor, Fault, Job, ThreadPool};

use super::{Context, play, waits, world};
use crate::events::Event;
use crate::oracle::{Fate, Finally, Token, Work};
use crate::oracle::{books, foreign, note, note_if, promptly, require};
use crate::program::{Form, Millis, On, Op, Then};

/// What work that fails ends its job with.
const FAILED: Fault = Fault::DuplicateResult(usize::MAX);

pub fn submit(index: usize, form: Form, body: &'static [Op], context: Context<'_>) {
    let pool = world::pool(index);
    let work = || {
        let work = world::work_for(On::Pool(index));
        move || drop(work.run(|| play(body, Context::default())))
    };
    waits::in_form(
        form,
        context,
        || pool.execute(Box::new(work())),
        |timeout| {
            let may_be_refused = || books(|books| books.may_abandon);
            let deadline = machine::elapsed() + timeout;
            let is_accepted = pool.start_timeout(work(), timeout).is_ok();
            (is_accepted || (may_be_refused() && machine::elapsed() < deadline)).then_some(())
        },
        || async { drop(pool.start_async(work()).await) },
    );
}

/// A job, and the number of its work.
#[derive(Clone)]
pub struct Spawned {
    pub job: Job<Token>,
    work: usize,
}

pub fn spawn(index: usize, with_promise: bool, body: &'static [Op]) -> Spawned {
    let (pool, work) = (world::pool(index), world::work_for(On::Pool(index)));
    let id = work.id;
    let job = if with_promise {
        pool.spawn_with_promise(move |promise| {
            work.run(|| {
                let played = play(body, Context::of(promise.progress()));
                played.map_err(|error| error.fault().cloned().unwrap_or(FAILED))?;
                books(|books| books.may_lend_slot());
                promise.report(Token::new())
            })
        })
    } else {
        pool.spawn(move || {
            let _ = work.run(|| Ok::<_, ()>(play(body, Context::default())));
            Token::new()
        })
    };
    Spawned { job, work: id }
}

/// Stops or suspends a job if `then` says so, and waits for it unless it says not to.
pub fn outcome_of<T>(job: &Job<T>, then: Then, context: Context<'_>) -> Option<Result<T, Fault>> {
    let mut form = Form::Block;
    match then {
        Then::Detach => return None,
        Then::Wait(wanted) => form = wanted,
        Then::Stop => _ = promptly("`request_stop`", || job.request_stop()),
        Then::Pause(time) => {
            promptly("`suspend`", || job.suspend());
            thread::sleep(time.duration());
            note_if(job.progress().is_suspended(), Event::JobSuspended);
            promptly("`resume`", || job.resume());
        }
        Then::Share | Then::Watch(_) => {}
    }
    let timed = |timeout| job.wait_timeout(timeout);
    waits::in_form(form, context, || job.clone().wait(), timed, || job.clone().wait_async())
}

impl Spawned {
    pub fn finish(self, then: Then, context: Context<'_>) {
        match then {
            Then::Share => {
                let shared = self.clone();
                thread::spawn(move || shared.check(&shared.job.wait_for_done()));
            }
            Then::Watch(on) => self.watch(on),
            _ => {}
        }
        if let Some(outcome) = outcome_of(&self.job, then, context) {
            self.check(&outcome.map(drop));
        }
    }

    /// Checks one waiter's outcome against the work, and against what any other waiter gets.
    fn check(&self, outcome: &Result<(), Fault>) {
        let fate = Work::fate(self.work);
        let (event, is_true) = match outcome {
            Ok(()) => (Event::JobSucceeded, fate == Fate::Succeeded),
            Err(Fault::Stopped) => (Event::JobStopped, self.job.is_stop_requested()),
            Err(fault) if *fault == FAILED => (Event::WorkFailed, fate == Fate::Failed),
            Err(Fault::Panicked(_)) if fate == Fate::Began => (Event::JobPanicked, true),
            Err(_) => (Event::JobAbandoned, !fate.has_begun() && books(|books| books.may_abandon)),
        };
        note(event);
        require!(is_true, WrongOutcome, "a job ended in {outcome:?}, and its work is {fate:?}");
        let again = self.job.wait_for_done_timeout(Millis(0).duration());
        require!(
            again.as_ref() == Some(outcome),
            WrongOutcome,
            "a job gave {outcome:?}, then {again:?}"
        );
    }

    fn watch(&self, on: On) {
        let heard = Arc::new(Mutex::new(Vec::new()));
        let (spawned, log) = (self.clone(), Arc::clone(&heard));
        let at_the_end = Finally(move || {
            let heard = heard.lock().expect("nothing panics under it");
            let is_last = |event: &JobEvent| matches!(event, JobEvent::Finished(_));
            let is_whole = match heard.iter().position(is_last) {
                Some(position) => position == heard.len() - 1,
                // A watcher whose executor drops its work falls silent.
                None => books(|books| books.may_abandon),
            };
            require!(is_whole, WrongOutcome, "a watcher heard {heard:?}");
        });
        let watcher =
            self.job.watch(world::executor(on), Millis(10).duration(), move |_, event| {
                foreign(|| {
                    if let JobEvent::Finished(outcome) = &event {
                        note(Event::JobWatched);
                        spawned.check(outcome);
                    }
                    log.lock().expect("nothing panics under it").push(event);
                });
            });
        world::keep((watcher, at_the_end));
    }
}

pub fn produce(index: usize, results: usize, limit: usize, form: Form, context: Context<'_>) {
    let work = world::work_for(On::Pool(index));
    let id = work.id;
    let job = world::pool(index).spawn_with_promise(move |promise| {
        work.run(|| {
            books(|books| books.may_lend_slot());
            promise.set_pending_limit(limit);
            (0..results).try_for_each(|number| promise.report((number, Token::new())))
        })
    });
    for wanted in 0..results {
        let timed = |timeout| job.take_timeout(wanted, timeout);
        match waits::in_form(form, context, || job.take(wanted), timed, || job.take_async(wanted)) {
            Some(Ok((number, _))) => {
                note(Event::ResultRead);
                require!(number == wanted, WrongOutcome, "result {wanted} is {number}");
            }
            Some(Err(fault)) => {
                let has_cause = !Work::fate(id).has_begun() && books(|books| books.may_abandon);
                require!(has_cause, WrongOutcome, "result {wanted} is {fault:?}");
            }
            // Dropping the handle must release the producer.
            None => return,
        }
    }
}

pub fn orphan() {
    let pool = ThreadPool::new(1);
    let job: Job<()> = pool.spawn_with_promise(|promise| promise.progress().checkpoint());
    job.suspend();
    drop(job);
    pool.shutdown();
    note(Event::JobOrphaned);
}

pub fn clear(index: usize) {
    books(|books| books.may_abandon = true);
    world::pool(index).clear();
    note(Event::PoolCleared);
}

pub fn shut_down(index: usize) {
    books(|books| books.may_abandon = true);
    let pool = world::pool(index);
    pool.shutdown();
    note(Event::PoolShutDown);
    let threads = pool.thread_count();
    require!(threads == 0, WrongState, "a pool that was shut down has {threads} threads");
}

pub fn wait_for_done(index: usize, form: Form, context: Context<'_>) {
    let pool = world::pool(index);
    let last = spawn(index, false, &[]);
    let timed = |timeout| pool.wait_for_done_timeout(timeout).then_some(());
    if waits::in_form(form, context, || pool.wait_for_done(), timed, || pool.wait_for_done_async())
        .is_some()
    {
        note(Event::PoolWaitedFor);
        // Work that another thread has cleared may still be on its way to being dropped.
        let is_done = last.job.is_finished() || books(|books| books.may_abandon);
        require!(is_done, WrongState, "a pool was done before its job");
    }
}
