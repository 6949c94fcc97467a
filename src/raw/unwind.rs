//! Keeps panics in foreign code from unwinding through the kit.

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs foreign code, and returns the message of its panic if it has one.
#[inline]
pub(crate) fn catch<R>(foreign: impl FnOnce() -> R) -> Result<R, String> {
    catch_unwind(AssertUnwindSafe(foreign)).map_err(into_message)
}

/// Runs foreign code whose panic has nobody to go to, such as a waker or a destructor.
#[inline]
pub(crate) fn contain(foreign: impl FnOnce()) {
    if let Err(message) = catch(foreign) {
        log_contained(&message);
    }
}

/// Drops a foreign value.
#[inline]
pub(crate) fn discard<T>(value: T) {
    contain(|| drop(value));
}

#[cold]
fn log_contained(message: &str) {
    // The logger is foreign code too.
    let _ = catch(|| log::error!("contained a panic: {message}"));
}

#[cold]
fn into_message(payload: Box<dyn Any + Send>) -> String {
    let message = if let Some(text) = payload.downcast_ref::<&str>() {
        (*text).to_owned()
    } else if let Some(text) = payload.downcast_ref::<String>() {
        text.clone()
    } else {
        "(the payload is not a string)".to_owned()
    };
    // A payload's destructor can panic with another such payload, so the chain is cut short.
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload)))
        && let Err(third) = catch_unwind(AssertUnwindSafe(|| drop(second)))
    {
        mem::forget(third);
    }
    message
}
