//! A search's write-back against whatever makes it stale.
//!
//! Each model ends with a search that narrows the racing one. Its hits, and how many items it had to
//! search, show what the cache kept.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tercet::search::{Matcher, SearchCache, Source};
use tercet::{Error, Fault, Inline, Work, executor};
use tercet_loom_tests::{bounded, exhaustive, thread};

/// Finds the multiples of the query.
struct Multiples;

impl Matcher<u32> for Multiples {
    type Pattern = u32;
    type Rank = ();

    fn compile(&self, query: &str) -> Result<u32, Error> {
        query.parse().map_err(Error::new)
    }

    fn rank(&self, factor: &u32, number: &u32) -> Option<()> {
        number.is_multiple_of(*factor).then_some(())
    }

    fn narrows(&self, last: &u32, next: &u32) -> bool {
        next.is_multiple_of(*last)
    }
}

type Cache = SearchCache<u32, Multiples>;

/// A cache of 3, 6 and 9, and the thread on which it searches for 2.
fn searching() -> (Cache, thread::JoinHandle<()>) {
    let (cache, given) = (Cache::new(Multiples), RefCell::<Option<Work>>::default());
    cache.set_source([3, 6, 9]);
    cache.search_on(&executor::from_fn(|work| *given.borrow_mut() = Some(work)), "2");
    (cache, thread::spawn(given.take().unwrap()))
}

/// The hits of a search for 6, and how many items it searched.
fn sixes(cache: &Cache) -> (Vec<u32>, usize) {
    let outcome = cache.search_on(&Inline, "6").snapshot();
    let hits = outcome.value().unwrap();
    (hits.iter().map(|hit| *hit.item()).collect(), hits.searched())
}

#[test]
fn a_search_of_the_old_list_never_replaces_the_new() {
    exhaustive([(vec![12], 2)], || {
        let (cache, worker) = searching();
        cache.set_source([5, 12]);
        worker.join().unwrap();
        sixes(&cache)
    });
}

#[test]
fn a_search_never_revives_an_invalidated_cache() {
    exhaustive([false], || {
        let (cache, worker) = searching();
        cache.invalidate();
        worker.join().unwrap();
        cache.is_valid()
    });
}

#[test]
fn an_overtaken_search_never_replaces_its_successor() {
    exhaustive([(vec![6], 3)], || {
        let (cache, worker) = searching();
        cache.search_on(&Inline, "3");
        worker.join().unwrap();
        assert_eq!(cache.results().read().value().unwrap().query(), "3");
        sixes(&cache)
    });
}

#[test]
fn a_search_updates_the_cache_exactly_if_it_was_not_stopped() {
    exhaustive([(true, 3), (false, 1)], || {
        let (cache, worker) = searching();
        cache.results().request_stop();
        worker.join().unwrap();
        let outcome = cache.results().snapshot();
        (outcome.error().and_then(Error::fault) == Some(&Fault::Stopped), sixes(&cache).1)
    });
}

#[test]
fn a_provider_never_replaces_a_source_that_was_set_meanwhile() {
    exhaustive([(vec![12], 2), (vec![12], 1)], || {
        let cache = Cache::new(Multiples);
        cache.set_provider(|| Some([3, 6, 9].into()));
        let handle = cache.clone();
        let setter = thread::spawn(move || handle.set_source([5, 12]));
        cache.search_on(&Inline, "2");
        setter.join().unwrap();
        sixes(&cache)
    });
}

/// A cache whose generator counts its calls, and the thread on which it searches for 2.
fn listing() -> (Cache, Arc<AtomicUsize>, thread::JoinHandle<()>) {
    let (cache, given) = (Cache::new(Multiples), RefCell::<Option<Work>>::default());
    let calls = Arc::new(AtomicUsize::new(0));
    let count = Arc::clone(&calls);
    cache.set_source(Source::generator(move |_| {
        count.fetch_add(1, Relaxed);
        Ok(vec![3, 6, 9])
    }));
    cache.search_on(&executor::from_fn(|work| *given.borrow_mut() = Some(work)), "2");
    (cache, calls, thread::spawn(given.take().unwrap()))
}

#[test]
fn a_key_at_any_moment_of_a_listing_is_searched_for_and_lists_no_more() {
    bounded(3, [(3, 1)], || {
        let (cache, calls, worker) = listing();
        let outcome = cache.search_on(&Inline, "3").snapshot();
        worker.join().unwrap();
        (outcome.value().unwrap().len(), calls.load(Relaxed))
    });
}

#[test]
fn a_listing_of_the_old_source_is_never_joined_or_kept() {
    bounded(2, [(vec![12], 2)], || {
        let (cache, _, worker) = listing();
        cache.set_source(Source::generator(|_| Ok(vec![5, 12])));
        let found = sixes(&cache);
        worker.join().unwrap();
        assert_eq!(sixes(&cache).0, [12]);
        found
    });
}
