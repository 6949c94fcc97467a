//! What the rest of the crate shares: errors, policies, executors, time and progress.

pub(crate) mod drive;
pub(crate) mod error;
pub mod executor;
pub(crate) mod guest;
pub(crate) mod lending;
pub(crate) mod nesting;
pub mod policy;
pub mod progress;
pub(crate) mod span;
pub(crate) mod spawner;
pub(crate) mod subscription;
pub(crate) mod teardown;
pub(crate) mod timer;
