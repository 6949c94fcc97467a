//! The harness of the loom models.
//!
//! A model returns its outcome, and lists every outcome that it must be able to reach. So a model
//! that explores less than it claims fails, as does one that finds something new.
//!
//! Under loom the kit's clock stands still, and a timed wait times out as soon as it would sleep,
//! wherever that falls among the other threads' steps.
//!
//! The kit contains panics in listeners and destructors, which would hide loom's own reports. So any
//! `panic!` fails the model, caught or not. Raise a deliberate one with `resume_unwind`.

#[cfg(not(loom))]
compile_error!("run the models with `cargo loom`, and with RUSTFLAGS unset");

mod allocator;
#[cfg(tercet_audit)]
mod audit;
mod panics;
mod race;

use std::fmt::Debug;
use std::pin::Pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

pub use allocator::Recycled;
pub use loom::future::block_on;
pub use loom::thread;
pub use race::{race, race3};

/// A timeout that ends only when loom chooses.
pub const LONG: Duration = Duration::from_secs(3600);

/// Checks every execution of `model`.
pub fn exhaustive<O: PartialEq + Debug + Send + Sync + 'static>(
    expected: impl IntoIterator<Item = O>,
    model: impl Fn() -> O + Send + Sync + 'static,
) {
    check(None, expected, model);
}

/// Checks every execution with at most `preemptions`, plus `TERCET_LOOM_DEEPER` if that is set.
pub fn bounded<O: PartialEq + Debug + Send + Sync + 'static>(
    preemptions: usize,
    expected: impl IntoIterator<Item = O>,
    model: impl Fn() -> O + Send + Sync + 'static,
) {
    let deeper = std::env::var("TERCET_LOOM_DEEPER")
        .map_or(0, |extra| extra.parse().expect("TERCET_LOOM_DEEPER must be a whole number"));
    check(Some(preemptions + deeper), expected, model);
}

fn check<O: PartialEq + Debug + Send + Sync + 'static>(
    preemption_bound: Option<usize>,
    expected: impl IntoIterator<Item = O>,
    model: impl Fn() -> O + Send + Sync + 'static,
) {
    let expected: Vec<O> = expected.into_iter().collect();
    let names = expected.iter().map(|outcome| format!("{outcome:?}")).collect();
    let index_of_outcome = move || {
        let outcome = model();
        let index = expected.iter().position(|expected| *expected == outcome);
        index.unwrap_or_else(|| panic!("unexpected outcome {outcome:?}"))
    };
    explore(preemption_bound, names, Arc::new(index_of_outcome));
}

/// Not generic, so that it is compiled once and not for every model.
fn explore(
    preemption_bound: Option<usize>,
    outcomes: Vec<String>,
    model: Arc<dyn Fn() -> usize + Send + Sync>,
) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = preemption_bound;
    builder.max_branches = 10_000;
    // `LOOM_*` variables can set these, and each would end a model early with a pass.
    builder.max_permutations = None;
    builder.max_duration = None;
    builder.checkpoint_file = None;
    #[cfg(tercet_audit)]
    let budget = audit::Budget::apply(&mut builder);

    let seen: Vec<_> = outcomes.iter().map(|_| Tally::default()).collect();
    let mut executions = Vec::new();
    panics::watch();
    race::in_every_order(|| {
        let (model, seen, count) = (Arc::clone(&model), seen.clone(), Tally::default());
        executions.push(count.clone());
        builder.check(move || {
            panics::assert_none();
            allocator::begin_execution();
            // loom orders a global's maker before its users, so make the hazard registry now.
            tercet::AsyncValue::new(()).set_value(());
            seen[model()].bump();
            count.bump();
        });
    });
    allocator::end_model();
    panics::assert_none();

    #[cfg(tercet_audit)]
    budget.report(executions.iter().map(Tally::get));

    let total: usize = executions.iter().map(Tally::get).sum();
    match preemption_bound {
        None => println!("{total} executions, with no bound"),
        Some(bound) => println!("{total} executions, with at most {bound} preemptions"),
    }
    // A weakened ordering is caught only by something going wrong, never by a thinner search.
    if !cfg!(tercet_audit) {
        assert!(total > executions.len(), "the model has no race in it");
        for (outcome, times) in outcomes.iter().zip(seen) {
            assert!(times.get() > 0, "no execution ended in {outcome}");
        }
    }
}

/// Polls once, with a waker that does nothing.
pub fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// A list that loom does not see, for what a model observes.
#[derive(Clone, Debug, Default)]
pub struct Journal<T>(Arc<Mutex<Vec<T>>>);

impl<T> Journal<T> {
    pub fn push(&self, entry: T) {
        self.0.lock().unwrap().push(entry);
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// A count that loom does not see, so it lends the code under test no synchronisation.
#[derive(Clone, Debug, Default)]
pub struct Tally(Arc<AtomicUsize>);

impl Tally {
    /// Adds one, and returns the count before.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, Relaxed)
    }

    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// A number with no synchronisation of its own: loom fails the model if two accesses race. Dropping
/// it is a write, so a read that is not ordered before the drop counts as a use after free.
#[derive(Debug)]
pub struct Plain {
    number: loom::cell::UnsafeCell<usize>,
    drops: Tally,
}

// SAFETY: loom runs one thread at a time, and checks each access to the cell.
unsafe impl Sync for Plain {}

impl Plain {
    pub fn new(number: usize) -> Self {
        Self::counted(number, &Tally::default())
    }

    /// Bumps `drops` when it is dropped.
    pub fn counted(number: usize, drops: &Tally) -> Self {
        Self { number: loom::cell::UnsafeCell::new(number), drops: drops.clone() }
    }

    #[track_caller]
    pub fn get(&self) -> usize {
        // SAFETY: see `Sync`.
        self.number.with(|number| unsafe { *number })
    }

    #[track_caller]
    pub fn set(&self, new: usize) {
        // SAFETY: see `Sync`.
        self.number.with_mut(|number| unsafe { *number = new });
    }
}

impl Drop for Plain {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.set(usize::MAX);
        }
        self.drops.bump();
    }
}
