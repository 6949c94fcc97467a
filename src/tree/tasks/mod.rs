//! The built-in tasks.

mod call;
#[cfg(feature = "http")]
mod download;
mod future;
mod instant;
mod process;
mod timer;

pub use call::{Call, call, call_with};
#[cfg(feature = "http")]
pub use download::{Transfer, download};
pub use future::{Async, future, wait_for_job, wait_for_value};
pub use instant::{Immediate, check, inline};
pub use process::{Process, process};
pub use timer::{Timer, timer};
