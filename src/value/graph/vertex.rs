//! One value as its graph sees it, whatever its types.

use std::sync::Arc;

use crate::value::listeners::Audience;

/// Names a vertex, and is its height too.
pub(super) type Id = u64;

/// A reading of a graph's logical clock, which ticks with each write and each round.
pub(in crate::value) type Time = u64;

/// The states that have been written to a vertex.
pub(in crate::value) trait AnyPort: Send + Sync {
    /// Sets the oldest written state aside for a round. If a newer one must wait for the next round,
    /// returns the last time before it was written.
    fn select(&self) -> Option<Time>;

    /// Shows the state that was set aside. It drops the one before, so no lock may be held.
    fn advance(&self);
}

/// Computes a derived value from its inputs.
pub(in crate::value) trait Formula: Send {
    fn refresh(&mut self, refresh: Refresh<'_>);

    /// Asks the processor for the memory that `refresh` will soon use.
    fn prefetch(&self) {}
}

/// One vertex's turn in a round.
pub(in crate::value) struct Refresh<'a> {
    /// The result reflects every write up to this time.
    pub(in crate::value) as_of: Time,
    /// Whether this thread has run an earlier round whose listeners have yet to hear of it.
    pub(in crate::value) is_follow_up: bool,
    /// The listeners that this thread must call after its rounds.
    pub(in crate::value) audiences: &'a mut Vec<Arc<dyn Audience>>,
}

#[derive(Default)]
pub(super) struct Vertex {
    /// The port, while it has a written state that no round has taken.
    pub(super) written: Option<Arc<dyn AnyPort>>,
    /// A round takes it out while it has the vertex.
    pub(super) formula: Option<Box<dyn Formula>>,
    /// Whether it has a formula that is still wanted, here or in a round.
    pub(super) follows: bool,

    pub(super) is_stale: bool,
    pub(super) is_claimed: bool,
    /// It was stale when it was made, and no round has ended on it yet.
    pub(super) is_new: bool,
    /// It gained an output while it was claimed.
    pub(super) has_new_output: bool,
    /// No more states will be written, so it can leave.
    pub(super) is_closed: bool,

    /// What [`Refresh::as_of`] is for its latest round.
    pub(super) as_of: Time,
    /// When a round last claimed it or let it go.
    pub(super) touched: Time,
    /// The last search for a region that reached it.
    pub(super) visited: Time,
}

impl Vertex {
    pub(super) fn is_idle(&self) -> bool {
        !self.is_stale && !self.is_claimed
    }
}
