//! The demo decodes pictures on a worker, where FLTK's own decoders must not be called.
//!
//! A dev-dependency cannot be optional, but its features can. So this crate is empty until tercet's
//! feature `fltk` turns the decoders on, and no other example or test builds them.

#[cfg(feature = "all")]
pub use {jpeg_decoder, png};
