//! The one allocation of a spawned job: its work, and then its outcome.
//!
//! Most jobs have one handle, which only waits for the result. Such a job stays *light*. A clone,
//! a watcher, a stop or any other read upgrades it, and moves its state to a [`Shared`].
//!
//! | A cell is | after | and then |
//! |---|---|---|
//! | live | `spawn` | it ends, is upgraded or is detached |
//! | ended | its work has returned or been dropped | its result is taken, or it is upgraded or detached |
//! | detached | its handle was dropped | its result is dropped when it comes |
//! | full | an upgrade | the `Shared` has the state, and the cell only the work |

use std::mem;
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use super::handle::Handle;
use super::shared::{Beginning, Shared, Source};
use super::state::JobState;
use crate::pool::Task;
use crate::raw::{catch, contain, discard};
use crate::shim::Mutex;
use crate::{Fault, Progress};

/// How work ended, with its last result if it has one. The box keeps a success small.
type Outcome<T> = Result<Option<T>, Box<Fault>>;

/// A cell of any closure, as its handle sees it.
pub(super) trait Light<T>: Send + Sync {
    /// Takes the outcome, or else keeps `waker` for the end.
    fn take(&self, waker: Option<Waker>) -> Found<T>;
    /// Runs work that has left the queue, for the only handle, and gives the outcome straight back.
    fn run_for_handle(&mut self) -> Result<T, Box<Fault>>;
    /// `None` once it is upgraded.
    fn state(&self) -> Option<JobState>;
    /// Sets `handle`, unless it is set.
    fn upgrade(&self, handle: &OnceLock<Arc<Handle<T>>>);
    fn detach(&self);
}

pub(super) enum Found<T> {
    Result(T),
    Fault(Box<Fault>),
    Nothing,
    Upgraded,
}

pub(super) struct Cell<T, F>(Mutex<Inner<T, F>>);

struct Inner<T, F> {
    work: Option<F>,
    has_started: bool,
    stage: Stage<T>,
}

enum Stage<T> {
    Live(Option<Waker>),
    Ended(Outcome<T>),
    Detached,
    Full(Arc<Shared<T>>),
}

impl<T, F: FnOnce() -> Outcome<T>> Cell<T, F> {
    #[inline(always)]
    pub(super) fn new(shared: Option<Arc<Shared<T>>>, work: F) -> Self {
        let stage = shared.map_or(Stage::Live(None), Stage::Full);
        Self(Mutex::new(Inner { work: Some(work), has_started: false, stage }))
    }

    #[inline(always)]
    fn end(&self, outcome: Outcome<T>) {
        let mut inner = self.0.lock();
        match &mut inner.stage {
            Stage::Live(waker) => {
                let waker = waker.take();
                inner.stage = Stage::Ended(outcome);
                drop(inner);
                wake(waker);
            }
            Stage::Full(shared) => {
                let shared = Arc::clone(shared);
                drop(inner);
                shared.end_with(outcome.map_err(|fault| *fault));
            }
            Stage::Ended(_) | Stage::Detached => {
                drop(inner);
                discard(outcome);
            }
        }
    }
}

impl<T: Send, F: FnOnce() -> Outcome<T> + Send> Task for Cell<T, F> {
    fn run(&self) -> Option<Progress> {
        let mut inner = self.0.lock();
        if let Stage::Full(shared) = &inner.stage {
            let shared = Arc::clone(shared);
            drop(inner);
            match shared.begin() {
                Beginning::Run => inner = self.0.lock(),
                Beginning::Hold => return Some(shared.progress.clone()),
                Beginning::Drop => {
                    self.abandon(Fault::Abandoned);
                    return None;
                }
            }
        }
        inner.has_started = true;
        let work = inner.work.take()?;
        drop(inner);
        match catch(work) {
            Ok(outcome) => self.end(outcome),
            Err(message) => self.abandon(Fault::Panicked(message)),
        }
        None
    }

    /// What the work holds is released before its job ends.
    #[cold]
    fn abandon(&self, fault: Fault) {
        let work = self.0.lock().work.take();
        fault.clone().drop_work(work);
        self.end(Err(Box::new(fault)));
    }
}

impl<T: Send, F: FnOnce() -> Outcome<T> + Send> Light<T> for Cell<T, F> {
    fn run_for_handle(&mut self) -> Result<T, Box<Fault>> {
        let work = self.0.get_mut().work.take().expect("queued work has not run");
        let outcome = catch(work).unwrap_or_else(|message| Err(Box::new(Fault::Panicked(message))));
        outcome?.ok_or_else(|| Box::new(Fault::NoResult))
    }

    fn take(&self, mut waker: Option<Waker>) -> Found<T> {
        let found = match &mut self.0.lock().stage {
            Stage::Live(kept) => {
                mem::swap(kept, &mut waker);
                Found::Nothing
            }
            Stage::Ended(Ok(result)) => {
                result.take().map_or_else(|| Found::Fault(Box::new(Fault::NoResult)), Found::Result)
            }
            Stage::Ended(Err(fault)) => Found::Fault(fault.clone()),
            Stage::Detached | Stage::Full(_) => Found::Upgraded,
        };
        discard(waker);
        found
    }

    fn state(&self) -> Option<JobState> {
        let inner = self.0.lock();
        match &inner.stage {
            Stage::Live(_) if inner.has_started => Some(JobState::Running),
            Stage::Live(_) => Some(JobState::Queued),
            Stage::Ended(outcome) => Some(JobState::Finished(
                outcome.as_ref().map(|_| ()).map_err(|fault| Fault::clone(fault)),
            )),
            Stage::Detached | Stage::Full(_) => None,
        }
    }

    fn upgrade(&self, handle: &OnceLock<Arc<Handle<T>>>) {
        let mut inner = self.0.lock();
        let has_started = inner.has_started;
        let waker = inner.stage.upgrade(has_started, handle);
        drop(inner);
        wake(waker);
    }

    fn detach(&self) {
        let mut inner = self.0.lock();
        if !matches!(inner.stage, Stage::Full(_)) {
            let stage = mem::replace(&mut inner.stage, Stage::Detached);
            drop(inner);
            discard(stage);
        }
    }
}

impl<T> Stage<T> {
    /// Returns the waker of a wait that must move over. Nobody else can see the new state yet, so
    /// ending it wakes nobody, and it drops no result.
    fn upgrade(&mut self, has_started: bool, handle: &OnceLock<Arc<Handle<T>>>) -> Option<Waker> {
        if matches!(self, Self::Full(_)) {
            return None;
        }
        let shared = Shared::new(Source::Return);
        shared.locked.with(|locked, _| locked.has_started = has_started);
        let waker = match mem::replace(self, Self::Full(Arc::clone(&shared))) {
            Self::Live(waker) => waker,
            Self::Ended(outcome) => {
                shared.end_with(outcome.map_err(|fault| *fault));
                None
            }
            Self::Detached | Self::Full(_) => None,
        };
        _ = handle.set(Handle::new(shared));
        waker
    }
}

#[inline]
fn wake(waker: Option<Waker>) {
    if let Some(waker) = waker {
        contain(|| waker.wake());
    }
}
