//! Typing a file's name, one keystroke at a time.

use std::path::PathBuf;
use std::time::Duration;

use tercet::search::{Locator, Matcher, SearchCache};
use tercet::{Error, Inline};

use super::{Contender, Workload, contender, repeat};

const PATHS: usize = 1_000_000;
const TYPED: &str = "scheduler";
const WORDS: &str = "account action buffer cache client config context decoder dialog editor \
    engine event factory filter format graph handler image index layout loader manager model \
    network parser plugin project query reader render request runner scheduler server session \
    socket source storage stream table task test token tree value view widget window worker writer";

pub fn workload() -> Workload {
    super::workload("one more keystroke over 1,000,000 paths", || {
        vec![typing("tercet", Locator::new()), typing("no cache", NeverNarrows(Locator::new()))]
    })
}

/// One operation is the mean of all keystrokes after the first.
fn typing(name: &'static str, matcher: impl Matcher<PathBuf>) -> Contender {
    let cache = SearchCache::new(matcher);
    cache.set_source(paths());
    let type_to = move |length: u64| {
        let outcome = cache.search_on(&Inline, &TYPED[..length as usize]).wait();
        assert!(!outcome.value().unwrap().is_empty());
    };
    let later_keys = TYPED.len() as u64 - 1;
    contender(name, move |count| {
        let word = |_| {
            type_to(1);
            repeat(later_keys, |key| type_to(key + 2))
        };
        (0..count).map(word).sum::<Duration>() / later_keys as u32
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
