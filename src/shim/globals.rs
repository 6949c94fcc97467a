//! Globals that last for a whole loom execution.
//!
//! loom's statics die when the model's main thread returns, while detached threads and thread-local
//! destructors may still need them. So the values are leaked, and listed here until the execution
//! is over. All threads of a model share one real thread, and so these real thread-locals.

use std::any::Any;
use std::cell::{Cell, RefCell};

use loom::sync::atomic::{Ordering, fence};

std::thread_local! {
    static MAIN_HAS_RETURNED: Cell<bool> = const { Cell::new(false) };
    static GLOBALS: RefCell<Vec<(&'static str, &'static dyn Any)>> = const { RefCell::new(Vec::new()) };
}

/// Returns whether loom's statics are still there.
pub(crate) fn watch_main_thread() -> bool {
    loom::lazy_static! {
        static ref WATCH: OnDrop = OnDrop(main_returned);
    }
    let is_running = !MAIN_HAS_RETURNED.get();
    if is_running {
        let _: &OnDrop = &WATCH;
    }
    is_running
}

pub(crate) fn get_or_make<T: Any>(name: &'static str, make: impl FnOnce() -> T) -> &'static T {
    let listed = GLOBALS.with_borrow(|globals| {
        globals.iter().filter(|(key, _)| *key == name).find_map(|&(_, value)| value.downcast_ref())
    });
    let value = listed.unwrap_or_else(|| {
        let value: &'static T = Box::leak(Box::new(make()));
        GLOBALS.with_borrow_mut(|globals| globals.push((name, value)));
        value
    });
    // A real global is made before any thread starts. Here, this orders its maker before its users.
    fence(Ordering::SeqCst);
    value
}

struct OnDrop(fn());

impl Drop for OnDrop {
    fn drop(&mut self) {
        if std::thread::panicking() { execution_ended() } else { self.0() }
    }
}

/// loom drops a thread-local that is made by another's destructor only with the whole execution.
fn main_returned() {
    loom::thread_local! {
        static AT_THREAD_EXIT: OnDrop = OnDrop(|| AT_THE_VERY_END.with(|_| ()));
        static AT_THE_VERY_END: OnDrop = OnDrop(execution_ended);
    }
    MAIN_HAS_RETURNED.set(true);
    AT_THREAD_EXIT.with(|_| ());
}

fn execution_ended() {
    MAIN_HAS_RETURNED.set(false);
    GLOBALS.with_borrow_mut(Vec::clear);
}
