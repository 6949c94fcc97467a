//! What it means for an item to match a query.

use crate::Error;

/// Decides which items a query finds, and in what order.
///
/// Its methods run on a worker, with no lock held. A panic in one ends that search in a
/// [`Fault`](crate::Fault), and leaves the cache as it was. The [module](super) has an example.
pub trait Matcher<T>: Send + Sync + 'static {
    /// A query, made ready for matching.
    type Pattern: Send + Sync + 'static;
    /// How good a match is. Lower ranks come first, and ties keep the order of the list.
    type Rank: Ord + Send + Sync + 'static;

    /// Prepares a query, once for each search.
    ///
    /// # Errors
    ///
    /// If the query makes no sense. That error is the search's outcome.
    fn compile(&self, query: &str) -> Result<Self::Pattern, Error>;

    /// The rank of `item`, or `None` if it does not match.
    fn rank(&self, pattern: &Self::Pattern, item: &T) -> Option<Self::Rank>;

    /// Reads a little of the memory that [`rank`](Self::rank) is about to need, and passes it to
    /// [`black_box`](std::hint::black_box). The default does nothing, which is always correct.
    ///
    /// When the last hits lie far apart in memory, waiting for each costs more than matching it. A
    /// search then calls this on a batch of items before it ranks them, and those waits overlap.
    #[inline]
    fn prefetch(&self, item: &T) {
        let _ = item;
    }

    /// Whether every item that matches `next` is sure to match `last`. If so, only the last hits
    /// are searched. `false` is always safe; a wrong `true` loses hits.
    fn narrows(&self, last: &Self::Pattern, next: &Self::Pattern) -> bool;
}
