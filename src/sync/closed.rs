//! What a closed semaphore answers.

use std::fmt;

/// The error of a request to a semaphore that has been [closed](super::Semaphore::close).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Closed;

impl fmt::Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the semaphore is closed")
    }
}

impl std::error::Error for Closed {}

/// Panics, unless the thread is unwinding already. Returns the permits that the request gets then.
#[cold]
#[track_caller]
pub(super) fn refuse_closed() -> usize {
    assert!(std::thread::panicking(), "cannot acquire from a semaphore that is closed");
    0
}
