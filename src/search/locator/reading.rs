//! The ways to read a query. A path is a hit if it matches in any of them.

use std::ops::Range;
use std::path::is_separator;

use super::PathRank;
use super::fold::fold_without_case;
use super::term::Term;

/// A path to match. Its name is UTF-8, and so is the rest unless only the name will be read.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    path: &'a [u8],
    name_start: usize,
}

impl<'a> Subject<'a> {
    #[inline]
    pub(super) fn new(path: &'a [u8]) -> Self {
        // A separator at the very end belongs to the name.
        let before_last = &path[..path.len().saturating_sub(1)];
        let name_start = before_last.iter().rposition(is_separator_byte).map_or(0, |at| at + 1);
        Self { path, name_start }
    }

    #[inline]
    pub(super) fn name(self) -> &'a [u8] {
        &self.path[self.name_start..]
    }

    /// Where the path begins, after the `./` that `find` prints.
    #[inline]
    fn start(self) -> usize {
        if matches!(self.path, [b'.', next, ..] if is_separator_byte(next)) { 2 } else { 0 }
    }

    /// The path as a [`Reading`]'s key is written.
    fn key(self) -> String {
        key(&String::from_utf8_lossy(&self.path[self.start()..]))
    }

    /// Whether the path is the one whose key is `wanted`.
    #[inline]
    fn is(self, wanted: &str) -> bool {
        let may_be = !self.path.is_ascii() || self.path.len() <= wanted.len() + "./".len();
        may_be && !wanted.is_empty() && self.key() == wanted
    }

    /// Each component, and where it begins.
    fn components(self) -> impl Iterator<Item = (usize, &'a [u8])> {
        self.path.split(is_separator_byte).scan(0, |next, component| {
            let start = *next;
            *next += component.len() + 1;
            Some((start, component))
        })
    }
}

#[inline]
fn is_separator_byte(byte: &u8) -> bool {
    is_separator((*byte).into())
}

/// The same for all spellings of one path.
fn key(path: &str) -> String {
    fold_without_case(path.trim_start_matches(is_separator)).replace(is_separator, "/")
}

#[derive(Clone)]
pub(super) enum Reading {
    /// The text is in the name.
    Name { text: Term, key: String },
    /// The text is in the path. What follows its last separator ranks the name.
    Path { text: Term, name: Box<Term>, key: String },
    /// Each part is in a component of its own, in order, with any folders between.
    Route(Vec<Term>),
    /// Each word is somewhere in the path.
    Words(Vec<Term>),
    /// The path is the end of this longer one. A bare name counts only if `takes_a_name`.
    Tail { key: String, takes_a_name: bool },
}

impl Reading {
    /// Reads `text` as one piece.
    pub(super) fn whole(text: &str) -> Self {
        match text.rsplit_once(is_separator) {
            Some((_, name)) => {
                Self::Path { text: Term::new(text), name: Term::new(name).into(), key: key(text) }
            }
            None => Self::Name { text: Term::new(text), key: key(text) },
        }
    }

    pub(super) fn tail(path: &str, takes_a_name: bool) -> Self {
        Self::Tail { key: key(path), takes_a_name }
    }

    #[inline]
    pub(super) fn rank(&self, subject: Subject<'_>) -> Option<PathRank> {
        match self {
            Self::Name { text, key } => {
                let rank = text.rank(subject.name())?;
                let is_exact = subject.name_start == subject.start() && subject.is(key);
                Some(if is_exact { PathRank::Exact } else { rank })
            }
            _ => self.rank_path(subject),
        }
    }

    fn rank_path(&self, subject: Subject<'_>) -> Option<PathRank> {
        let name = subject.name();
        let by_parts = |terms: &[Term]| {
            let begins_name =
                |it: &Term| !it.text().is_empty() && it.rank(name) == Some(PathRank::Start);
            if terms.iter().any(begins_name) { PathRank::Parts } else { PathRank::Scattered }
        };
        match self {
            Self::Name { .. } => self.rank(subject),
            Self::Path { text, .. } if !text.is_in(subject.path) => None,
            Self::Path { key, .. } if subject.is(key) => Some(PathRank::Exact),
            Self::Path { name: text, .. } => text.rank(name).or(Some(PathRank::Elsewhere)),
            Self::Route(parts) => {
                let mut components = subject.components();
                let is_found = parts.iter().all(|part| components.any(|(_, it)| part.is_in(it)));
                is_found.then(|| by_parts(&parts[parts.len() - 1..]))
            }
            Self::Words(words) if !words.iter().all(|word| word.is_in(subject.path)) => None,
            Self::Words(words) if words.iter().all(|word| word.is_in(name)) => {
                Some(PathRank::Words)
            }
            Self::Words(words) => Some(by_parts(words)),
            Self::Tail { key, takes_a_name } => rank_tail(key, *takes_a_name, subject),
        }
    }

    /// What to highlight in a path that matches, in any order.
    pub(super) fn ranges(&self, subject: Subject<'_>) -> Vec<Range<usize>> {
        let within = |term: &Term, (start, haystack): (usize, &[u8]), rank| {
            let ranges = term.ranges(haystack, rank).into_iter();
            Vec::from_iter(ranges.map(|range| start + range.start..start + range.end))
        };
        // The match that is shown is the one that earned the rank.
        let in_name = |term: &Term| {
            let rank = term.rank(subject.name())?;
            Some(within(term, (subject.name_start, subject.name()), rank))
        };
        let in_path = |term| within(term, (0, subject.path), PathRank::Elsewhere);
        match self {
            Self::Name { text, .. } => in_name(text).unwrap_or_default(),
            Self::Path { text, .. } => in_path(text),
            Self::Route(parts) => {
                let mut components = subject.components();
                let each = parts.iter().enumerate().filter_map(|(index, part)| {
                    let last = in_name(part).filter(|_| index + 1 == parts.len());
                    let component = components.find(|(_, it)| part.is_in(it))?;
                    Some(last.unwrap_or_else(|| within(part, component, PathRank::Elsewhere)))
                });
                each.flatten().collect()
            }
            Self::Words(words) => {
                words.iter().flat_map(|it| in_name(it).unwrap_or_else(|| in_path(it))).collect()
            }
            Self::Tail { key, .. } => {
                let typed = key.rsplit('/').next().unwrap_or(key);
                let name = Term::new(typed).ranges(subject.name(), PathRank::Start);
                let is_whole = fold_without_case(&String::from_utf8_lossy(subject.name())) == typed;
                let length = if is_whole {
                    subject.name().len()
                } else {
                    name.last().map_or(0, |it| it.end)
                };
                std::iter::once(subject.start()..subject.name_start + length).collect()
            }
        }
    }

    /// Whether whatever matches this is sure to match `last`.
    pub(super) fn narrows(&self, last: &Self) -> bool {
        match (self, last) {
            (Self::Name { text, .. }, Self::Name { text: last, .. })
            | (Self::Path { text, .. }, Self::Path { text: last, .. }) => text.narrows(last),
            (Self::Route(parts), Self::Route(last)) => {
                parts.len() >= last.len() && parts.iter().zip(last).all(|(a, b)| a.narrows(b))
            }
            (Self::Words(words), Self::Words(last)) => {
                last.iter().all(|last| words.iter().any(|word| word.narrows(last)))
            }
            (Self::Tail { key, takes_a_name }, Self::Tail { key: last, takes_a_name: took }) => {
                key == last && takes_a_name <= took
            }
            _ => false,
        }
    }
}

/// Compares folders and names from the end. The name may be still being typed.
fn rank_tail(key: &str, takes_a_name: bool, subject: Subject<'_>) -> Option<PathRank> {
    let (folders, typed) = key.rsplit_once('/').unwrap_or(("", key));
    let name = subject.name();
    let begins = |start: &[u8]| start.eq_ignore_ascii_case(typed.as_bytes());
    if name.is_ascii() && !name.get(..typed.len()).is_some_and(begins) {
        return None;
    }
    let path = subject.key();
    if path == key {
        return Some(PathRank::Exact);
    }
    let Some((own_folders, name)) = path.rsplit_once('/') else {
        return (takes_a_name && path == typed).then_some(PathRank::Tail);
    };
    let outside = folders.strip_suffix(own_folders)?;
    let is_tail = (outside.is_empty() || outside.ends_with('/')) && name.starts_with(typed);
    is_tail.then_some(if name == typed { PathRank::Tail } else { PathRank::Parts })
}
