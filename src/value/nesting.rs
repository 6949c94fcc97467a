//! Keeps the stack flat when one change causes another.
//!
//! A listener may write, and dropping a derived value drops its sources. Such steps nest like any
//! calls, up to a small depth. Deeper ones are queued, and the step that reached the limit runs them
//! in a loop when it ends.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::mem::ManuallyDrop;

use crate::raw::contain;
use crate::shim::local;

/// The docs of `AsyncValue::subscribe` give this number.
const DEEPEST: usize = 16;

struct Nesting {
    depth: Cell<usize>,
    put_off: RefCell<VecDeque<Box<dyn FnOnce()>>>,
}

local! {
    /// It has no destructor, so that other thread-locals' destructors can use it. It owns no memory
    /// between steps.
    static NESTING: ManuallyDrop<Nesting> = ManuallyDrop::new(Nesting {
        depth: Cell::new(0),
        put_off: RefCell::new(VecDeque::new()),
    });
}

/// Runs `step` now, or if steps are already nested deeply, once the innermost has ended.
pub(super) fn nest(step: impl FnOnce() + 'static) {
    match NESTING.try_with(|nesting| nesting.depth.get()) {
        Ok(depth @ ..DEEPEST) => {
            NESTING.with(|nesting| nesting.depth.set(depth + 1));
            let _level = Level(depth);
            step();
        }
        Ok(_) => NESTING.with(|nesting| nesting.put_off.borrow_mut().push_back(Box::new(step))),
        Err(_) => step(),
    }
}

/// Runs the steps that this thread has put off.
pub(super) fn catch_up() {
    let next = |nesting: &ManuallyDrop<Nesting>| {
        let step = nesting.put_off.borrow_mut().pop_front();
        step.or_else(|| nesting.put_off.take().pop_front())
    };
    while let Ok(Some(step)) = NESTING.try_with(next) {
        contain(step);
    }
}

/// Goes back to the depth that it holds.
struct Level(usize);

impl Drop for Level {
    fn drop(&mut self) {
        if self.0 + 1 == DEEPEST {
            catch_up();
        }
        NESTING.with(|nesting| nesting.depth.set(self.0));
    }
}
