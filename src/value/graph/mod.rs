//! Keeps derived values consistent with their sources.
//!
//! Values that are connected by `map` and its like are the *vertices* of one graph, under one lock.
//! The lock covers only bookkeeping, never a closure. A write takes two passes:
//!
//! 1. It leaves its state at its value's [`Port`], and marks everything downstream as *stale*.
//! 2. It *claims* the stale region and runs a *round*, which recomputes each vertex once, lowest
//!    first. If part of the region is in another thread's round, it returns instead, and that thread
//!    claims the region when its round ends.
//!
//! Invariants:
//!
//! 1. A vertex is higher than its inputs. Its height is its place in the order of creation, so it is
//!    also higher than any value that its closure captured.
//! 2. The outputs of a stale vertex are stale, and those of a claimed one are claimed.
//! 3. A vertex is in at most one round. With 2, no other round changes what a round reads.
//! 4. Closures read their inputs from ports, which change only in a round. So later writes to a
//!    source do not show halfway through.
//! 5. Until its round ends, a port also keeps the state that it had before. A new derived value is
//!    computed from those states, and joins the round.
//! 6. A vertex leaves the graph only when it is neither stale nor claimed.
//!
//! Locks nest from a value's to its graph's to a port's.

mod books;
mod link;
mod port;
mod round;
mod vertex;

pub(super) use books::Books;
pub(super) use link::{Link, Pins};
pub(super) use port::Port;
pub(super) use round::{foreign_claim, is_in_round, run_rounds};
pub(super) use vertex::{Claim, Formula, Refresh, Time};
