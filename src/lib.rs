//! A model-checked concurrency kit, built round a shared async value.

#![cfg_attr(docsrs, feature(doc_cfg))]
#![deny(unsafe_code)]
#![warn(missing_docs)]
#![allow(dead_code, unused_imports)]

mod raw;
mod shim;

pub mod sync;

mod error;
pub mod executor;
pub mod policy;
pub mod progress;
mod subscription;
mod task;
mod timer;

pub mod job;
pub mod pool;

pub mod value;

#[cfg(feature = "http")]
pub mod http;
pub mod search;
pub mod tree;

#[cfg(feature = "fltk")]
pub mod fltk;

pub use error::{AlreadyRunning, Error, Fault};
pub use executor::{Executor, Inline, NewThread, Work};
pub use job::{Job, Promise};
pub use policy::{ErrorPolicy, Violation};
pub use pool::ThreadPool;
pub use progress::Progress;
pub use subscription::Subscription;
pub use sync::{Acquire, MutexLocker, Permit, Semaphore};
pub use value::{AsyncValue, Builder, Completion, ReadGuard, Reader, Snapshot, State, Wait};
pub use value::{InputRunnable, Routine, Runnable};

/// The version of parking_lot whose mutexes a [`MutexLocker`] can hold.
pub use parking_lot;
