//! One value as its graph sees it, whatever its types.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::Arc;

use crate::value::listeners::Audience;

/// Names a vertex, and is its height too.
pub(super) type Id = u64;

/// A reading of a graph's logical clock, which ticks with each write and each round.
pub(in crate::value) type Time = u64;

/// Tells one round's hold on a vertex from the next's.
#[derive(Clone, Copy, PartialEq, Default)]
pub(in crate::value) struct Claim(pub(super) Time);

/// The typed half of a vertex. Only `forget_previous` and `advance` run foreign code.
pub(in crate::value) trait AnyPort: Send + Sync {
    /// Sets the oldest written state aside for a round. If a newer one must wait for the next round,
    /// returns the last time before it was written.
    fn select(&self) -> Option<Time>;

    /// Shows the state that was set aside.
    fn advance(&self, claim: Claim);

    fn forget_previous(&self, claim: Claim);
}

/// Computes a derived value from its inputs' ports.
pub(in crate::value) trait Formula: Send {
    fn refresh(&mut self, refresh: Refresh<'_>);
}

/// One vertex's turn in a round.
pub(in crate::value) struct Refresh<'a> {
    pub(in crate::value) claim: Claim,
    /// The result reflects every write up to this time.
    pub(in crate::value) as_of: Time,
    /// Whether this thread has run an earlier round whose listeners have yet to hear of it.
    pub(in crate::value) is_follow_up: bool,
    /// The listeners that this thread must call after its rounds.
    pub(in crate::value) audiences: &'a mut Vec<Arc<dyn Audience>>,
}

pub(super) struct Vertex {
    pub(super) port: Arc<dyn AnyPort>,
    /// A round takes it out while it has the vertex.
    pub(super) formula: Option<Box<dyn Formula>>,
    /// Whether it has a formula that is still wanted, here or in a round.
    pub(super) follows: bool,
    /// Some may have left the graph.
    pub(super) inputs: Vec<Id>,
    /// How many inputs have not.
    pub(super) open_inputs: usize,
    pub(super) outputs: BTreeSet<Id>,

    pub(super) is_stale: bool,
    /// Its port has a written state that no round has taken.
    pub(super) is_written: bool,
    /// No more states will be written, so it can leave.
    pub(super) is_closed: bool,
    /// The round that has it, by the first vertex that this round claimed.
    pub(super) round: Option<Id>,
    pub(super) claim: Claim,
    /// What [`Refresh::as_of`] is for its latest round.
    pub(super) as_of: Time,
    /// How many threads are keeping rounds away from it.
    pub(super) pins: usize,
    /// The last search for a region that reached it.
    pub(super) visited: Time,
}

impl Vertex {
    pub(super) fn new(port: Arc<dyn AnyPort>) -> Self {
        Self {
            port,
            formula: None,
            follows: false,
            inputs: Vec::new(),
            open_inputs: 0,
            outputs: BTreeSet::new(),
            is_stale: false,
            is_written: false,
            is_closed: false,
            round: None,
            claim: Claim::default(),
            as_of: 0,
            pins: 0,
            visited: 0,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        !self.is_stale && self.round.is_none()
    }
}

pub(super) type IdMap<V> = HashMap<Id, V, BuildHasherDefault<IdHasher>>;

/// Ids come from a counter, so one multiplication spreads them.
#[derive(Default)]
pub(super) struct IdHasher(u64);

impl Hasher for IdHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    #[inline]
    fn write_u64(&mut self, id: u64) {
        self.0 = id.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(26);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
