//! What the cache remembers, and what it must not.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread;

use tercet::search::{Hits, Matcher, SearchCache, Source};
use tercet::{Error, Fault, Inline, NewThread, ThreadPool};

use crate::model::Contains;
use crate::support::{Census, Counted, Gate, Manual, OnDrop, eventually, watchdog};

const WORDS: [&str; 4] = ["cab", "abc", "xyz", "bad"];

type Hook = Arc<Mutex<Option<Box<dyn FnOnce() + Send>>>>;

/// As `Contains`, but it refuses `(`, and calls its hook when it comes to the last word.
struct Hooked(Hook);

impl Matcher<&str> for Hooked {
    type Pattern = String;
    type Rank = usize;

    fn compile(&self, query: &str) -> Result<String, Error> {
        if query == "(" { Err("unbalanced".into()) } else { Ok(query.to_owned()) }
    }

    fn rank(&self, pattern: &String, word: &&str) -> Option<usize> {
        let hook = self.0.lock().unwrap().take_if(|_| *word == "bad");
        hook.into_iter().for_each(|hook| hook());
        word.find(pattern)
    }

    fn narrows(&self, last: &String, next: &String) -> bool {
        next.contains(last)
    }
}

type Words = SearchCache<&'static str, Hooked>;

/// A cache of `WORDS`, which calls `event` at the very end of its first scan.
fn interrupted_by(event: impl FnOnce(&Words) + Send + 'static) -> Words {
    let hook = Hook::default();
    let cache = SearchCache::new(Hooked(Arc::clone(&hook)));
    cache.set_source(WORDS);
    let handle = cache.clone();
    *hook.lock().unwrap() = Some(Box::new(move || event(&handle)));
    cache
}

/// The hits, and how many items were searched.
fn search<M: Matcher<&'static str>>(
    cache: &SearchCache<&'static str, M>,
    query: &str,
) -> Result<(Vec<&'static str>, usize), Error> {
    let outcome = cache.search_on(&Inline, query).snapshot();
    let hits = outcome.result().unwrap().map_err(Error::clone)?;
    Ok((hits.iter().map(|hit| *hit.item()).collect(), hits.searched()))
}

#[test]
fn only_a_narrowing_query_searches_the_last_hits() {
    let cache = interrupted_by(|_| {});
    assert_eq!(search(&cache, "a").unwrap(), (vec!["abc", "cab", "bad"], 4));
    assert_eq!(search(&cache, "ab").unwrap(), (vec!["abc", "cab"], 3));
    assert_eq!(search(&cache, "abz").unwrap(), (vec![], 2));
    assert_eq!(search(&cache, "abzz").unwrap(), (vec![], 0));
    assert_eq!(search(&cache, "y").unwrap(), (vec!["xyz"], 4));
}

#[test]
fn a_search_that_is_stopped_at_its_last_item_updates_nothing() {
    let cache = interrupted_by(|cache| assert!(cache.results().request_stop()));
    assert_eq!(search(&cache, "a").unwrap_err().fault(), Some(&Fault::Stopped));
    assert_eq!(search(&cache, "ab").unwrap().1, 4);
}

#[test]
fn a_search_that_is_overtaken_at_its_last_item_updates_nothing() {
    let cache = interrupted_by(|cache| drop(search(cache, "y")));
    assert_eq!(search(&cache, "a").unwrap().0, ["xyz"]);
    assert_eq!(search(&cache, "yz").unwrap(), (vec!["xyz"], 1));
}

#[test]
fn a_search_that_is_invalidated_ends_on_its_own_list_and_updates_nothing() {
    let cache = interrupted_by(|cache| cache.set_source(["slab"]));
    assert_eq!(search(&cache, "a").unwrap().0, ["abc", "cab", "bad"]);
    assert_eq!(search(&cache, "ab").unwrap().0, ["slab"]);

    let cache = interrupted_by(Words::invalidate);
    search(&cache, "a").unwrap();
    assert_eq!(search(&cache, "ab").unwrap_err().to_string(), "there is nothing to search");
}

#[test]
fn errors_and_panics_are_outcomes_and_leave_the_cache_usable() {
    let is_oops = |error: Error| error.fault() == Some(&Fault::Panicked("oops".into()));
    let cache = interrupted_by(|_| panic!("oops"));
    assert!(search(&cache, "a").is_err_and(is_oops));
    assert_eq!(search(&cache, "ab").unwrap().1, 4);
    assert_eq!(search(&cache, "(").unwrap_err().to_string(), "unbalanced");
    assert_eq!(search(&cache, "abc").unwrap(), (vec!["abc"], 2));

    cache.set_source(Source::generator(|_| Err("no disk".into())));
    assert_eq!(search(&cache, "a").unwrap_err().to_string(), "no disk");
    cache.set_source(Source::generator(|_| panic!("oops")));
    assert!(search(&cache, "a").is_err_and(is_oops));
    cache.invalidate();
    cache.set_provider(|| panic!("oops"));
    assert!(search(&cache, "a").is_err_and(is_oops));
    cache.set_provider(|| Some(WORDS.into()));
    assert_eq!(search(&cache, "y").unwrap().0, ["xyz"]);
}

#[test]
fn the_provider_runs_on_the_caller_and_its_generator_once_on_a_worker() {
    watchdog(|| {
        let (cache, caller) = (SearchCache::new(Contains), thread::current().id());
        let generated = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&generated);
        cache.set_provider(move || {
            assert_eq!(thread::current().id(), caller);
            let count = Arc::clone(&count);
            Some(Source::generator(move |_| {
                assert!(ThreadPool::global().is_worker_thread());
                count.fetch_add(1, SeqCst);
                Ok(WORDS.to_vec())
            }))
        });
        for round in 1..=2 {
            assert!(!cache.is_valid());
            assert_eq!(cache.search("y").wait().value().unwrap().len(), 1);
            assert_eq!(cache.search("a").wait().value().unwrap().len(), 3);
            assert_eq!(generated.load(SeqCst), round);
            cache.invalidate();
        }
    });
}

#[test]
fn the_part_of_a_list_that_a_stopped_generator_returns_is_not_kept() {
    watchdog(|| {
        let (cache, entered) = (SearchCache::new(Contains), Gate::new());
        let gate = entered.clone();
        cache.set_source(Source::generator(move |progress| {
            if gate.is_open() {
                return Ok(WORDS.to_vec());
            }
            gate.open();
            progress.block_on(std::future::pending::<()>()).unwrap_err();
            Ok(Vec::new())
        }));
        let results = cache.search_on(&NewThread::new(), "a");
        entered.wait();
        assert_eq!(results.stop_and_wait().error().unwrap().fault(), Some(&Fault::Stopped));
        assert_eq!(search(&cache, "ab").unwrap().0, ["abc", "cab"]);
    });
}

#[test]
fn a_search_can_be_suspended_and_the_last_hits_stay_readable() {
    watchdog(|| {
        let (cache, executor) = (interrupted_by(|_| {}), Manual::new());
        search(&cache, "a").unwrap();
        let during = cache.search_on(&executor, "ab").snapshot();
        let progress = during.progress().unwrap();
        progress.suspend();
        thread::spawn(executor.take().unwrap());
        eventually(|| progress.is_suspended());
        assert_eq!(cache.results().read().last_value().unwrap().query(), "a");
        progress.resume();
        assert_eq!(cache.results().wait().value().unwrap().query(), "ab");
        assert_eq!(progress.steps(), (3, 3));
    });
}

#[test]
fn a_destructor_may_call_back_into_the_cache() {
    watchdog(|| {
        let cache = interrupted_by(|_| {});
        let calls = Arc::new(AtomicUsize::new(0));
        let spy = || {
            let (cache, calls) = (cache.clone(), Arc::clone(&calls));
            Arc::new(OnDrop(move || {
                calls.fetch_add(usize::from(cache.is_valid()), SeqCst);
            }))
        };
        let (first, second) = (spy(), spy());
        cache.set_source(Source::generator(move |_| Ok(vec!["a"; Arc::strong_count(&first)])));
        cache.set_provider(move || Some(vec!["a"; Arc::strong_count(&second)].into()));
        cache.set_source(WORDS);
        cache.set_provider(|| None);
        assert_eq!(calls.load(SeqCst), 2);
        search(&cache, "a").unwrap();
    });
}

struct Item(#[expect(dead_code, reason = "only its drop counts")] Counted);

impl AsRef<str> for Item {
    fn as_ref(&self) -> &str {
        "item"
    }
}

#[test]
fn hits_outlast_the_cache_and_nothing_else_does() {
    let (cache, census, executor) = (SearchCache::new(Contains), Census::new(), Manual::new());
    let items = || Source::from_iter((0..5).map(|number| Item(census.make(number))));
    cache.set_source(items());
    cache.search_on(&Inline, "i");
    cache.set_source(items());
    let hits = cache.search_on(&Inline, "it").read().value().unwrap().clone();
    assert_eq!(census.alive(), 5);

    let progress = cache.search_on(&executor, "ite").read().progress().unwrap().clone();
    drop(cache);
    assert!(progress.is_stop_requested());
    executor.run_all();
    assert_eq!((hits.len(), census.alive()), (5, 5));
    drop(hits);
    assert_eq!(census.alive(), 0);
}

#[test]
fn hits_are_read_by_position_and_from_both_ends() {
    let cache = interrupted_by(|_| {});
    let none: Hits<_, _> = cache.results().read().value().unwrap().clone();
    assert!(none.is_empty() && none.get(0).is_none() && none.list().is_empty());

    let outcome = cache.search_on(&Inline, "b").snapshot();
    let hits = outcome.value().unwrap();
    assert!(hits.iter().rev().map(|hit| (hit.index(), *hit.rank())).eq([(0, 2), (1, 1), (3, 0)]));
    assert_eq!(hits.iter().skip(1).len(), 2);
    assert_eq!((*hits.get(2).unwrap().item(), hits.get(3).is_none()), ("cab", true));
}

/// Finds the multiples of four, and counts how many of those that it ranks had been prefetched.
#[derive(Clone, Default)]
struct Prefetching(Arc<Mutex<(Vec<u32>, usize)>>);

impl Matcher<u32> for Prefetching {
    type Pattern = ();
    type Rank = ();

    fn compile(&self, _: &str) -> Result<(), Error> {
        Ok(())
    }

    fn prefetch(&self, number: &u32) {
        self.0.lock().unwrap().0.push(*number);
    }

    fn rank(&self, (): &(), number: &u32) -> Option<()> {
        let (prefetched, ready) = &mut *self.0.lock().unwrap();
        *ready += usize::from(prefetched.contains(number));
        number.is_multiple_of(4).then_some(())
    }

    fn narrows(&self, (): &(), (): &()) -> bool {
        true
    }
}

#[test]
fn scattered_hits_are_prefetched_once_and_before_they_are_ranked() {
    let matcher = Prefetching::default();
    let cache = SearchCache::new(matcher.clone());
    cache.set_source(Source::from_iter(0..600));
    cache.search_on(&Inline, "");
    cache.search_on(&Inline, "");
    let (prefetched, ready) = &*matcher.0.lock().unwrap();
    // The first few are needed at once, so there is nothing to gain.
    assert_eq!((prefetched, *ready), (&Vec::from_iter((32..600).step_by(4)), 142));
}

#[cfg(target_pointer_width = "64")]
#[test]
fn a_list_that_is_too_long_to_index_is_an_error() {
    struct Everything;
    impl Matcher<()> for Everything {
        type Pattern = ();
        type Rank = ();

        fn compile(&self, _: &str) -> Result<(), Error> {
            Ok(())
        }

        fn rank(&self, (): &(), (): &()) -> Option<()> {
            Some(())
        }

        fn narrows(&self, (): &(), (): &()) -> bool {
            true
        }
    }
    let cache = SearchCache::new(Everything);
    cache.set_source(vec![(); 1 << 32]);
    let outcome = cache.search_on(&Inline, "").snapshot();
    assert_eq!(outcome.error().unwrap().to_string(), "the list has over 4294967295 items");
}
