//! The file-path matcher.

mod expression;
mod fold;
mod location;
mod pattern;
mod reading;
mod term;
mod tidy;
mod unescape;

use std::cmp::Ordering;
use std::ops::Range;
use std::path::Path;

pub use pattern::PathPattern;

use super::{Hit, Matcher};
use crate::{Error, raw};

/// Finds files as an editor's "go to file" box does. The items are anything that is `AsRef<Path>`.
///
/// It takes what people type and paste. Case, accents and Unicode form are ignored.
///
/// | Query | Finds `src/tree/TaskTree.h` by |
/// |---|---|
/// | `sktr` | a substring of the name |
/// | `t*.?` | `*` for any characters, and `?` for one |
/// | `tt`, `tast`, `tt.h` | humps, which are the beginnings of words that follow each other |
/// | `task src` | words, in any order |
/// | `tree/tt`, `src/tt`, `.\src\tt` | a path, with any folders left out |
/// | `/home/me/app/src/tree/TaskTree.h` | an absolute path |
/// | `tt:12:5`, `TaskTree.h(12): error` | a name, with a [line](PathPattern::line) split off |
///
/// The empty query finds everything. A query of over 1,024 characters is an error. The
/// [module](super#finding-files) has all the rules.
///
/// ```
/// use tercet::search::{Locator, PathRank, SearchCache};
///
/// let files = SearchCache::new(Locator::new());
/// files.set_source(["src/button.rs", "src/TaskTree.h", "src/main.rs", "tty.c"]);
///
/// let outcome = files.search("tt:12").wait();
/// let hits = outcome.value().unwrap();
/// assert!(hits.iter().map(|hit| *hit.item()).eq(["tty.c", "src/TaskTree.h", "src/button.rs"]));
///
/// let hit = hits.get(1).unwrap();
/// assert_eq!((*hit.rank(), hit.ranges()), (PathRank::Humps, vec![4..5, 8..9]));
/// assert_eq!(hit.pattern().line(), Some(12));
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Locator {}

impl Locator {
    /// The matcher.
    pub fn new() -> Self {
        Self::default()
    }
}

/// How well a path matches. A lesser rank is better: [`Exact`](Self::Exact), and then the rest in
/// this order. Of a query with a separator, the part after the last one is what counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum PathRank {
    /// The query is at the start of the name.
    Start,
    /// The query is in the name, just after a `_` or a `.`.
    AfterMark,
    /// The query matches humps, from the start of the name.
    Humps,
    /// Any other match of the query as one piece.
    Elsewhere,
    /// The query is a longer path that ends in this one, such as its absolute path. The longest of
    /// these hits comes first.
    Tail,
    /// Every word of the query is in the name.
    Words,
    /// The words or folders of the query are spread over the path, and one begins the name.
    Parts,
    /// The words or folders of the query are spread over the path, and none begins the name.
    Scattered,
    /// The query is the whole path. This is the best rank: it is less than all the others.
    Exact = -1,
}

impl<T: AsRef<Path>> Matcher<T> for Locator {
    type Pattern = PathPattern;
    type Rank = PathRank;

    fn compile(&self, query: &str) -> Result<PathPattern, Error> {
        PathPattern::new(query)
    }

    #[inline]
    fn rank(&self, pattern: &PathPattern, item: &T) -> Option<PathRank> {
        pattern.rank(item.as_ref())
    }

    #[inline]
    fn prefetch(&self, item: &T) {
        let bytes = item.as_ref().as_os_str().as_encoded_bytes();
        // The name is at the end, and may begin in the cache line before.
        bytes.iter().rev().step_by(32).take(2).for_each(raw::prefetch);
    }

    #[inline]
    fn break_tie(&self, pattern: &PathPattern, rank: &PathRank, a: &T, b: &T) -> Ordering {
        match rank {
            PathRank::Exact | PathRank::Tail => {
                pattern.closeness(a.as_ref()).cmp(&pattern.closeness(b.as_ref()))
            }
            _ => Ordering::Equal,
        }
    }

    fn narrows(&self, last: &PathPattern, next: &PathPattern) -> bool {
        next.narrows(last)
    }
}

impl<T: AsRef<Path>> Hit<'_, T, Locator> {
    /// What to highlight: rising byte ranges of the whole path's [`Path::to_string_lossy`], which
    /// neither touch nor split a character, nor part a letter from its accents. What a wildcard
    /// matched is left out.
    ///
    /// They are worked out by this call, so only the hits that are shown pay for them.
    pub fn ranges(&self) -> Vec<Range<usize>> {
        self.pattern().ranges(self.item().as_ref())
    }
}
