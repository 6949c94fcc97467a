//! The types that the crate is built on: std's and parking_lot's normally, loom's under loom,
//! and a simulated machine's under `cargo simulate`.
//!
//! The shim swaps types and capacities, never orderings or logic, so what loom checks is what ships.
//! The one exception is the ordering audit's own build, which weakens an ordering on purpose.

#[cfg(all(loom, feature = "loom", tercet_audit))]
pub(crate) mod audit;
#[cfg(all(loom, feature = "loom"))]
pub(crate) mod globals;
#[cfg(all(loom, feature = "loom"))]
mod halves;
#[cfg(all(loom, feature = "loom"))]
mod model;
#[cfg(not(any(all(loom, feature = "loom"), tercet_simulated)))]
mod native;
#[cfg(tercet_simulated)]
mod simulated;

#[cfg(all(loom, feature = "loom"))]
pub(crate) use model::*;
#[cfg(not(any(all(loom, feature = "loom"), tercet_simulated)))]
pub(crate) use native::*;
#[cfg(tercet_simulated)]
pub(crate) use simulated::*;
