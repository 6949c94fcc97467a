//! The semaphore and the mutex locker.

mod locker;
#[path = "../models/semaphore.rs"]
mod model;
mod permits;
mod properties;
#[path = "../support/mod.rs"]
mod support;
mod waiting;
