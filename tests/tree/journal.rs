//! Items that write down what happens to them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::tree::{Failure, Group, Item, Plan, Recipe, Step, Tree, VirtualClock, timer};

#[derive(Clone, Default)]
pub struct Journal(Arc<Mutex<Vec<String>>>);

impl Journal {
    pub fn note(&self, line: impl ToString) {
        self.0.lock().unwrap().push(line.to_string());
    }

    /// The lines since the last call.
    pub fn take(&self) -> String {
        std::mem::take(&mut *self.0.lock().unwrap()).join(", ")
    }

    pub fn step(
        &self,
        name: &'static str,
        step: Step<impl Plan<Task: Send> + Send + Sync>,
    ) -> Recipe {
        let (at_setup, at_done) = (self.clone(), self.clone());
        step.named(name)
            .on_setup(move |_, _| at_setup.note(name))
            .on_done(move |_, _, outcome| at_done.note(format!("{name} {outcome:?}")))
            .into_recipe()
    }

    pub fn ok(&self, name: &'static str, delay: u64) -> Recipe {
        self.step(name, timer(ms(delay)))
    }

    pub fn failing(&self, name: &'static str, delay: u64) -> Recipe {
        self.step(name, timer(ms(delay)).on_setup(|_, timer| timer.set_error("broken")))
    }

    pub fn group(&self, name: &'static str) -> Group {
        let journal = self.clone();
        Group::new()
            .named(name)
            .on_done(move |_, outcome| journal.note(format!("{name} {outcome:?}")))
    }
}

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// Runs an item on a virtual clock.
pub fn play(root: impl Item) -> Result<(), Failure> {
    let tree = Tree::new(root);
    crate::support::watchdog(|| {
        let clock = VirtualClock::new();
        clock.block_on(tree.clock(&clock))
    })
}

#[track_caller]
pub fn error_of(root: impl Item) -> String {
    play(root).unwrap_err().to_string()
}
