//! A search as a task of a tree.

use std::sync::mpsc;

use tercet::search::{SearchCache, Source};
use tercet::tree::{Group, Item, Recipe, Tree, future};
use tercet::{Executor, Inline, NewThread};

use crate::model::Contains;
use crate::support::{Gate, Manual, Poller, watchdog};

type Words = SearchCache<&'static str, Contains>;
/// How many hits a task had, and how many items it searched.
type Counts = (usize, usize);

fn words() -> Words {
    let cache = SearchCache::new(Contains);
    cache.set_provider(|| Some(["cab", "abc", "xyz", "bad"].into()));
    cache
}

/// A loop with one search for each query.
fn searches(
    cache: &Words,
    executor: impl Executor + Send + Sync + 'static,
    queries: &'static [&str],
    group: Group,
) -> (Recipe, mpsc::Receiver<Counts>) {
    let (sender, counts) = mpsc::channel();
    let search = cache
        .task(executor, |scope| queries[scope.index()])
        .on_output(move |_, hits| sender.send((hits.len(), hits.searched())).unwrap());
    (group.repeat(queries.len()).child(search).into_recipe(), counts)
}

#[test]
fn tasks_and_searches_share_the_cache() {
    watchdog(|| {
        let cache = words();
        let (recipe, counts) = searches(&cache, NewThread::new(), &["a", "ab"], Group::new());
        Tree::new(recipe).run().unwrap();
        assert!(counts.try_iter().eq([(3, 4), (2, 3)]));
        assert_eq!(cache.results().read().version(), 0);
        assert_eq!(cache.search("abc").wait().value().unwrap().searched(), 2);
    });
}

#[test]
fn an_overtaken_task_gives_its_hits_and_updates_nothing() {
    let (cache, executor) = (words(), Manual::new());
    let (recipe, counts) = searches(&cache, executor.clone(), &["a", "y"], Group::new().parallel());
    let (mut run, poller) = (Tree::new(recipe).into_future(), Poller::new());
    assert!(poller.poll(&mut run).is_pending());
    let overtaken = executor.take().unwrap();
    executor.run_all();
    assert!(poller.poll(&mut run).is_pending());
    overtaken();
    poller.ready(&mut run).unwrap();
    assert!(counts.try_iter().eq([(1, 4), (3, 4)]));
    assert_eq!(cache.search_on(&Inline, "yz").read().value().unwrap().searched(), 1);
}

#[test]
fn a_cancel_stops_the_generator() {
    watchdog(|| {
        let (cache, stopped, entered) = (words(), Gate::new(), tercet::Progress::default());
        let (gate, signal) = (stopped.clone(), entered.clone());
        cache.set_source(Source::generator(move |progress| {
            signal.request_stop();
            progress.block_on(std::future::pending::<()>()).unwrap_err();
            gate.open();
            Ok(Vec::new())
        }));
        let trigger = future(move |_| {
            let entered = entered.clone();
            async move {
                entered.stopped().await;
                Ok(())
            }
        });
        let (recipe, counts) = searches(&cache, NewThread::new(), &["a"], Group::new());
        Tree::new(recipe.cancel_on(trigger)).run().unwrap_err();
        stopped.wait();
        assert_eq!(counts.try_iter().count(), 0);
    });
}

#[test]
fn an_invalid_cache_fails_the_task() {
    let search = Words::new(Contains).task(Inline, |_| "a").named("lookup");
    let failure = Tree::new(search).run().unwrap_err().to_string();
    assert!(failure.contains("lookup") && failure.contains("nothing to search"), "{failure}");
}
