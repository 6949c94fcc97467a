//! Lets whoever drops a value tell the destructors inside it not to wait for other threads.
//!
//! A pool's last handle waits for the pool's jobs. A tree that has cancelled such a job must not,
//! but the handle is hidden in a user's closure, and `Drop` takes no argument.

use std::cell::Cell;

use crate::shim::local;

local! {
    static MAY_WAIT: Cell<bool> = Cell::new(true);
}

/// Runs `drop_values`, during which [`may_wait`] is `false` on this thread.
pub(crate) fn without_waiting<R>(drop_values: impl FnOnce() -> R) -> R {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            MAY_WAIT.try_with(|may_wait| may_wait.set(self.0)).ok();
        }
    }
    let _restore = MAY_WAIT.try_with(|may_wait| Restore(may_wait.replace(false)));
    drop_values()
}

/// Whether a destructor may block until work on other threads has ended.
pub(crate) fn may_wait() -> bool {
    MAY_WAIT.try_with(Cell::get).unwrap_or(true)
}
