//! The search cache, the folder generator and the locator.

#[path = "../models/search.rs"]
mod model;
#[path = "../support/mod.rs"]
mod support;

mod cache;
mod folder;
#[cfg(feature = "locator")]
mod input;
mod listing;
#[cfg(feature = "locator")]
mod locator;
mod properties;
mod task;
