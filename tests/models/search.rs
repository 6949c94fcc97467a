//! A reference model of the search cache, and of the locator if feature `locator` is on.
//!
//! Searches wait in a queue, and the scenario runs or drops them in any order. Each outcome must be
//! that of a fresh search, whose ranks the model's own matcher checks. How many items were searched,
//! and how often a generator ran, show whether the cache remembered just what it should.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use arbitrary::Arbitrary;
use tercet::search::{Hits, Matcher, SearchCache, Source};
use tercet::{Error, Fault, Work, executor};

#[derive(Debug, Clone, Arbitrary)]
pub struct Scenario {
    pub lists: [Vec<Text>; 2],
    pub steps: Vec<Step>,
}

/// Pieces of a path, from so few that queries often match.
#[derive(Debug, Clone, Arbitrary)]
pub struct Text(pub Vec<u8>);

#[derive(Debug, Clone, Arbitrary)]
pub enum Step {
    /// Edits the query and searches. Unless `is_held`, the search runs at once.
    Search {
        edit: Edit,
        is_held: bool,
    },
    Run(u8),
    Discard(u8),
    Stop,
    SetSource(Origin),
    SetProvider(Option<Origin>),
    Invalidate,
}

#[derive(Debug, Clone, Copy, Arbitrary)]
pub enum Edit {
    Append(u8),
    Prepend(u8),
    Backspace,
    Clear,
    /// Replaces the query with an item of the first list, as some tool would print it.
    Paste {
        item: u8,
        form: u8,
    },
}

#[derive(Debug, Clone, Copy, Arbitrary)]
pub struct Origin {
    pub is_second_list: bool,
    pub is_generated: bool,
}

const PIECES: [&str; 22] = [
    "Task", "Tree", "task", "tree", "t", "a", "s", "T", "S", "_", "-", ".", "/", "1", "é", "É",
    "/", "/", " ", "e\u{301}", "ß", ".t",
];
const KEYS: [char; 28] = [
    't', 't', 't', 'T', 'a', 'a', 's', 'r', '_', '.', '/', '1', 'é', '*', '?', ':', 's', 'e', ' ',
    ' ', ' ', '/', '\\', '"', '(', ')', 'ß', '\u{301}',
];
/// What stands before and after a pasted path. Each number is a line or a column of 1.
const FORMS: [(&str, &str); 10] = [
    ("", ""),
    ("./", ""),
    (".\\", ""),
    ("\"", "\""),
    ("/home/x/", ""),
    ("C:\\x y\\", "(1,1): error"),
    (" --> ", ":1:1"),
    ("at f (/x/", ":1:1)"),
    ("File \"../", "\", line 1, in f"),
    ("", ":1: note"),
];
/// The model's locator backtracks, so sizes are kept small.
const LONGEST: usize = 6;

pub fn check(scenario: &Scenario) {
    play::<Contains>(scenario);
    #[cfg(feature = "locator")]
    play::<tercet::search::Locator>(scenario);
}

/// A matcher with a second, independent account of what it should do.
trait Modelled: Matcher<String> + Sized {
    fn make() -> Self;
    fn check_rank(query: &str, item: &str, rank: Option<&Self::Rank>);
    /// Whether to narrow is not left to the matcher in this case.
    fn must_narrow(last: &str, next: &str) -> bool;
    fn check_hits(_hits: &Hits<String, Self>) {}
}

/// What the cache should remember.
#[derive(Clone, Default)]
struct Remembered {
    source: Option<Origin>,
    last_query: Option<String>,
    last_hits: usize,
}

/// The search whose outcome the results wait for.
struct Newest {
    number: usize,
    query: String,
    began_with: Remembered,
    is_stopped: bool,
    is_invalidated: bool,
}

struct Player<M: Modelled> {
    cache: SearchCache<String, M>,
    lists: [Vec<String>; 2],
    generated: Arc<AtomicUsize>,
    queue: Vec<(usize, Work)>,
    query: String,
    remembered: Remembered,
    provider: Option<Origin>,
    newest: Option<Newest>,
}

fn play<M: Modelled>(scenario: &Scenario) {
    let spell = |text: &Text| -> String {
        text.0
            .iter()
            .take(LONGEST)
            .map(|&piece| PIECES[usize::from(piece) % PIECES.len()])
            .collect()
    };
    let mut player = Player {
        cache: SearchCache::new(M::make()),
        lists: scenario.lists.each_ref().map(|list| list.iter().take(32).map(spell).collect()),
        generated: Arc::default(),
        queue: Vec::new(),
        query: String::new(),
        remembered: Remembered::default(),
        provider: None,
        newest: None,
    };
    player.set_source(Some(Origin { is_second_list: false, is_generated: true }));
    for (number, step) in scenario.steps.iter().take(48).enumerate() {
        player.step(number, step);
        assert_eq!(player.cache.is_valid(), player.remembered.source.is_some());
        assert_eq!(player.cache.results().read().progress().is_some(), player.newest.is_some());
    }
}

impl<M: Modelled> Player<M> {
    fn step(&mut self, number: usize, step: &Step) {
        match *step {
            Step::Search { edit, is_held } => {
                self.edit(edit);
                if self.search(number) && !is_held {
                    self.end(self.queue.len() - 1, true);
                }
            }
            Step::Run(which) | Step::Discard(which) => {
                if let Some(position) = usize::from(which).checked_rem(self.queue.len()) {
                    self.end(position, matches!(step, Step::Run(_)));
                }
            }
            Step::Stop => {
                assert_eq!(self.cache.results().request_stop(), self.newest.is_some());
                self.newest.iter_mut().for_each(|newest| newest.is_stopped = true);
            }
            Step::SetSource(origin) => self.set_source(Some(origin)),
            Step::Invalidate => self.set_source(None),
            Step::SetProvider(origin) => {
                let source = origin.map(|origin| self.source(origin));
                self.cache.set_provider(move || source.clone());
                self.provider = origin;
            }
        }
    }

    fn edit(&mut self, edit: Edit) {
        let key = |key: u8| KEYS[usize::from(key) % KEYS.len()];
        match edit {
            Edit::Append(new) if self.query.len() < LONGEST => self.query.push(key(new)),
            Edit::Prepend(new) if self.query.len() < LONGEST => self.query.insert(0, key(new)),
            Edit::Paste { item, form } if !self.lists[0].is_empty() => {
                let item = &self.lists[0][usize::from(item) % self.lists[0].len()];
                let (before, after) = FORMS[usize::from(form) % FORMS.len()];
                self.query = format!("{before}{item}{after}");
                if before.contains('\\') {
                    self.query = self.query.replace('/', "\\");
                }
            }
            Edit::Append(new) if self.query.len() < 8 * LONGEST && self.query.contains(' ') => {
                self.query.push(key(new));
            }
            Edit::Backspace => drop(self.query.pop()),
            _ => self.query.clear(),
        }
    }

    fn list(&self, origin: Origin) -> &[String] {
        &self.lists[usize::from(origin.is_second_list)]
    }

    fn source(&self, origin: Origin) -> Source<String> {
        let (list, generated) = (self.list(origin).to_vec(), Arc::clone(&self.generated));
        if !origin.is_generated {
            return list.into();
        }
        Source::generator(move |_| {
            generated.fetch_add(1, Relaxed);
            Ok(list.clone())
        })
    }

    fn set_source(&mut self, source: Option<Origin>) {
        match source {
            Some(origin) => self.cache.set_source(self.source(origin)),
            None => self.cache.invalidate(),
        }
        self.remembered = Remembered { source, ..Remembered::default() };
        self.newest.iter_mut().for_each(|newest| newest.is_invalidated = true);
    }

    /// Returns whether the search was queued.
    fn search(&mut self, number: usize) -> bool {
        let given = RefCell::new(None);
        self.cache
            .search_on(&executor::from_fn(|work| drop(given.replace(Some(work)))), &self.query);
        self.remembered.source = self.remembered.source.or(self.provider);
        self.newest = self.remembered.source.map(|_| Newest {
            number,
            query: self.query.clone(),
            began_with: self.remembered.clone(),
            is_stopped: false,
            is_invalidated: false,
        });
        let work = given.take();
        assert_eq!(work.is_some(), self.newest.is_some());
        assert_eq!(work.is_none(), self.cache.results().read().error().is_some());
        work.map(|work| self.queue.push((number, work))).is_some()
    }

    fn end(&mut self, position: usize, is_run: bool) {
        let (number, work) = self.queue.remove(position);
        let before = self.cache.results().snapshot();
        if is_run {
            work()
        } else {
            drop(work)
        }
        let (after, generated) = (self.cache.results().snapshot(), self.generated.swap(0, Relaxed));

        let Some(search) = self.newest.take_if(|newest| newest.number == number) else {
            return assert_eq!((after.version(), generated), (before.version(), 0), "overtaken");
        };
        if search.is_stopped || !is_run {
            let fault = if search.is_stopped { Fault::Stopped } else { Fault::Abandoned };
            return assert_eq!(
                (after.error().and_then(Error::fault), generated),
                (Some(&fault), 0)
            );
        }
        let origin = search.began_with.source.expect("a queued search has a source");
        assert_eq!(generated, usize::from(origin.is_generated));
        let hits = after.value().expect("the search succeeds");
        self.compare(hits, &search, self.list(origin));
        if !search.is_invalidated {
            let source = Some(Origin { is_generated: false, ..origin });
            self.remembered =
                Remembered { source, last_query: Some(search.query), last_hits: hits.len() };
        }
    }

    fn compare(&self, hits: &Hits<String, M>, search: &Newest, list: &[String]) {
        let matcher = M::make();
        let compile = |query: &str| matcher.compile(query).expect("the query is short");
        let (query, pattern) = (&search.query, compile(&search.query));
        let rank = |(index, item): (usize, &String)| {
            let rank = matcher.rank(&pattern, item);
            M::check_rank(query, item, rank.as_ref());
            Some((rank?, index))
        };
        let mut expected = Vec::from_iter(list.iter().enumerate().filter_map(rank));
        expected.sort_by(|(rank, a), (other, b)| {
            rank.cmp(other).then_with(|| matcher.break_tie(&pattern, rank, &list[*a], &list[*b]))
        });
        assert_eq!((hits.query(), hits.list()), (&**query, list));
        assert!(
            hits.iter()
                .map(|hit| (hit.rank(), hit.index()))
                .eq(expected.iter().map(|(r, i)| (r, *i))),
            "{query:?} in {list:?} found {:?}, not {:?} or not with the same ranks",
            Vec::from_iter(hits.iter().map(|hit| hit.item())),
            Vec::from_iter(expected.iter().map(|&(_, index)| &list[index])),
        );
        let last = (search.began_with.last_query.as_ref()).filter(|last| {
            M::must_narrow(last, query) || matcher.narrows(&compile(last), &pattern)
        });
        assert_eq!(hits.searched(), last.map_or(list.len(), |_| search.began_with.last_hits));
        M::check_hits(hits);
    }
}

/// Finds the items that contain the query, the earliest match first.
pub struct Contains;

impl<T: AsRef<str>> Matcher<T> for Contains {
    type Pattern = String;
    type Rank = usize;

    fn compile(&self, query: &str) -> Result<String, Error> {
        Ok(query.to_owned())
    }

    fn rank(&self, pattern: &String, item: &T) -> Option<usize> {
        item.as_ref().find(pattern)
    }

    fn narrows(&self, last: &String, next: &String) -> bool {
        next.contains(last)
    }
}

impl Modelled for Contains {
    fn make() -> Self {
        Self
    }

    fn check_rank(query: &str, item: &str, rank: Option<&usize>) {
        assert_eq!(rank.copied(), item.find(query));
    }

    fn must_narrow(last: &str, next: &str) -> bool {
        next.contains(last)
    }
}

/// The locator's rules again, by backtracking and with no regular expression.
#[cfg(feature = "locator")]
mod locator {
    use tercet::search::{Hits, Locator, PathRank};

    use super::FORMS;

    impl super::Modelled for Locator {
        fn make() -> Self {
            Self::new()
        }

        fn check_rank(query: &str, path: &str, rank: Option<&PathRank>) {
            let (rank, as_typed) = (rank.copied(), rank_as_typed(text(query), path));
            if is_only_words(query) {
                let expected = rank_words(query, path);
                let is_exact = rank == Some(PathRank::Exact) && expected.is_some();
                let whole = || fold(path.strip_prefix("./").unwrap_or(path)).to_lowercase();
                let is_whole = |query: &str| fold(query).to_lowercase() == whole();
                let is_exact = is_exact && (is_whole(query) || is_whole(query.trim()));
                assert!(
                    is_exact || rank == expected,
                    "{query:?} in {path:?}: {rank:?}, not {expected:?}"
                );
            }
            // However else a query can be read, it finds what its own characters do.
            assert!(
                as_typed.is_none() || rank.is_some() && rank <= as_typed,
                "{query:?} in {path:?}"
            );
            assert!(rank.is_some() || !is_route_to(query, path), "{query:?} in {path:?}");
            if is_pasted(query, path) {
                assert!(
                    matches!(rank, Some(PathRank::Exact | PathRank::Tail)),
                    "{query:?}: {rank:?}"
                );
            }
        }

        fn must_narrow(last: &str, next: &str) -> bool {
            let is_a_name = |query: &str| is_only_words(query) && !query.contains(' ');
            is_a_name(next) && next.starts_with(last)
        }

        fn check_hits(hits: &Hits<String, Self>) {
            let query = fold(hits.query()).to_lowercase().replace('\\', "/");
            for hit in hits {
                let (path, ranges) = (hit.item(), hit.ranges());
                assert!(ranges.is_sorted_by(|a, b| a.end < b.start), "{hit:?}: {ranges:?}");
                assert!(ranges.iter().all(|it| !path[it.end..].starts_with(ACCENT)), "{hit:?}");
                let lit = String::from_iter(ranges.into_iter().map(|range| &path[range]));
                let lit = fold(&lit).to_lowercase();
                assert!(
                    lit.chars().all(|it| query.contains(it)),
                    "{query:?} lit {lit:?} of {hit:?}"
                );
                // Half of a ß lights all of it.
                if is_only_words(&query) && !query.contains(' ') && !path.contains('ß') {
                    assert_eq!(lit, query.replace(['*', '?'], ""), "{hit:?}");
                }
                if is_pasted(hits.query(), path) {
                    assert_eq!(lit, fold(path).to_lowercase(), "{query:?}");
                    let has_line = !hits
                        .query()
                        .trim_end_matches('"')
                        .ends_with(path.as_str().rsplit('/').next().unwrap());
                    assert!(!has_line || hit.pattern().line() == Some(1), "{query:?}");
                }
            }
        }
    }

    const ACCENT: char = '\u{301}';

    fn fold(text: &str) -> String {
        text.replace('é', "e").replace('É', "E").replace('ß', "ss").replace(ACCENT, "")
    }

    /// Whether the query has nothing of a path, a quote or a position.
    fn is_only_words(query: &str) -> bool {
        !query.contains(['/', '\\', '"', ':', '(', ','])
    }

    /// Whether `query` is `path` in one of the forms, and the path is an ordinary one.
    fn is_pasted(query: &str, path: &str) -> bool {
        let is_ordinary =
            |part: &str| part.starts_with(char::is_alphabetic) && !part.ends_with(' ');
        let is_in = |&(before, after): &(&str, &str)| {
            query.replace('\\', "/") == format!("{before}{path}{after}").replace('\\', "/")
        };
        path.split('/').all(is_ordinary) && path.ends_with(".t") && FORMS.iter().any(is_in)
    }

    /// Whether the query is letters between slashes, and each run is in a later component.
    fn is_route_to(query: &str, path: &str) -> bool {
        let mut components = path.split('/');
        query.contains('/')
            && query.split('/').all(|part| {
                !part.is_empty()
                    && part.chars().all(char::is_alphabetic)
                    && components.any(|component| is_in(part, component))
            })
    }

    fn name(path: &str) -> &str {
        &path[path.strip_suffix('/').unwrap_or(path).rfind('/').map_or(0, |at| at + 1)..]
    }

    fn rank_words(query: &str, path: &str) -> Option<PathRank> {
        let rank = |text: &str| {
            rank_as_typed(text, path)
                .into_iter()
                .chain(rank_as_typed(&fold(text), &fold(name(path))))
                .min()
        };
        let words = || query.split_whitespace();
        let in_parts = if words().count() < 2 || !words().all(|word| is_in(word, path)) {
            None
        } else if words().all(|word| rank(word).is_some()) {
            Some(PathRank::Words)
        } else if words().any(|word| rank(word) == Some(PathRank::Start)) {
            Some(PathRank::Parts)
        } else {
            Some(PathRank::Scattered)
        };
        [rank(query), rank(query.trim()), in_parts].into_iter().flatten().min()
    }

    fn is_in(text: &str, haystack: &str) -> bool {
        is_in_as_typed(text, haystack) || is_in_as_typed(&fold(text), &fold(haystack))
    }

    fn is_in_as_typed(text: &str, haystack: &str) -> bool {
        let (whole, haystack) = (&chars(text)[..], &chars(haystack)[..]);
        (0..=haystack.len()).any(|at| {
            matches(whole, &haystack[at..], false)
                || (!text.starts_with(char::is_alphabetic)
                    || text.starts_with('ß')
                    || begins_word(haystack, at))
                    && matches(whole, &haystack[at..], true)
        })
    }

    /// The rank of `text` as one piece, with nothing folded but case.
    fn rank_as_typed(text: &str, path: &str) -> Option<PathRank> {
        if !is_in_as_typed(text, if text.contains('/') { path } else { name(path) }) {
            return None;
        }
        let (last, name) = (&chars(text.rsplit('/').next()?)[..], &chars(name(path))[..]);
        let is_after_mark = |at| "_.".contains(name[at]) && matches(last, &name[at + 1..], false);
        Some(if matches(last, name, false) {
            PathRank::Start
        } else if (0..name.len()).any(is_after_mark) {
            PathRank::AfterMark
        } else if matches(last, name, true) {
            PathRank::Humps
        } else {
            PathRank::Elsewhere
        })
    }

    fn chars(text: &str) -> Vec<char> {
        text.chars().collect()
    }

    fn text(query: &str) -> &str {
        let mut text = query.strip_suffix(':').unwrap_or(query);
        for _line_and_column in 0..2 {
            let before_digits = text.trim_end_matches('1');
            if before_digits.len() < text.len() {
                text = before_digits.strip_suffix(':').unwrap_or(text);
            }
        }
        text
    }

    fn begins_word(name: &[char], at: usize) -> bool {
        at == 0
            || name[at - 1].is_ascii() && !name[at - 1].is_alphabetic()
            || name.get(at).is_some_and(|&it| !it.is_lowercase())
    }

    /// Whether `query` matches a beginning of `name`.
    fn matches(query: &[char], name: &[char], humps: bool) -> bool {
        let Some((&first, rest)) = query.split_first() else { return true };
        match (first, name.split_first()) {
            ('*', _) => (0..=name.len()).any(|skipped| matches(rest, &name[skipped..], humps)),
            ('?', Some((_, name))) => matches(rest, name, humps),
            (_, Some((found, name))) if found.to_lowercase().eq(first.to_lowercase()) => {
                let may_skip = humps && first.is_alphanumeric() && !rest.starts_with(&['?']);
                matches(rest, name, humps)
                    || may_skip
                        && (1..name.len()).any(|at| {
                            leads_to_next_word(first, &name[..at], name[at])
                                && matches(rest, &name[at..], humps)
                        })
            }
            _ => false,
        }
    }

    fn leads_to_next_word(previous: char, skipped: &[char], next: char) -> bool {
        let word = String::from_iter(skipped);
        let tail = word.trim_end_matches(['_', '-', ' ']);
        let letters = || tail.chars().filter(|it| !it.is_ascii_digit());
        let is_one_word = letters().all(|it| it.is_ascii_uppercase())
            || letters().all(|it| it.is_ascii_lowercase() || !it.is_ascii());
        let begins_number = next == '1' && previous != '1' && !tail.contains('1');
        let is_joined = tail.len() < word.len();
        is_one_word
            && (is_joined || next.is_uppercase() || !next.is_alphanumeric() || begins_number)
    }
}
