//! Task trees.

use std::sync::{Arc, Mutex, MutexGuard};

use machine::thread;
use tercet::Error;
use tercet::tree::{self, Failure, Group, Item, Outcome, Policy, Recipe, Tree};

use super::{Context, play, values, waits, world};
use crate::events::Event;
use crate::oracle::{Stopwatch, Token, books, note, note_if, promptly, require};
use crate::program::{Form, Node, On, Then};

/// What the handlers of one tree share.
#[derive(Default)]
struct Log {
    /// Whether the tree has a thread to itself, so that nothing may delay its timers.
    is_punctual: bool,
    running_items: usize,
    outcome: Option<Outcome>,
}

struct Shared<T>(Arc<Mutex<T>>);

impl<T> Shared<T> {
    fn new(data: T) -> Self {
        Self(Arc::new(Mutex::new(data)))
    }

    /// The guard must not be held across a step.
    fn get(&self) -> MutexGuard<'_, T> {
        self.0.lock().expect("nothing panics under it")
    }

    fn share(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

pub fn run_here(root: &'static Node) {
    let log = Shared::new(Log { is_punctual: true, ..Log::default() });
    let result = tree_of(root, &log).run();
    check_result(result.as_ref().err().map(Failure::error), &log);
}

pub fn run_on(on: On, root: &'static Node, then: Then, context: Context<'_>) {
    let log = Shared::new(Log::default());
    let tree = tree_of(root, &log);
    let progress = tree.progress().clone();
    let value = tree.run_on(world::executor(on));
    let mut form = Form::Block;
    match then {
        Then::Detach => return promptly("dropping a tree's value", || drop(value)),
        Then::Wait(wanted) => form = wanted,
        Then::Stop => _ = promptly("`request_stop`", || value.request_stop()),
        Then::Pause(time) => values::suspend_for(&progress, time),
        Then::Share | Then::Watch(_) => {
            let (value, log) = (value.clone(), log.share());
            thread::spawn(move || check_result(value.wait().error(), &log));
        }
    }
    let timed = |timeout| value.wait_timeout(timeout);
    if let Some(state) =
        waits::in_form(form, context, || value.wait(), timed, || value.wait_async())
    {
        check_result(state.error(), &log);
    }
}

fn check_result(error: Option<&Error>, log: &Shared<Log>) {
    let outcome = log.get().outcome;
    let is_true = match outcome {
        Some(outcome) => (outcome == Outcome::Success) == error.is_none(),
        // Its executor dropped it.
        None => error.is_some() && books(|books| books.may_abandon),
    };
    require!(is_true, WrongOutcome, "a tree ended in {outcome:?}, and gave the error {error:?}");
}

fn tree_of(root: &'static Node, log: &Shared<Log>) -> Tree {
    let (recipe, log, token) = (recipe_of(root, log), log.share(), Token::new());
    Tree::new(recipe).on_event(move |event| {
        token.check_alive();
        let mut log = log.get();
        require!(log.outcome.is_none(), WrongOutcome, "{event:?} came after a tree's end");
        if let tree::Event::Done(outcome) = event {
            log.outcome = Some(outcome);
            require!(log.running_items == 0, WrongOutcome, "a tree ended before its items");
            note(match outcome {
                Outcome::Success => Event::TreeSucceeded,
                Outcome::Cancel => Event::TreeCancelled,
                _ => Event::TreeFailed,
            });
        }
    })
}

/// The node's item, in a group that checks when it begins and ends.
fn recipe_of(node: &'static Node, log: &Shared<Log>) -> Recipe {
    let began = Shared::new(None);
    let (began_again, log_again, item) = (began.share(), log.share(), item_of(node, log));
    let log = log.share();
    let checked = Group::new().child(item).on_setup(move |_| {
        require!(machine::locks_held() == 0, UnderLock, "a tree's handler was called");
        log.get().running_items += 1;
        let is_new = began.get().replace(Stopwatch::start()).is_none();
        require!(is_new, WrongOutcome, "{node:?} began twice");
    });
    let checked = checked.on_done(move |_, outcome| {
        let Some(stopwatch) = began_again.get().take() else {
            return require!(false, WrongOutcome, "{node:?} ended twice");
        };
        log_again.get().running_items -= 1;
        match *node {
            Node::Timer(time) if outcome == Outcome::Success => {
                note(Event::TreeTimerFired);
                stopwatch.at_least(time.duration(), "a tree's timer");
            }
            Node::Deadline(time, _) => {
                let is_over = stopwatch.elapsed() >= time.duration();
                note_if(is_over && outcome == Outcome::Error, Event::TreeTimedOut);
            }
            _ => {}
        }
        if let Node::Timer(time) | Node::Deadline(time, _) = *node
            && log_again.get().is_punctual
            && !books(|books| books.may_lack_timer_thread())
        {
            stopwatch.at_most(time.duration(), "a tree's timer or timeout");
        }
    });
    checked.into_recipe()
}

fn item_of(node: &'static Node, log: &Shared<Log>) -> Recipe {
    let group = |children: &'static [Node]| {
        Group::new().children(children.iter().map(|child| recipe_of(child, log)))
    };
    match *node {
        Node::Timer(time) => tree::timer(time.duration()).into_recipe(),
        Node::Call(on, ref body) => tree::call(world::executor(on), move |progress| {
            world::work_for(on).run(|| play(body, Context::of(progress))).map(|()| Token::new())
        })
        .into_recipe(),
        Node::WaitFor(index) => match world::value(index) {
            Some(value) => tree::wait_for_value(move |_| value.clone()).into_recipe(),
            None => Group::new().into_recipe(),
        },
        Node::Sequence { passes, ref children } => group(children).repeat(passes).into_recipe(),
        Node::Parallel { limit, first_wins, ref children } => {
            let policy = if first_wins { Policy::StopOnFinished } else { Policy::ContinueOnError };
            group(children).limit(limit).policy(policy).into_recipe()
        }
        Node::Deadline(time, ref children) => group(children).timeout(time.duration()),
        Node::Retry(delay, ref children) => {
            // How many attempts have failed, and when the last did.
            let failed = Shared::new((0, Stopwatch::start()));
            let (on_done, on_reset) = (failed.share(), failed.share());
            let attempt = group(children).on_setup(move |_| {
                let (attempts, since) = *failed.get();
                require!(attempts < 3, WrongOutcome, "a tree made a fourth attempt");
                note_if(attempts > 0, Event::TreeRetried);
                since.at_least(delay.duration() * attempts, "a tree's back-off");
            });
            let attempt = attempt.on_done(move |_, _| {
                let mut failed = on_done.get();
                *failed = (failed.0 + 1, Stopwatch::start());
            });
            let retried = Group::new().child(attempt.retry(2, delay.duration()));
            retried.on_setup(move |_| on_reset.get().0 = 0).into_recipe()
        }
    }
}
