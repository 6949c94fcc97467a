//! The cache's handle.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use super::memory::{Joined, Memory};
use super::{Hits, Matcher, Source};
use crate::shim::{ThreadKey, local};
use crate::{AsyncValue, Executor, Fault, Progress, ThreadPool};

/// Searches a list as its user types, and searches only the last hits when that is enough.
///
/// Whatever came before it, a search finds what a fresh one would. The hits of one that was stopped,
/// overtaken or invalidated are never remembered. The [module](super) has examples.
///
/// This is a handle: clones name the same cache. When the last handle of the cache and of its
/// [`results`](Self::results) goes, a search in progress is asked to stop.
pub struct SearchCache<T, M: Matcher<T>> {
    pub(super) memory: Arc<Memory<T, M>>,
    results: AsyncValue<Hits<T, M>>,
}

impl<T: Send + Sync + 'static, M: Matcher<T>> SearchCache<T, M> {
    /// An invalid cache. Give it a [source](Self::set_source) or a [provider](Self::set_provider).
    pub fn new(matcher: M) -> Self {
        Self { memory: Arc::new(Memory::new(matcher)), results: AsyncValue::default() }
    }

    /// Forgets the list and the last hits, and has later searches use `source`.
    ///
    /// A search in progress goes on with the list that it began with.
    pub fn set_source(&self, source: impl Into<Source<T>>) {
        self.memory.set_source(Some(source.into()));
    }

    /// Forgets the source, the list and the last hits. The provider stays, and so do the
    /// [`results`](Self::results) until the next search.
    pub fn invalidate(&self) {
        self.memory.set_source(None);
    }

    /// Whether the cache has a source.
    pub fn is_valid(&self) -> bool {
        self.memory.is_valid()
    }

    /// Sets what refills the cache whenever a search finds it invalid. It does not invalidate.
    ///
    /// `provider` runs on the thread that begins the search, so it should leave slow work to a
    /// [generator](Source::generator). If it returns `None` or panics, that search fails.
    pub fn set_provider(&self, provider: impl Fn() -> Option<Source<T>> + Send + Sync + 'static) {
        self.memory.set_provider(Arc::new(provider));
    }

    /// The outcome of the newest [`search`](Self::search). It starts as no hits.
    ///
    /// During a search, [`last_value`](crate::Snapshot::last_value) still has the hits before it.
    pub fn results(&self) -> &AsyncValue<Hits<T, M>> {
        &self.results
    }

    /// Begins a search on the global pool, and returns the [`results`](Self::results). It blocks
    /// only if that pool has been given a queue limit, and is full. A search in progress is
    /// superseded, and its waiters get this one's outcome.
    ///
    /// If that search is running a [generator](Source::generator), it is not stopped. It goes on,
    /// and searches for this query in place of its own.
    ///
    /// The outcome is an error if the cache is invalid and no provider refills it, if the matcher
    /// or the generator fails or panics, or if the search is stopped.
    pub fn search(&self, query: impl Into<String>) -> &AsyncValue<Hits<T, M>> {
        self.search_on(ThreadPool::global(), query)
    }

    /// As [`search`](Self::search), on `executor`. It blocks only if the executor does, or if the
    /// executor runs work on the calling thread, as [`Inline`](crate::Inline) does.
    pub fn search_on(
        &self,
        executor: &(impl Executor + ?Sized),
        query: impl Into<String>,
    ) -> &AsyncValue<Hits<T, M>> {
        let query = match self.memory.join_listing(query.into()) {
            Joined::No(query) => query,
            Joined::Yes { lister } => {
                // Such a caller expects the outcome on return. The generator cannot wait for itself.
                if lister != ThreadKey::current() && runs_on_the_spot(executor) {
                    self.results.wait();
                }
                return &self.results;
            }
        };
        // The run begins before the turn, so whichever search is shown saw the newest source.
        let completion = self.results.restart(Progress::new("Searching")).quiet();
        match self.memory.begin(query, Some(completion.progress())) {
            Ok(turn) => executor.execute(Box::new(move || {
                let outcome = Fault::catch(|| turn.run(completion.progress()));
                completion.finish(outcome);
            })),
            Err(error) => drop(completion.complete(Err(error))),
        }
        &self.results
    }
}

fn runs_on_the_spot(executor: &(impl Executor + ?Sized)) -> bool {
    local! {
        static HAS_RUN: Cell<bool> = Cell::new(false);
    }
    HAS_RUN.with(|has_run| has_run.set(false));
    // `resume`, so that a full queue does not hold the caller up.
    executor.resume(Box::new(|| HAS_RUN.with(|has_run| has_run.set(true))));
    HAS_RUN.with(Cell::get)
}

impl<T, M: Matcher<T>> Clone for SearchCache<T, M> {
    fn clone(&self) -> Self {
        Self { memory: Arc::clone(&self.memory), results: self.results.clone() }
    }
}

impl<T, M: Matcher<T>> fmt::Debug for SearchCache<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SearchCache")
            .field("is_valid", &self.memory.is_valid())
            .field("results", &self.results)
            .finish_non_exhaustive()
    }
}
