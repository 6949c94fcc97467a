//! Jobs, promises and watchers.

#[path = "../models/promise.rs"]
mod model;
mod properties;
#[path = "../support/mod.rs"]
mod support;
