//! A model-checked concurrency kit.

pub mod tree;
