//! The semaphore and the mutex locker.

mod closing;
mod locker;
#[path = "../models/semaphore.rs"]
mod model;
mod passing;
mod permits;
mod properties;
#[path = "../support/mod.rs"]
mod support;
mod waiting;
