//! The thread pool.

#[path = "../models/pool.rs"]
mod model;
mod properties;
#[path = "../support/mod.rs"]
mod support;
