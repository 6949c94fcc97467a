//! Keeps the stack flat when one step causes another.
//!
//! A listener may write, a task that is woken may wake the next, and dropping a derived value drops
//! its sources. Such steps nest like any calls, up to a small depth. Deeper ones are put off, and the
//! step that reached the limit runs them in a loop when it ends, or before it blocks.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::pin::pin;

use crate::raw::contain;
use crate::shim::local;

/// The docs of `AsyncValue::subscribe` give this number.
const DEEPEST: usize = 16;

/// Each kind counts its own depth, so a write at the end of a long chain of jobs is announced at once.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Change,
    Wake,
}

struct Nesting {
    depth: Cell<usize>,
    put_off: RefCell<VecDeque<Box<dyn FnOnce()>>>,
}

local! {
    /// It has no destructor, so that other thread-locals' destructors can use it. It owns no memory
    /// between steps.
    static NESTING: ManuallyDrop<[Nesting; 2]> = ManuallyDrop::new(
        [const { Nesting { depth: Cell::new(0), put_off: RefCell::new(VecDeque::new()) } }; 2],
    );
}

impl Step {
    fn with<R>(self, look: impl FnOnce(&Nesting) -> R) -> Option<R> {
        NESTING.try_with(|kinds| look(&kinds[self as usize])).ok()
    }

    /// Runs `step` now, or if steps are already nested deeply, once the innermost has ended.
    pub(crate) fn nest(self, step: impl FnOnce() + 'static) {
        match self.with(|nesting| nesting.depth.get()) {
            Some(depth @ ..DEEPEST) => {
                self.with(|nesting| nesting.depth.set(depth + 1));
                let _level = Level(self, depth);
                step();
            }
            Some(_) => _ = self.with(|it| it.put_off.borrow_mut().push_back(Box::new(step))),
            None => step(),
        }
    }

    /// Runs the steps that this thread has put off.
    pub(crate) fn catch_up(self) {
        let next = |nesting: &Nesting| {
            let step = nesting.put_off.borrow_mut().pop_front();
            step.or_else(|| nesting.put_off.take().pop_front())
        };
        while let Some(step) = self.with(next).flatten() {
            contain(step);
        }
    }
}

/// For a future that a thread blocks on, and whose end may depend on a task that it has put off.
pub(crate) async fn catching_up<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    poll_fn(|context| {
        let poll = future.as_mut().poll(context);
        if poll.is_pending() {
            Step::Wake.catch_up();
        }
        poll
    })
    .await
}

/// Goes back to the depth that it holds.
struct Level(Step, usize);

impl Drop for Level {
    fn drop(&mut self) {
        let Self(kind, depth) = *self;
        if depth + 1 == DEEPEST {
            kind.catch_up();
        }
        kind.with(|nesting| nesting.depth.set(depth));
    }
}
