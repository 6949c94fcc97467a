//! Passes news along a chain of jobs, with no thread of its own and on a flat stack.
//!
//! Each link of a chain is a task, which runs on the thread that wakes it. Ending one job wakes the
//! next link, so that would recurse. Instead the outermost link runs the others, one after another.

use std::cell::RefCell;
use std::collections::VecDeque;

use crate::common::drive;
use crate::raw::contain;
use crate::shim::local;
use crate::{Executor, Work};

local! {
    /// The links that have been woken on this thread, while one is running.
    static WOKEN: RefCell<Option<VecDeque<Work>>> = RefCell::new(None);
}

pub(super) fn spawn(link: impl Future<Output = ()> + Send + 'static) {
    drive::spawn(Relay, link);
}

/// Runs a user's closure, which must not panic, as if no link were running. It can then make and
/// wait for chains of its own.
pub(super) fn step_outside<R>(closure: impl FnOnce() -> R) -> R {
    let woken = WOKEN.try_with(RefCell::take);
    let result = closure();
    woken.and_then(|woken| WOKEN.try_with(|kept| kept.replace(woken))).ok();
    result
}

struct Relay;

impl Executor for Relay {
    fn execute(&self, link: Work) {
        let mut link = Some(link);
        _ = WOKEN.try_with(|woken| match &mut *woken.borrow_mut() {
            Some(woken) => woken.extend(link.take()),
            none => *none = Some(VecDeque::new()),
        });
        let Some(first) = link else { return };
        let next = || WOKEN.try_with(|woken| woken.borrow_mut().as_mut()?.pop_front()).ok()?;
        std::iter::once(first).chain(std::iter::from_fn(next)).for_each(contain);
        _ = WOKEN.try_with(RefCell::take);
    }
}
