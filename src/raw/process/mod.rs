//! What std lacks for child processes: pipes whose waits another thread can end, and a way to kill
//! a child's descendants.
//!
//! Each system gives the same two types.
//!
//! - `Breaker`: its `guard` wraps a child's pipe. After `trip`, no call on such a pipe blocks. A
//!   read gives what the pipe held, and then the end. A write that finds no room fails.
//! - `Family`: its `spawn` starts a child, and its `kill` ends the child and all that it started.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(not(any(unix, windows)), path = "unsupported.rs")]
mod system;

pub(crate) use system::{Breaker, Family};
