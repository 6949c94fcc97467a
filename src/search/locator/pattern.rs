//! A compiled query of the locator.

use std::cmp::Reverse;
use std::fmt;
use std::ops::Range;
use std::path::{Path, is_separator};

use unicode_normalization::UnicodeNormalization;

use super::PathRank;
use super::fold::{fold, is_attached};
use super::location::{Location, has_extension, unquote};
use super::reading::{Reading, Subject};
use super::term::Term;
use super::tidy::TidyPath;
use super::unescape::unescape;
use crate::Error;

const LONGEST_QUERY: usize = 1024;

/// A query of the [`Locator`](super::Locator), split into its text and its position.
#[derive(Clone)]
pub struct PathPattern {
    text: String,
    line: Option<u32>,
    column: Option<u32>,
    /// The first is the query as it was typed, so any name can be found by its own characters.
    readings: Vec<Reading>,
    /// The paths that the query may stand for, decomposed.
    spellings: Vec<String>,
}

impl PathPattern {
    pub(super) fn new(query: &str) -> Result<Self, Error> {
        if query.chars().nth(LONGEST_QUERY).is_some() {
            return Err(format!("the query is over {LONGEST_QUERY} characters long").into());
        }
        let unescaped = unescape(query);
        let (typed, pasted) = (Location::typed(query), Location::pasted(&unescaped));
        let (mut readings, mut spellings) = (vec![Reading::whole(typed.text)], Vec::new());
        let (mut path_in_line, mut is_from_outside) = ("", false);
        // An empty path finds everything, which a lone quote should not.
        for path in
            pasted.paths().into_iter().filter(|it| !it.is_empty() || query.trim().is_empty())
        {
            let tidy = TidyPath::new(path);
            // After the start of an absolute path, a bare name is only the end of a name with spaces.
            if is_from_outside && !tidy.text.contains('/') {
                break;
            }
            if tidy.text != typed.text {
                readings.push(Reading::whole(&tidy.text));
            }
            readings.extend(route(&tidy.text));
            // A tool may have been run from a folder above the list's, and git adds `a/` and `b/`.
            let is_whole = pasted.line.is_some() || has_extension(&tidy.text);
            if tidy.is_from_outside || is_whole && tidy.text.matches('/').count() > 1 {
                readings.push(Reading::tail(&tidy.text, tidy.is_from_outside));
            }
            spellings.push(tidy.text.nfd().collect());
            if !is_from_outside {
                (path_in_line, is_from_outside) = (path, tidy.is_from_outside);
            }
        }
        readings.extend(pasted.words.and_then(words));
        let Location { text, line, column, .. } =
            if pasted.line.is_some() { pasted } else { typed };
        let text =
            if pasted.is_in_a_line && line.is_some() && query.contains(char::is_whitespace) {
                path_in_line
            } else {
                text
            }
            .to_owned();
        Ok(Self { text, line, column, readings, spellings })
    }

    /// The query without its position. Of a line that a tool printed, it is only the path.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The line number that follows the path, as in `main.rs:12` or `main.rs(12)`.
    pub fn line(&self) -> Option<u32> {
        self.line
    }

    /// The column number that follows the line, as in `main.rs:12:5` or `main.rs(12,5)`.
    pub fn column(&self) -> Option<u32> {
        self.column
    }

    pub(super) fn narrows(&self, last: &Self) -> bool {
        self.readings.iter().all(|next| last.readings.iter().any(|last| next.narrows(last)))
    }

    #[inline]
    pub(super) fn rank(&self, path: &Path) -> Option<PathRank> {
        let bytes = path.as_os_str().as_encoded_bytes();
        let subject = Subject::new(bytes);
        match &self.readings[..] {
            [only @ Reading::Name { .. }] if subject.name().is_ascii() => only.rank(subject),
            _ if bytes.is_ascii() => self.best(subject).map(|(rank, _)| rank),
            _ => self.best(Subject::new(path.to_string_lossy().as_bytes())).map(|(rank, _)| rank),
        }
    }

    /// The first of the readings that rank best.
    fn best(&self, subject: Subject<'_>) -> Option<(PathRank, &Reading)> {
        let ranked = self.readings.iter().filter_map(|it| Some((it.rank(subject)?, it)));
        ranked.min_by_key(|&(rank, _)| rank)
    }

    /// Orders the paths that are the query, or its end: the longest first, and then the one that has
    /// the query's own case and accents.
    pub(super) fn closeness(&self, path: &Path) -> impl Ord {
        let path = path.to_string_lossy().replace(is_separator, "/");
        let path = String::from_iter(path.strip_prefix("./").unwrap_or(&path).nfd());
        let is_as_spelled = self.spellings.iter().any(|spelling| spelling.ends_with(&path));
        Reverse((fold(&path).chars().count(), is_as_spelled))
    }

    pub(super) fn ranges(&self, path: &Path) -> Vec<Range<usize>> {
        let shown = path.to_string_lossy();
        let subject = Subject::new(shown.as_bytes());
        let mut found = self.best(subject).map_or_else(Vec::new, |(_, it)| it.ranges(subject));
        found.retain(|range| !range.is_empty());
        found.sort_by_key(|range| range.start);
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for Range { start, end } in found {
            let end = shown.len() - shown[end..].trim_start_matches(is_attached).len();
            match ranges.last_mut() {
                Some(last) if last.end >= start => last.end = last.end.max(end),
                _ => ranges.push(start..end),
            }
        }
        ranges
    }
}

/// Reads a tidy path as one with folders left out.
fn route(path: &str) -> Option<Reading> {
    let path = path.strip_prefix('/').unwrap_or(path);
    path.contains('/').then(|| Reading::Route(path.split('/').map(Term::new).collect()))
}

/// Reads `text` as words in any order, if it has more than one.
fn words(text: &str) -> Option<Reading> {
    unquote(text).contains(char::is_whitespace).then(|| {
        let paths = Vec::from_iter(text.split_whitespace().map(|it| TidyPath::new(unquote(it))));
        let mut words = Vec::from_iter(paths.iter().flat_map(|path| path.text.split('/')));
        // Long words rule out more paths, and so spare the others.
        words.sort_unstable_by_key(|word| (Reverse(word.len()), *word));
        words.dedup();
        Reading::Words(words.into_iter().filter(|it| !it.is_empty()).map(Term::new).collect())
    })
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
