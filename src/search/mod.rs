//! A cache for search as you type.
