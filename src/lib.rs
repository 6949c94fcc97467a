//! A model-checked concurrency kit, built round a shared async value.
//!
//! An [`AsyncValue`] holds a value, an error, or work in progress. Any number of threads read it
//! without a lock, wait for it, stop it and run it again.
//!
//! ```
//! use tercet::{AsyncValue, Progress};
//!
//! let sum = AsyncValue::new(0);
//! sum.run(Progress::new("Adding"), |progress| {
//!     progress.checkpoint()?; // Fails once any thread has called `sum.request_stop()`.
//!     Ok((1..=100).sum())
//! })?;
//! assert!(sum.read().last_value().is_some()); // Never blocks.
//! assert_eq!(sum.wait().value(), Some(&5050));
//! # Ok::<(), tercet::Error>(())
//! ```
//!
//! The [`manual`] teaches the crate from the start.
//!
//! | To | Start at |
//! |---|---|
//! | share a result that takes time, or can fail | [`AsyncValue`] |
//! | compute values from others, or hear of changes | [`AsyncValue::map`], [`AsyncValue::subscribe`] |
//! | report progress, and stop or suspend work | [`Progress`] |
//! | compute again whenever an input changes | [`Runnable`] |
//! | run closures and collect what they return | [`ThreadPool`], [`Job`], [`Promise`] |
//! | limit or exclude | [`Semaphore`], [`MutexLocker`] |
//! | arrange sequential and parallel tasks | [`tree`] |
//! | search as the user types | [`search`] |
//! | hear of misuse | [`policy`] |
//!
//! # What holds everywhere
//!
//! - A call blocks or panics only where its documentation says so.
//! - Every wait has a blocking form, a timed form and a future that runs on any runtime. A timeout
//!   of zero checks once, `Duration::MAX` has no deadline, and dropping a future ends its wait.
//! - Stopping is a request, which work answers at [`Progress::checkpoint`].
//! - Work that panics, or is dropped before it ends, gives its waiters a [`Fault`]. Nothing is poisoned.
//! - Your closures, listeners and destructors never run under one of the kit's locks, so they may
//!   call back into it.
//!
//! # Features
//!
//! None is on by default.
//!
//! | Feature | Adds |
//! |---|---|
//! | `anyhow` | `?` on an `anyhow::Result` in work |
//! | `fltk` | widgets that draw a value; it needs CMake and a C++ compiler |
//! | `http` | downloads with progress, over HTTP and HTTPS |
//! | `locator` | a file-path matcher for the search cache |
//! | `loom` | with `--cfg loom`, lets your own loom models see inside the kit |
//! | `thread-priority` | OS priorities for a pool's threads |
//! | `tokio` | a tokio `Handle` as an executor, and futures that spend tokio's cooperative budget |
//! | `tracing` | work runs in the span that submitted it |

#![cfg_attr(docsrs, feature(doc_cfg))]
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod raw;
mod shim;

mod common;

pub mod sync;

pub mod job;
pub mod pool;

pub mod value;

#[cfg(feature = "http")]
pub mod http;
pub mod search;
pub mod tree;

#[cfg(feature = "fltk")]
pub mod fltk;

pub use common::error::{AlreadyRunning, Error, Fault, WorkError};
pub use common::subscription::Subscription;
pub use common::timer::VirtualClock;
pub use common::{executor, policy, progress};
pub use executor::{Executor, Inline, NewThread, Work};
pub use job::{Job, Promise};
pub use policy::{ErrorPolicy, Violation};
pub use pool::ThreadPool;
pub use progress::Progress;
pub use raw::disable_process_barrier;
pub use sync::{Acquire, Closed, MutexLocker, Permit, Semaphore};
pub use value::{AsyncValue, Builder, Completion, ReadGuard, Reader, Snapshot, State, Wait};
pub use value::{InputRunnable, Routine, Runnable, batch};

/// The version of futures-core whose `Stream` the kit's streams implement.
pub use futures_core;
/// The version of parking_lot whose mutexes a [`MutexLocker`] can hold.
pub use parking_lot;

#[cfg(any(doc, doctest))]
pub mod manual;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
