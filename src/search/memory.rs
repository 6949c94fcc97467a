//! What a cache remembers, and who may change it.
//!
//! Each search and each change of source begins a new *turn*. A search reads the memory in the step
//! that begins its turn, works with no lock held, and writes back only if the turn is still its own.
//! So `last` is always a finished search of the list in `source`.

use std::mem;
use std::sync::Arc;

use super::hits::Found;
use super::{Hits, Matcher, Source};
use crate::raw::discard;
use crate::shim::Mutex;
use crate::{Error, Fault, Progress};

pub(super) type Provider<T> = dyn Fn() -> Option<Source<T>> + Send + Sync;

pub(super) struct Memory<T, M: Matcher<T>> {
    matcher: M,
    state: Mutex<State<T, M>>,
}

struct State<T, M: Matcher<T>> {
    turn: u64,
    contents: Contents<T, M>,
    provider: Option<Arc<Provider<T>>>,
}

struct Contents<T, M: Matcher<T>> {
    /// `None` while the cache is invalid.
    source: Option<Source<T>>,
    last: Option<Arc<Found<T, M>>>,
}

impl<T, M: Matcher<T>> Memory<T, M> {
    pub(super) fn new(matcher: M) -> Self {
        let contents = Contents { source: None, last: None };
        Self { matcher, state: Mutex::new(State { turn: 0, contents, provider: None }) }
    }

    pub(super) fn is_valid(&self) -> bool {
        self.state.lock().contents.source.is_some()
    }

    pub(super) fn set_source(&self, source: Option<Source<T>>) {
        let old = {
            let mut state = self.state.lock();
            state.turn += 1;
            mem::replace(&mut state.contents, Contents { source, last: None })
        };
        discard(old);
    }

    pub(super) fn set_provider(&self, provider: Arc<Provider<T>>) {
        let old = self.state.lock().provider.replace(provider);
        discard(old);
    }

    /// Begins a search's turn, and calls the provider if there is no source.
    pub(super) fn begin(
        self: &Arc<Self>,
        query: String,
        progress: &Progress,
    ) -> Result<Turn<T, M>, Error> {
        let (turn, source, last, provider) = {
            let mut state = self.state.lock();
            state.turn += 1;
            let Contents { source, last } = &state.contents;
            (state.turn, source.clone(), last.clone(), state.provider.clone())
        };
        let source = match source {
            Some(source) => source,
            None => {
                let source = Fault::catch(|| provider?())?.ok_or("there is nothing to search")?;
                self.write_back(
                    turn,
                    progress,
                    Contents { source: Some(source.clone()), last: None },
                )?;
                source
            }
        };
        Ok(Turn { memory: Arc::clone(self), number: turn, query, source, last })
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
        let Self { memory, number, query, source, last } = self;
        progress.checkpoint()?;
        let items = || source.items(progress);
        let found =
            Arc::new(Found::scan(&memory.matcher, query, items, last.as_deref(), progress)?);
        let source = Some(Source::list(Arc::clone(&found.items)));
        memory.write_back(number, progress, Contents { source, last: Some(Arc::clone(&found)) })?;
        Ok(Hits::new(found))
    }
}
