//! What it means for an item to match a query.

use std::cmp::Ordering;

use crate::Error;

/// Decides which items a query finds, and in what order.
///
/// Its methods run on a worker, with no lock held. A panic in one ends that search in a
/// [`Fault`](crate::Fault), and leaves the cache as it was. The [module](super) has an example.
pub trait Matcher<T>: Send + Sync + 'static {
    /// A query, made ready for matching.
    type Pattern: Send + Sync + 'static;
    /// How good a match is. Lower ranks come first.
    type Rank: Ord + Send + Sync + 'static;

    /// Prepares a query, once for each search.
    ///
    /// # Errors
    ///
    /// If the query makes no sense. That error is the search's outcome.
    fn compile(&self, query: &str) -> Result<Self::Pattern, Error>;

    /// The rank of `item`, or `None` if it does not match.
    fn rank(&self, pattern: &Self::Pattern, item: &T) -> Option<Self::Rank>;

    /// Orders two items that both have `rank`. If they are equal here too, as they are by default,
    /// they keep the order of the list.
    ///
    /// ```
    /// use std::cmp::Ordering;
    /// use tercet::search::{Matcher, SearchCache};
    ///
    /// struct Alphabetical;
    ///
    /// impl Matcher<&str> for Alphabetical {
    /// #   type Pattern = ();
    /// #   type Rank = ();
    /// #   fn compile(&self, _: &str) -> Result<(), tercet::Error> { Ok(()) }
    /// #   fn rank(&self, _: &(), _: &&str) -> Option<()> { Some(()) }
    /// #   fn narrows(&self, _: &(), _: &()) -> bool { true }
    ///     // ...
    ///     fn break_tie(&self, _: &(), _: &(), a: &&str, b: &&str) -> Ordering {
    ///         a.cmp(b)
    ///     }
    /// }
    ///
    /// let words = SearchCache::new(Alphabetical);
    /// words.set_source(["verse", "meter"]);
    /// assert_eq!(*words.search("").wait().value().unwrap().get(0).unwrap().item(), "meter");
    /// ```
    #[inline]
    fn break_tie(&self, pattern: &Self::Pattern, rank: &Self::Rank, a: &T, b: &T) -> Ordering {
        let _ = (pattern, rank, a, b);
        Ordering::Equal
    }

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
