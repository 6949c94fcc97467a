//! Records what real threads did to a value or a semaphore, and checks that some sequential order
//! of their calls explains it.
//!
//! The calls come from a seed and the interleaving from the system. `TERCET_HISTORIES` sets how many
//! histories each test checks, and `TERCET_SEED` the first seed.

#[path = "../support/mod.rs"]
mod support;

mod checker;
mod recorder;
mod semaphore;
mod value;
