//! Typing a file's name, one keystroke at a time.

use std::cmp::Reverse;
use std::ffi::OsStr;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nucleo_matcher::pattern::{CaseMatching, Normalization, Pattern};
use nucleo_matcher::{Config, Utf32String};
use tercet::search::{Locator, Matcher, SearchCache};
use tercet::{Error, Inline};

use super::{Contender, Workload, contender, repeat};

const PATHS: usize = 1_000_000;
const TYPED: &str = "scheduler";
const WORDS: &str = "account action buffer cache client config context decoder dialog editor \
    engine event factory filter format graph handler image index layout loader manager model \
    network parser plugin project query reader render request runner scheduler server session \
    socket source storage stream table task test token tree value view widget window worker writer";

/// Searches for this many characters of what is typed.
type Typist = Box<dyn FnMut(usize)>;

pub fn workloads() -> Vec<Workload> {
    vec![
        super::workload("the first keystroke over 1,000,000 paths", || {
            typists().map(|(name, typist)| first_key(name, typist)).into()
        }),
        super::workload("one more keystroke over 1,000,000 paths", || {
            let mut all = Vec::from(typists().map(|(name, typist)| later_keys(name, typist)));
            all.push(later_keys("no cache", ours(NeverNarrows(Locator::new()))).unranked());
            all
        }),
    ]
}

/// nucleo is usually given whole paths. Given only names, it reads what the locator does.
fn typists() -> [(&'static str, Typist); 3] {
    [
        ("tercet", ours(Locator::new())),
        ("nucleo", nucleo(|path| path.as_os_str())),
        ("nucleo on names", nucleo(|path| path.file_name().unwrap())),
    ]
}

fn first_key(name: &'static str, mut type_to: Typist) -> Contender {
    contender(name, move |count| {
        let key = |_| {
            // Or else the same query would count as a narrower one.
            type_to(2);
            repeat(1, |_| type_to(1))
        };
        (0..count).map(key).sum()
    })
}

/// One operation is the mean of all keystrokes after the first.
fn later_keys(name: &'static str, mut type_to: Typist) -> Contender {
    let keys = TYPED.len() as u64 - 1;
    contender(name, move |count| {
        let word = |_| {
            type_to(1);
            repeat(keys, |key| type_to(key as usize + 2))
        };
        (0..count).map(word).sum::<Duration>() / keys as u32
    })
}

fn ours(matcher: impl Matcher<PathBuf>) -> Typist {
    let cache = SearchCache::new(matcher);
    cache.set_source(paths());
    Box::new(move |length| {
        let outcome = cache.search_on(&Inline, &TYPED[..length]).wait();
        assert!(!outcome.value().unwrap().is_empty());
    })
}

/// As nucleo's own worker does: the items are converted beforehand, a longer query rescores only the
/// last hits, and the hits are sorted by score.
fn nucleo(part: fn(&Path) -> &OsStr) -> Typist {
    let items =
        Vec::from_iter(paths().iter().map(|path| Utf32String::from(part(path).to_str().unwrap())));
    let mut matcher = nucleo_matcher::Matcher::new(Config::DEFAULT.match_paths());
    let (mut last_hits, mut last_length) = (Vec::new(), usize::MAX);
    Box::new(move |length| {
        let pattern = Pattern::parse(&TYPED[..length], CaseMatching::Ignore, Normalization::Smart);
        let score = |index: u32| {
            Some((Reverse(pattern.score(items[index as usize].slice(..), &mut matcher)?), index))
        };
        let mut scored: Vec<_> = if length > last_length {
            last_hits.iter().copied().filter_map(score).collect()
        } else {
            (0..items.len() as u32).filter_map(score).collect()
        };
        (last_hits, last_length) = (scored.iter().map(|&(_, index)| index).collect(), length);
        scored.sort_by_key(|&(score, _)| score);
        assert!(!black_box(scored).is_empty());
    })
}

fn paths() -> Vec<PathBuf> {
    let words: Vec<_> = WORDS.split_whitespace().collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut word = || words[random.usize(..words.len())];
    (0..PATHS)
        .map(|_| format!("src/{}/{}/{}_{}.rs", word(), word(), word(), word()).into())
        .collect()
}

/// The same matcher, with the cache given nothing to go on.
struct NeverNarrows<M>(M);

impl<T, M: Matcher<T>> Matcher<T> for NeverNarrows<M> {
    type Pattern = M::Pattern;
    type Rank = M::Rank;

    fn compile(&self, query: &str) -> Result<M::Pattern, Error> {
        self.0.compile(query)
    }

    fn rank(&self, pattern: &M::Pattern, item: &T) -> Option<M::Rank> {
        self.0.rank(pattern, item)
    }

    fn prefetch(&self, item: &T) {
        self.0.prefetch(item);
    }

    fn narrows(&self, _: &M::Pattern, _: &M::Pattern) -> bool {
        false
    }
}
