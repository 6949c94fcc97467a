//! A compiled query of the locator.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::path::{Path, is_separator};
use std::sync::OnceLock;

use regex::bytes::Regex;

use super::{PathRank, expression};
use crate::Error;

const LONGEST_QUERY: usize = 1024;

/// A query of the [`Locator`](super::Locator), split into its text and its position.
#[derive(Clone)]
pub struct PathPattern {
    text: String,
    line: Option<u32>,
    column: Option<u32>,
    is_of_whole_path: bool,
    /// Decides whether a path matches.
    anywhere: Regex,
    /// These rank the name of a path that does, by the text after the last separator.
    start: Ranker,
    after_mark: Ranker,
    humps: Ranker,
    /// The first character of that text in lower case, if it is literal and ASCII.
    initial: Option<u8>,
    /// That text in lower case, if all of it is literal and ASCII. It needs no regular expression.
    plain: Option<Vec<u8>>,
}

impl PathPattern {
    pub(super) fn new(query: &str) -> Result<Self, Error> {
        if query.chars().count() > LONGEST_QUERY {
            return Err(format!("the query is over {LONGEST_QUERY} characters long").into());
        }
        let (text, line, column) = split_position(query);
        let name = text.rsplit(is_separator).next().unwrap_or(text);
        let substring = expression::substring(name);
        let is_plain = |byte: &u8| byte.is_ascii() && !b"*?".contains(byte);
        let lower = name.to_ascii_lowercase().into_bytes();
        Ok(Self {
            text: text.to_owned(),
            line,
            column,
            is_of_whole_path: name.len() < text.len(),
            anywhere: Regex::new(&expression::anywhere(text)).map_err(Error::new)?,
            start: Ranker::new(format!("^{substring}")),
            after_mark: Ranker::new(format!("[_.]{substring}")),
            humps: Ranker::new(expression::humps_from_start(name)),
            initial: lower.first().copied().filter(is_plain),
            plain: lower.iter().all(is_plain).then_some(lower),
        })
    }

    /// The query without its position.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The number in a trailing `:line`, or the first in `:line:column`.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// The second number in a trailing `:line:column`.
    pub fn column(&self) -> Option<u32> {
        self.column
    }

    /// To contain the last text is not enough: `tast` finds `TaskTree.h`, and `st` does not.
    pub(super) fn narrows(&self, last: &Self) -> bool {
        self.text.starts_with(&last.text) && self.is_of_whole_path == last.is_of_whole_path
    }

    pub(super) fn rank(&self, path: &Path) -> Option<PathRank> {
        if self.text.is_empty() {
            return Some(PathRank::Start);
        }
        let shown = self.shown(path);
        if !self.is_of_whole_path && self.plain.as_ref().is_some_and(|it| begins(&shown, it)) {
            return Some(PathRank::Start);
        }
        self.anywhere.is_match(&shown).then(|| {
            self.rank_name(if self.is_of_whole_path {
                &shown[name_start(&shown)..]
            } else {
                &shown
            })
        })
    }

    /// The path or its name, whichever is matched, as UTF-8.
    #[inline]
    fn shown<'a>(&self, path: &'a Path) -> Cow<'a, [u8]> {
        let start = |path: &[u8]| if self.is_of_whole_path { 0 } else { name_start(path) };
        let bytes = path.as_os_str().as_encoded_bytes();
        let part = &bytes[start(bytes)..];
        if part.is_ascii() || str::from_utf8(part).is_ok() {
            return Cow::Borrowed(part);
        }
        let lossy = path.to_string_lossy();
        Cow::Owned(lossy.as_bytes()[start(lossy.as_bytes())..].to_vec())
    }

    fn rank_name(&self, name: &[u8]) -> PathRank {
        // Most names are ruled out by their first byte, which spares two of the three searches.
        let may_start = self.initial.zip(name.first()).is_none_or(|(initial, first)| {
            !first.is_ascii() || first.to_ascii_lowercase() == initial
        });
        // Beyond ASCII, more than one letter can be the other case of `k` or `s`.
        let plain = self.plain.as_deref().filter(|_| name.is_ascii());
        let is_at_start =
            || plain.map_or_else(|| self.start.regex().is_match(name), |it| begins(name, it));
        let is_after_mark = || match plain {
            Some(plain) => (0..name.len())
                .any(|at| matches!(name[at], b'_' | b'.') && begins(&name[at + 1..], plain)),
            None => self.after_mark.regex().is_match(name),
        };
        if may_start && is_at_start() {
            PathRank::Start
        } else if is_after_mark() {
            PathRank::AfterMark
        } else if may_start && self.humps.regex().is_match(name) {
            PathRank::Humps
        } else {
            PathRank::Elsewhere
        }
    }

    pub(super) fn ranges(&self, path: &Path, rank: PathRank) -> Vec<Range<usize>> {
        // The match that is shown is the one that earned the rank.
        let regex = match rank {
            _ if self.is_of_whole_path => &self.anywhere,
            PathRank::Start => self.start.regex(),
            PathRank::AfterMark => self.after_mark.regex(),
            PathRank::Humps => self.humps.regex(),
            PathRank::Elsewhere => &self.anywhere,
        };
        let shown = self.shown(path);
        let offset = path.to_string_lossy().len() - shown.len();
        let captures = regex.captures(&shown);
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for group in captures.iter().flat_map(|groups| groups.iter().skip(1).flatten()) {
            let range = offset + group.start()..offset + group.end();
            match ranges.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => ranges.push(range),
            }
        }
        ranges
    }
}

impl fmt::Debug for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PathPattern")
            .field("text", &self.text)
            .field("line", &self.line)
            .field("column", &self.column)
            .finish_non_exhaustive()
    }
}

/// An expression that is compiled at its first use, since most searches never need it.
#[derive(Clone)]
struct Ranker {
    expression: String,
    regex: OnceLock<Regex>,
}

impl Ranker {
    fn new(expression: String) -> Self {
        Self { expression, regex: OnceLock::new() }
    }

    fn regex(&self) -> &Regex {
        self.regex.get_or_init(|| {
            Regex::new(&self.expression).expect("the limits on a query keep its expressions small")
        })
    }
}

/// Whether `name`, in any case, begins with `lower`.
#[inline]
fn begins(name: &[u8], lower: &[u8]) -> bool {
    name.len() >= lower.len() && name.iter().zip(lower).all(|(a, b)| a.to_ascii_lowercase() == *b)
}

/// Where the last component begins. A separator at the very end belongs to it.
#[inline]
fn name_start(path: &[u8]) -> usize {
    let before_last = &path[..path.len().saturating_sub(1)];
    before_last.iter().rposition(|&byte| is_separator(byte.into())).map_or(0, |at| at + 1)
}

/// Splits off `:line` or `:line:column`. A last colon goes too, so that the hits stay while a
/// position is typed, and a compiler's `file:1:2:` can be pasted.
fn split_position(query: &str) -> (&str, Option<u32>, Option<u32>) {
    fn split_number(text: &str) -> Option<(&str, u32)> {
        let (rest, digits) = text.rsplit_once(':').filter(|(_, it)| !it.starts_with('+'))?;
        Some((rest, digits.parse().ok()?))
    }
    let query = query.strip_suffix(':').unwrap_or(query);
    let Some((rest, last)) = split_number(query) else { return (query, None, None) };
    match split_number(rest) {
        Some((text, line)) => (text, Some(line), Some(last)),
        None => (rest, Some(last), None),
    }
}
