//! What a cache remembers, and who may change it.
//!
//! Each search and each change of source begins a new *turn*. A search reads the memory in the step
//! that begins its turn, works with no lock held, and writes back only if the turn is still its own.
//! So `last` is always a finished search of the list in `source`.
//!
//! A *listing* is a call of the source's generator. The next search does not supersede one that is
//! listing, but *joins* it: it leaves its query, which is searched for once the list is there. So
//! there is one run throughout, and a stop, a pause and the generator's ticks need no forwarding.

use std::future::pending;
use std::mem;
use std::sync::Arc;

use super::hits::Found;
use super::{Hits, Matcher, Source};
use crate::raw::discard;
use crate::shim::{Mutex, ThreadKey};
use crate::{Error, Fault, Progress};

pub(super) type Provider<T> = dyn Fn() -> Option<Source<T>> + Send + Sync;

pub(super) struct Memory<T, M: Matcher<T>> {
    matcher: M,
    state: Mutex<State<T, M>>,
}

struct State<T, M: Matcher<T>> {
    turn: u64,
    /// The turn at which the source was set.
    source_turn: u64,
    contents: Contents<T, M>,
    provider: Option<Arc<Provider<T>>>,
    listing: Option<Listing>,
}

/// The newest search of the results, if it has to list, until it has.
struct Listing {
    turn: u64,
    progress: Progress,
    stage: Stage,
}

enum Stage {
    Queued,
    /// A newer search found it queued, and is about to supersede it. So it must not start.
    Overtaken,
    Running {
        lister: ThreadKey,
        newest_query: Option<String>,
    },
}

pub(super) enum Joined {
    Yes { lister: ThreadKey },
    No(String),
}

struct Contents<T, M: Matcher<T>> {
    /// `None` while the cache is invalid.
    source: Option<Source<T>>,
    last: Option<Arc<Found<T, M>>>,
}

impl<T, M: Matcher<T>> Memory<T, M> {
    pub(super) fn new(matcher: M) -> Self {
        let contents = Contents { source: None, last: None };
        let state = State { turn: 0, source_turn: 0, contents, provider: None, listing: None };
        Self { matcher, state: Mutex::new(state) }
    }

    pub(super) fn is_valid(&self) -> bool {
        self.state.lock().contents.source.is_some()
    }

    pub(super) fn set_source(&self, source: Option<Source<T>>) {
        let old = {
            let mut state = self.state.lock();
            state.turn += 1;
            state.source_turn = state.turn;
            mem::replace(&mut state.contents, Contents { source, last: None })
        };
        discard(old);
    }

    pub(super) fn set_provider(&self, provider: Arc<Provider<T>>) {
        let old = self.state.lock().provider.replace(provider);
        discard(old);
    }

    /// Leaves `query` with a listing of the source that is under way. If there is none, the caller
    /// must go on to supersede the results' run.
    pub(super) fn join_listing(&self, query: String) -> Joined {
        let mut state = self.state.lock();
        let is_of_this_source = state.listing.as_ref().is_some_and(|it| state.awaits_list(it.turn));
        let Some(Listing { progress, stage, .. }) = &mut state.listing else {
            return Joined::No(query);
        };
        match stage {
            Stage::Running { lister, newest_query } => {
                if is_of_this_source && !progress.is_stop_requested() {
                    *newest_query = Some(query);
                    let (lister, progress) = (*lister, progress.clone());
                    drop(state);
                    // A new search does not begin suspended.
                    progress.resume();
                    return Joined::Yes { lister };
                }
            }
            Stage::Queued | Stage::Overtaken => *stage = Stage::Overtaken,
        }
        Joined::No(query)
    }

    /// Begins a search's turn, and calls the provider if there is no source. `run` is the progress
    /// of the results' run, unless the search is a task.
    pub(super) fn begin(
        self: &Arc<Self>,
        query: String,
        run: Option<&Progress>,
    ) -> Result<Turn<T, M>, Error> {
        let (turn, source, last, provider) = {
            let mut state = self.state.lock();
            state.turn += 1;
            let Contents { source, last } = &state.contents;
            (state.turn, source.clone(), last.clone(), state.provider.clone())
        };
        let source = match source {
            Some(source) => source,
            None => self.refill(turn, provider, run)?,
        };
        if let Some(progress) = run.filter(|_| source.is_generated()) {
            let mut state = self.state.lock();
            // Of the searches that begin together, all but the newest have been asked to stop.
            if !progress.is_stop_requested() {
                let (progress, stage) = (progress.clone(), Stage::Queued);
                let old = state.listing.replace(Listing { turn, progress, stage });
                drop(state);
                discard(old);
            }
        }
        Ok(Turn { memory: Arc::clone(self), number: turn, query, source, last })
    }

    fn refill(
        &self,
        turn: u64,
        provider: Option<Arc<Provider<T>>>,
        run: Option<&Progress>,
    ) -> Result<Source<T>, Error> {
        let source = Fault::catch(|| provider?())?.ok_or("there is nothing to search")?;
        let kept = source.clone();
        let mut state = self.state.lock();
        if run.is_some_and(Progress::is_stop_requested) {
            return Err(Fault::Stopped.into());
        }
        // Nothing has changed since the turn began, so this replaces no source.
        if state.turn == turn {
            (state.source_turn, state.contents.source) = (turn, Some(kept));
        }
        Ok(source)
    }

    /// Lets later searches join the listing of `turn`, unless one has overtaken it already.
    fn start_listing(&self, turn: u64, progress: &Progress) -> Result<(), Fault> {
        let mut state = self.state.lock();
        match state.listing.as_mut().filter(|listing| listing.turn == turn) {
            Some(Listing { stage: Stage::Overtaken, .. }) => {
                drop(state);
                // To end any sooner would show the results a stop that nobody asked for.
                return progress.block_on(pending());
            }
            Some(Listing { stage, .. }) => {
                *stage = Stage::Running { lister: ThreadKey::current(), newest_query: None };
            }
            None => {}
        }
        drop(state);
        progress.checkpoint()
    }

    /// Keeps the list of `turn` if it is whole and still wanted. Returns the query that joined last.
    fn end_listing(
        &self,
        turn: u64,
        progress: &Progress,
        list: Option<&Arc<Vec<T>>>,
    ) -> Option<String> {
        let mut source = list.cloned().map(Source::list);
        let mut state = self.state.lock();
        if source.is_some() && state.awaits_list(turn) && !progress.is_stop_requested() {
            mem::swap(&mut state.contents.source, &mut source);
        }
        let listing = state.listing.take_if(|listing| listing.turn == turn);
        drop(state);
        discard(source);
        match listing?.stage {
            Stage::Running { newest_query, .. } => newest_query,
            Stage::Queued | Stage::Overtaken => None,
        }
    }

    /// Keeps `contents`, unless the search was stopped or its turn is over.
    fn write_back(
        &self,
        turn: u64,
        progress: &Progress,
        mut contents: Contents<T, M>,
    ) -> Result<(), Fault> {
        let mut state = self.state.lock();
        let is_stopped = progress.is_stop_requested();
        if !is_stopped && state.turn == turn {
            mem::swap(&mut state.contents, &mut contents);
        }
        drop(state);
        discard(contents);
        if is_stopped { Err(Fault::Stopped) } else { Ok(()) }
    }
}

impl<T, M: Matcher<T>> State<T, M> {
    /// Whether the source is a generator, and the one that the search of `turn` began with.
    fn awaits_list(&self, turn: u64) -> bool {
        self.source_turn <= turn && self.contents.source.as_ref().is_some_and(Source::is_generated)
    }
}

/// A search that has begun, with all that it needs on its worker.
pub(super) struct Turn<T, M: Matcher<T>> {
    memory: Arc<Memory<T, M>>,
    number: u64,
    query: String,
    source: Source<T>,
    last: Option<Arc<Found<T, M>>>,
}

impl<T, M: Matcher<T>> Turn<T, M> {
    pub(super) fn run(self, progress: &Progress) -> Result<Hits<T, M>, Error> {
        let Self { memory, number, mut query, source, last } = self;
        progress.checkpoint()?;
        let mut pattern = memory.matcher.compile(&query)?;
        let items = if source.is_generated() {
            let listed = Fault::catch(|| {
                memory.start_listing(number, progress)?;
                source.items(progress)
            });
            let listed = listed.unwrap_or_else(|panic| Err(panic.into()));
            let newest_query = memory.end_listing(number, progress, listed.as_ref().ok());
            if let Some(newest) = newest_query.filter(|_| listed.is_ok()) {
                (pattern, query) = (memory.matcher.compile(&newest)?, newest);
            }
            listed?
        } else {
            source.items(progress)?
        };
        let found = Found::scan(&memory.matcher, query, pattern, items, last.as_deref(), progress)?;
        let found = Arc::new(found);
        let source = Some(Source::list(Arc::clone(&found.items)));
        memory.write_back(number, progress, Contents { source, last: Some(Arc::clone(&found)) })?;
        Ok(Hits::new(found))
    }
}
