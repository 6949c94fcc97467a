//! Typing while the list is being made.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock, Weak};
use std::thread;

use tercet::search::{SearchCache, Source};
use tercet::{Error, Fault, Inline, NewThread, Progress, ThreadPool, executor};

use crate::model::Contains;
use crate::support::{Gate, eventually, watchdog};

type Words = SearchCache<&'static str, Contains>;

/// A generator that waits at a gate.
#[derive(Clone)]
struct Slow {
    calls: Arc<AtomicUsize>,
    stops: Arc<AtomicUsize>,
    finish: Gate,
}

impl Slow {
    fn new() -> Self {
        Self { calls: Arc::default(), stops: Arc::default(), finish: Gate::new() }
    }

    fn source(&self, outcome: fn() -> Result<Vec<&'static str>, Error>) -> Source<&'static str> {
        let this = self.clone();
        Source::generator(move |progress: &Progress| {
            progress.set_message("Listing");
            this.calls.fetch_add(1, SeqCst);
            eventually(|| progress.checkpoint().is_err() || this.finish.is_open());
            this.stops.fetch_add(usize::from(progress.is_stop_requested()), SeqCst);
            outcome()
        })
    }

    fn wait_for_call(&self, number: usize) {
        eventually(|| self.calls.load(SeqCst) == number);
    }
}

fn words() -> Result<Vec<&'static str>, Error> {
    Ok(vec!["cab", "abc", "xyz", "bad"])
}

/// A cache whose search for the empty query is listing.
fn listing(outcome: fn() -> Result<Vec<&'static str>, Error>) -> (Words, Slow) {
    let (cache, slow) = (Words::new(Contains), Slow::new());
    cache.set_source(slow.source(outcome));
    cache.search_on(&NewThread::new(), "");
    slow.wait_for_call(1);
    (cache, slow)
}

fn hits(cache: &Words) -> Vec<&'static str> {
    cache.results().wait().value().unwrap().iter().map(|hit| *hit.item()).collect()
}

#[test]
fn typing_does_not_restart_a_listing() {
    watchdog(|| {
        let (cache, slow) = (Words::new(Contains), Slow::new());
        // No key waits for room in the queue, either.
        let pool = ThreadPool::builder().max_threads(1).queue_limit(1).build();
        let source = slow.source(words);
        cache.set_provider(move || Some(source.clone()));
        cache.search_on(&pool, "");
        slow.wait_for_call(1);
        for query in ["x", "", "a", "ab"].repeat(1000) {
            cache.search_on(&pool, query);
        }
        assert_eq!(cache.results().read().progress().unwrap().message(), "Listing");
        slow.finish.open();
        assert_eq!(hits(&cache), ["abc", "cab"]);
        assert_eq!(cache.search_on(&pool, "abc").wait().value().unwrap().searched(), 2);
        assert_eq!((slow.calls.load(SeqCst), slow.stops.load(SeqCst)), (1, 0));
    });
}

#[test]
fn a_burst_of_keys_at_the_start_lists_once() {
    watchdog(|| {
        let pool = ThreadPool::new(2);
        for _ in 0..200 {
            let (cache, slow) = (Words::new(Contains), Slow::new());
            slow.finish.open();
            cache.set_source(slow.source(words));
            for query in ["x", "", "a", "ab"].repeat(5) {
                cache.search_on(&pool, query);
            }
            assert_eq!(hits(&cache), ["abc", "cab"]);
            // A search that lost the race just before the call was stopped without one.
            assert_eq!(slow.calls.load(SeqCst), 1);
        }
    });
}

#[test]
fn a_search_on_the_calling_thread_returns_with_its_outcome() {
    watchdog(|| {
        let (cache, slow) = listing(words);
        let on_the_spot = executor::from_fn(|work| {
            slow.finish.open();
            work();
        });
        assert_eq!(cache.search_on(&on_the_spot, "y").read().value().unwrap().query(), "y");
        assert_eq!(slow.calls.load(SeqCst), 1);
    });
}

#[test]
fn a_generator_may_search_its_own_cache() {
    watchdog(|| {
        let (cache, handle) = (Words::new(Contains), Arc::new(OnceLock::new()));
        handle.set(cache.clone()).unwrap();
        cache.set_source(Source::generator(move |_| {
            handle.get().unwrap().search_on(&Inline, "y");
            words()
        }));
        cache.search_on(&Inline, "a");
        assert_eq!(hits(&cache), ["xyz"]);
    });
}

#[test]
fn a_stop_ends_a_joined_listing_and_the_next_key_lists_again() {
    watchdog(|| {
        let (cache, slow) = listing(words);
        cache.search("a").request_stop();
        cache.search("y");
        slow.wait_for_call(2);
        eventually(|| slow.stops.load(SeqCst) == 1);
        slow.finish.open();
        assert_eq!(hits(&cache), ["xyz"]);
    });
}

#[test]
fn dropping_the_cache_ends_a_joined_listing() {
    watchdog(|| {
        let (cache, slow) = listing(words);
        cache.search("a");
        drop(cache);
        eventually(|| slow.stops.load(SeqCst) == 1);
    });
}

#[test]
fn a_key_resumes_a_suspended_listing() {
    watchdog(|| {
        let (cache, slow) = listing(words);
        let progress = cache.results().read().progress().unwrap().clone();
        progress.suspend();
        eventually(|| progress.is_suspended());
        cache.search("y");
        slow.finish.open();
        assert_eq!(hits(&cache), ["xyz"]);
    });
}

#[test]
fn a_listing_of_the_old_source_is_neither_joined_nor_kept() {
    watchdog(|| {
        let (cache, old) = listing(words);
        let new = Slow::new();
        cache.search("y");
        cache.set_source(new.source(|| Ok(vec!["yes", "no"])));
        old.finish.open();
        assert_eq!(hits(&cache), ["xyz"]);

        cache.search("y");
        new.wait_for_call(1);
        cache.set_source(["why"]);
        cache.search("y");
        assert_eq!(hits(&cache), ["why"]);
        eventually(|| new.stops.load(SeqCst) == 1);
    });
}

#[test]
fn a_failed_listing_fails_the_newest_search_and_is_tried_again() {
    watchdog(|| {
        let (cache, slow) = listing(|| panic!("oops"));
        cache.search("a");
        slow.finish.open();
        for calls in 1..=2 {
            let outcome = cache.results().wait();
            assert_eq!(outcome.error().unwrap().fault(), Some(&Fault::Panicked("oops".into())));
            assert_eq!(slow.calls.load(SeqCst), calls);
            if calls == 1 {
                cache.search("a");
            }
        }
    });
}

#[test]
fn a_search_that_is_overtaken_after_its_listing_leaves_the_list() {
    struct Overtaking(Weak<OnceLock<SearchCache<u32, Overtaking>>>);

    impl tercet::search::Matcher<u32> for Overtaking {
        type Pattern = bool;
        type Rank = ();

        fn compile(&self, query: &str) -> Result<bool, Error> {
            Ok(query == "first")
        }

        fn rank(&self, &is_first: &bool, _: &u32) -> Option<()> {
            if is_first {
                let cache = self.0.upgrade().unwrap().get().unwrap().clone();
                thread::scope(|scope| _ = scope.spawn(|| cache.search_on(&Inline, "second")));
            }
            Some(())
        }

        fn narrows(&self, _: &bool, _: &bool) -> bool {
            false
        }
    }

    let (handle, calls) = (Arc::new(OnceLock::new()), Arc::new(AtomicUsize::new(0)));
    let (cache, count) =
        (SearchCache::new(Overtaking(Arc::downgrade(&handle))), Arc::clone(&calls));
    handle.set(cache.clone()).unwrap();
    cache.set_source(Source::generator(move |_| Ok(vec![count.fetch_add(1, SeqCst) as u32])));
    assert_eq!(cache.search_on(&Inline, "first").read().value().unwrap().query(), "second");
    assert_eq!(calls.load(SeqCst), 1);
}
