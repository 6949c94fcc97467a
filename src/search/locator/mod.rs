//! The file-path matcher.

mod expression;
mod pattern;

use std::ops::Range;
use std::path::Path;

pub use pattern::PathPattern;

use super::{Hit, Matcher};
use crate::{Error, raw};

/// Finds files as an editor's "go to file" box does. The items are anything that is `AsRef<Path>`.
///
/// Case is ignored, and a query is matched anywhere in a file's name:
///
/// | Query | Finds | By |
/// |---|---|---|
/// | `sktr` | `TaskTree.h` | substring |
/// | `t*.?` | `TaskTree.h` | `*` for any characters, and `?` for one |
/// | `tt`, `tast`, `tt.h` | `TaskTree.h`, `task_tree.h`, `task-tree.h` | humps: the beginnings of words that follow each other |
/// | `src/tt` | `lib/src/TaskTree.h` | the whole path, since the query has a separator |
/// | `tt:12:5` | `TaskTree.h` | `tt`, with a [line](PathPattern::line) and a [column](PathPattern::column) |
///
/// Every other character is literal. The empty query finds everything. A path that is not UTF-8 is
/// matched as [`Path::to_string_lossy`] shows it. A query of over 1,024 characters is an error, and
/// one of over 64 has no humps.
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

/// How well a path matches, best first. Of a query with a separator, the part after the last one is
/// what counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum PathRank {
    /// The query is at the start of the name.
    Start,
    /// The query is in the name, just after a `_` or a `.`.
    AfterMark,
    /// The query matches humps, from the start of the name.
    Humps,
    /// Any other match.
    Elsewhere,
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

    fn narrows(&self, last: &PathPattern, next: &PathPattern) -> bool {
        next.narrows(last)
    }
}

impl<T: AsRef<Path>> Hit<'_, T, Locator> {
    /// What to highlight: rising byte ranges of the whole path's [`Path::to_string_lossy`], which
    /// neither touch nor split a character. What a wildcard matched is left out.
    ///
    /// They are worked out by this call, so only the hits that are shown pay for them.
    pub fn ranges(&self) -> Vec<Range<usize>> {
        self.pattern().ranges(self.item().as_ref(), *self.rank())
    }
}
