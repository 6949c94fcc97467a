//! The built-in tasks.

mod call;
mod future;
mod instant;
mod process;
mod timer;

pub use call::{Call, call, call_with};
pub use future::{Async, future, wait_for_value};
pub use instant::{Immediate, check, inline};
pub use process::{Process, process};
pub use timer::{Timer, timer};
