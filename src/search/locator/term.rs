//! One piece of a query, matched against a name or a path.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use regex::bytes::{Regex, RegexBuilder};

use super::fold::{fold, unfold};
use super::{PathRank, expression};

/// Text that matches as it was typed, or with both sides folded. Folding alone would lose matches,
/// since it changes what `?` counts. Every haystack is UTF-8.
#[derive(Clone)]
pub(super) struct Term {
    typed: Spelling,
    /// `None` if folding changes nothing.
    folded: Option<Box<Spelling>>,
}

impl Term {
    pub(super) fn new(text: &str) -> Self {
        let folded = Some(fold(text)).filter(|folded| folded != text);
        Self { typed: Spelling::new(text), folded: folded.map(|it| Box::new(Spelling::new(&it))) }
    }

    pub(super) fn text(&self) -> &str {
        &self.typed.text
    }

    /// Whether whatever matches this is sure to match `last`. To contain its text is not enough:
    /// `tast` finds `TaskTree.h`, and `st` does not.
    pub(super) fn narrows(&self, last: &Self) -> bool {
        self.text().starts_with(last.text())
    }

    pub(super) fn is_in(&self, haystack: &[u8]) -> bool {
        self.typed.is_in(haystack)
            || self.fold(haystack).is_some_and(|(spelling, folded)| spelling.is_in(&folded))
    }

    /// How well this matches `name`, if it does.
    #[inline]
    pub(super) fn rank(&self, name: &[u8]) -> Option<PathRank> {
        let typed = self.typed.rank(name);
        match self.fold(name) {
            Some((spelling, folded)) => typed.into_iter().chain(spelling.rank(&folded)).min(),
            None => typed,
        }
    }

    /// The literal characters of the match in `haystack` that earns `rank`.
    pub(super) fn ranges(&self, haystack: &[u8], rank: PathRank) -> Vec<Range<usize>> {
        let folded = || {
            let (spelling, folded) = self.fold(haystack)?;
            let mut ranges = spelling.ranges(&folded, rank)?;
            unfold(&String::from_utf8_lossy(haystack), &mut ranges);
            Some(ranges)
        };
        self.typed.ranges(haystack, rank).or_else(folded).unwrap_or_default()
    }

    /// Both sides folded, unless both are plain already.
    #[inline]
    fn fold<'a>(&self, haystack: &'a [u8]) -> Option<(&Spelling, Cow<'a, [u8]>)> {
        if haystack.is_ascii() {
            return self.folded.as_deref().map(|spelling| (spelling, haystack.into()));
        }
        let folded = fold(&String::from_utf8_lossy(haystack)).into_bytes();
        Some((self.folded.as_deref().unwrap_or(&self.typed), folded.into()))
    }
}

/// A text and its expressions. Each is compiled at its first use, since most are never needed.
#[derive(Clone, Default)]
struct Spelling {
    text: String,
    /// The text's ASCII letters and digits, in lower case. An ASCII match has them all, in order.
    letters: Vec<u8>,
    /// The text in lower case, if all of it is literal and ASCII. It seldom needs an expression.
    plain: Option<Vec<u8>>,
    anywhere: OnceLock<Regex>,
    start: OnceLock<Regex>,
    after_mark: OnceLock<Regex>,
    humps: OnceLock<Regex>,
}

impl Spelling {
    fn new(text: &str) -> Self {
        let lower = text.to_ascii_lowercase().into_bytes();
        Self {
            text: text.to_owned(),
            letters: lower.iter().copied().filter(u8::is_ascii_alphanumeric).collect(),
            plain: (text.is_ascii() && !text.contains(['*', '?'])).then_some(lower),
            ..Self::default()
        }
    }

    /// The expression of the matches that have `rank`, or of all matches.
    fn regex(&self, rank: PathRank) -> &Regex {
        let (regex, expression): (_, fn(&str) -> String) = match rank {
            PathRank::Start => (&self.start, expression::from_start),
            PathRank::AfterMark => (&self.after_mark, expression::after_mark),
            PathRank::Humps => (&self.humps, expression::humps_from_start),
            _ => (&self.anywhere, expression::anywhere),
        };
        regex.get_or_init(|| {
            // The limit on a query's length is what limits the size.
            let regex = RegexBuilder::new(&expression(&self.text)).size_limit(usize::MAX).build();
            regex.expect("every character of the query is escaped")
        })
    }

    /// Rules out most haystacks for much less than an expression costs.
    #[inline]
    fn may_be_in(&self, haystack: &[u8]) -> bool {
        // Setting this bit lowers a letter and leaves a digit. Beyond ASCII, more than one letter can
        // be the other case of `k` or `s`.
        let mut bytes = haystack.iter();
        self.letters.iter().all(|&letter| bytes.any(|byte| byte | 0x20 == letter))
            || !haystack.is_ascii()
    }

    fn is_in(&self, haystack: &[u8]) -> bool {
        self.may_be_in(haystack) && self.regex(PathRank::Elsewhere).is_match(haystack)
    }

    #[inline]
    fn rank(&self, name: &[u8]) -> Option<PathRank> {
        let matches = |rank| self.regex(rank).is_match(name);
        match &self.plain {
            Some(plain) if begins(name, plain) => Some(PathRank::Start),
            _ if !self.may_be_in(name) => None,
            Some(plain) if name.is_ascii() => rank_plain(plain, name, matches),
            _ if !matches(PathRank::Elsewhere) => None,
            _ => [PathRank::Start, PathRank::AfterMark, PathRank::Humps]
                .into_iter()
                .find(|&rank| matches(rank))
                .or(Some(PathRank::Elsewhere)),
        }
    }

    fn ranges(&self, haystack: &[u8], rank: PathRank) -> Option<Vec<Range<usize>>> {
        let groups = self.regex(rank).captures(haystack)?;
        Some(groups.iter().skip(1).flatten().map(|group| group.range()).collect())
    }
}

/// Ranks an ASCII `name` that does not begin with `plain`. Only humps need an expression.
fn rank_plain(plain: &[u8], name: &[u8], matches: impl Fn(PathRank) -> bool) -> Option<PathRank> {
    let mut is_substring = false;
    for at in (1..name.len()).filter(|&at| begins(&name[at..], plain)) {
        if matches!(name[at - 1], b'_' | b'.') {
            return Some(PathRank::AfterMark);
        }
        is_substring = true;
    }
    if begins(name, &plain[..1]) && matches(PathRank::Humps) {
        return Some(PathRank::Humps);
    }
    (is_substring || matches(PathRank::Elsewhere)).then_some(PathRank::Elsewhere)
}

/// Whether `name`, in any case, begins with `lower`.
#[inline]
fn begins(name: &[u8], lower: &[u8]) -> bool {
    name.len() >= lower.len() && name.iter().zip(lower).all(|(a, b)| a.to_ascii_lowercase() == *b)
}
