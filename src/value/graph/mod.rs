//! Keeps derived values consistent with their sources.
//!
//! Values that are connected by `map` and its like are the *vertices* of one graph, under one lock.
//! The lock covers only bookkeeping, never a closure. A write takes two steps:
//!
//! 1. It leaves its state at its value's [`Port`], and marks everything downstream as *stale*.
//! 2. It *claims* the stale region and runs a *round*, which recomputes each vertex once, lowest
//!    first. If the region touches another thread's round, it returns instead, and that thread
//!    claims the region when its round ends.
//!
//! Invariants:
//!
//! 1. A vertex is higher than its inputs. Its height is its place in the order of creation, so it is
//!    also higher than any value that its closure captured.
//! 2. The outputs of a stale vertex are stale. Those of a claimed one are claimed, or stale.
//! 3. No region that touches a claimed vertex is claimed. So no round changes what another reads.
//! 4. A written state reaches closures only through its port, which moves on only in a round. So
//!    later writes to a source do not show halfway through.
//! 5. A vertex leaves the graph only when it is *idle*: neither stale nor claimed.
//!
//! Locks nest from a value's to its graph's to a port's.

mod books;
mod edges;
mod link;
mod port;
mod round;
mod vertex;

pub(super) use books::Books;
pub(super) use link::Link;
pub(super) use port::Port;
pub(super) use round::{is_in_round, run_rounds};
pub(super) use vertex::{Formula, Refresh, Time};
