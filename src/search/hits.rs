//! The result of a search, and the scan that makes it.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;
use std::sync::Arc;

use super::Matcher;
use crate::{Error, Fault, Progress, raw};

/// How many items are searched between two ticks of the progress.
const ITEMS_PER_TICK: usize = 4096;
/// How many of the last hits are fetched from memory together.
const ITEMS_PER_PREFETCH: usize = 8;

/// What a search found, best first. [Ties](Matcher::break_tie) keep the order of the list.
///
/// It shares the list that was searched, so it copies no item, is cheap to clone, and outlasts any
/// change to the cache. The default is empty.
pub struct Hits<T, M: Matcher<T>>(Option<Arc<Found<T, M>>>);

pub(super) struct Found<T, M: Matcher<T>> {
    pub(super) items: Arc<Vec<T>>,
    query: String,
    pattern: M::Pattern,
    searched: usize,
    /// Where the hits are in `items`, rising, so that the next scan walks memory forwards.
    indices: Vec<u32>,
    ranked: Vec<(M::Rank, u32)>,
}

impl<T, M: Matcher<T>> Found<T, M> {
    /// Searches `items`. If there is a `last` search, it was of the same items.
    pub(super) fn scan(
        matcher: &M,
        query: String,
        pattern: M::Pattern,
        items: Arc<Vec<T>>,
        last: Option<&Self>,
        progress: &Progress,
    ) -> Result<Self, Error> {
        let count = u32::try_from(items.len())
            .map_err(|_| format!("the list has over {} items", u32::MAX))?;
        let rank = |index: u32| matcher.rank(&pattern, &items[index as usize]);
        let (searched, mut ranked) = match last {
            Some(last) if matcher.narrows(&last.pattern, &pattern) => {
                let candidates = prefetching(matcher, &items, &last.indices);
                (last.indices.len(), rank_each(candidates, rank, progress)?)
            }
            _ => (items.len(), rank_each(0..count, rank, progress)?),
        };
        let indices = ranked.iter().map(|&(_, index)| index).collect();
        ranked.sort_by(|(a, _), (b, _)| a.cmp(b));
        for ties in ranked.chunk_by_mut(|(a, _), (b, _)| a == b) {
            ties.sort_by(|(rank, a), (_, b)| {
                matcher.break_tie(&pattern, rank, &items[*a as usize], &items[*b as usize])
            });
        }
        Ok(Self { items, query, pattern, searched, indices, ranked })
    }
}

/// Yields `indices`, and has the items ahead fetched from memory in two stages: first the items
/// themselves, and a batch later what they point to.
fn prefetching<T>(
    matcher: &impl Matcher<T>,
    items: &[T],
    indices: &[u32],
) -> impl ExactSizeIterator<Item = u32> {
    // The processor fetches a dense run by itself.
    let is_sparse = indices.len() < items.len() / 2;
    let batch = move |start| {
        indices.iter().skip(start).take(ITEMS_PER_PREFETCH).map(|&at| &items[at as usize])
    };
    indices.iter().enumerate().map(move |(position, &index)| {
        if is_sparse && position % ITEMS_PER_PREFETCH == 0 {
            batch(position + ITEMS_PER_PREFETCH).for_each(|item| matcher.prefetch(item));
            batch(position + 2 * ITEMS_PER_PREFETCH).for_each(raw::prefetch);
        }
        index
    })
}

fn rank_each<R>(
    candidates: impl ExactSizeIterator<Item = u32>,
    rank: impl Fn(u32) -> Option<R>,
    progress: &Progress,
) -> Result<Vec<(R, u32)>, Fault> {
    let total = candidates.len() as u64;
    let mut ranked = Vec::new();
    for (done, index) in candidates.enumerate() {
        progress.checkpoint()?;
        if done % ITEMS_PER_TICK == 0 {
            progress.set_steps(done as u64, total);
        }
        if let Some(rank) = rank(index) {
            ranked.push((rank, index));
        }
    }
    progress.set_steps(total, total);
    Ok(ranked)
}

impl<T, M: Matcher<T>> Hits<T, M> {
    pub(super) fn new(found: Arc<Found<T, M>>) -> Self {
        Self(Some(found))
    }

    /// The query that found these.
    pub fn query(&self) -> &str {
        self.0.as_ref().map_or("", |found| &found.query)
    }

    /// How many hits there are.
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |found| found.ranked.len())
    }

    /// Whether nothing was found.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The hit at `position`, where the best is at zero.
    pub fn get(&self, position: usize) -> Option<Hit<'_, T, M>> {
        let found = self.0.as_deref()?;
        found.ranked.get(position).map(|(rank, index)| Hit { found, rank, index: *index as usize })
    }

    /// The hits, best first.
    pub fn iter(&self) -> Iter<'_, T, M> {
        Iter { hits: self, positions: 0..self.len() }
    }

    /// The whole list, hits or not.
    pub fn list(&self) -> &[T] {
        self.0.as_ref().map_or(&[], |found| &found.items)
    }

    /// How many items the matcher was asked about: the whole list, or only the last hits.
    pub fn searched(&self) -> usize {
        self.0.as_ref().map_or(0, |found| found.searched)
    }
}

impl<T, M: Matcher<T>> Clone for Hits<T, M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T, M: Matcher<T>> Default for Hits<T, M> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T, M: Matcher<T>> fmt::Debug for Hits<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hits")
            .field("query", &self.query())
            .field("len", &self.len())
            .field("searched", &self.searched())
            .finish_non_exhaustive()
    }
}

impl<'a, T, M: Matcher<T>> IntoIterator for &'a Hits<T, M> {
    type Item = Hit<'a, T, M>;
    type IntoIter = Iter<'a, T, M>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// One item of [`Hits`].
pub struct Hit<'a, T, M: Matcher<T>> {
    found: &'a Found<T, M>,
    rank: &'a M::Rank,
    index: usize,
}

impl<'a, T, M: Matcher<T>> Hit<'a, T, M> {
    /// The item.
    pub fn item(&self) -> &'a T {
        &self.found.items[self.index]
    }

    /// Where the item is in the [list](Hits::list).
    pub fn index(&self) -> usize {
        self.index
    }

    /// How good a match it is.
    pub fn rank(&self) -> &'a M::Rank {
        self.rank
    }

    /// The pattern that it matched.
    pub fn pattern(&self) -> &'a M::Pattern {
        &self.found.pattern
    }
}

impl<T, M: Matcher<T>> Clone for Hit<'_, T, M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, M: Matcher<T>> Copy for Hit<'_, T, M> {}

impl<T: fmt::Debug, M: Matcher<T, Rank: fmt::Debug>> fmt::Debug for Hit<'_, T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hit").field("item", self.item()).field("rank", self.rank).finish()
    }
}

/// The iterator of [`Hits::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, T, M: Matcher<T>> {
    hits: &'a Hits<T, M>,
    positions: Range<usize>,
}

impl<'a, T, M: Matcher<T>> Iterator for Iter<'a, T, M> {
    type Item = Hit<'a, T, M>;

    fn next(&mut self) -> Option<Self::Item> {
        self.nth(0)
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.hits.get(self.positions.nth(n)?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<T, M: Matcher<T>> DoubleEndedIterator for Iter<'_, T, M> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.hits.get(self.positions.next_back()?)
    }
}

impl<T, M: Matcher<T>> Clone for Iter<'_, T, M> {
    fn clone(&self) -> Self {
        Self { hits: self.hits, positions: self.positions.clone() }
    }
}

impl<T, M: Matcher<T>> ExactSizeIterator for Iter<'_, T, M> {}
impl<T, M: Matcher<T>> FusedIterator for Iter<'_, T, M> {}

impl<T, M: Matcher<T>> fmt::Debug for Iter<'_, T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").field("positions", &self.positions).finish_non_exhaustive()
    }
}
