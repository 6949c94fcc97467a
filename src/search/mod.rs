#![doc = include_str!("../../docs/search.md")]

mod cache;
mod folder;
mod hits;
#[cfg(feature = "locator")]
mod locator;
mod matcher;
mod memory;
mod source;
mod task;

pub use cache::SearchCache;
pub use folder::Folder;
pub use hits::{Hit, Hits, Iter};
#[cfg(feature = "locator")]
pub use locator::{Locator, PathPattern, PathRank};
pub use matcher::Matcher;
pub use source::Source;
