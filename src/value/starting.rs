//! Refuses the one wait that a listener cannot make: for the run whose start it is hearing of.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use crate::shim::local;

local! {
    /// The addresses of the runs that this thread has begun, and not yet handed to their work. It
    /// owns no memory when it is empty, so it needs no destructor.
    static STARTING: ManuallyDrop<RefCell<Vec<usize>>> =
        ManuallyDrop::new(RefCell::new(Vec::new()));
}

/// Calls `announce`, which tells a value's followers that `run` has begun.
pub(super) fn while_announcing(run: usize, announce: impl FnOnce()) {
    struct Pop;
    impl Drop for Pop {
        fn drop(&mut self) {
            STARTING.with(|runs| {
                let mut runs = runs.borrow_mut();
                runs.pop();
                runs.shrink_to_fit();
            });
        }
    }
    let _pop = STARTING.try_with(|runs| runs.borrow_mut().push(run)).map(|()| Pop);
    announce();
}

/// Panics if the run that is about to be waited for cannot begin until this thread goes on.
pub(super) fn refuse_wait_for(awaited: impl FnOnce() -> Option<usize>) {
    if STARTING.try_with(|runs| runs.borrow().is_empty()).unwrap_or(true) {
        return;
    }
    let Some(awaited) = awaited() else { return };
    assert!(
        !STARTING.with(|runs| runs.borrow().contains(&awaited)),
        "a listener cannot wait for the run whose start it is hearing of, because the work begins \
         only after the listener returns; use `request_stop`, or `subscribe_on`",
    );
}
