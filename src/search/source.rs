//! Where a cache's items come from.

use std::fmt;
use std::sync::Arc;

use crate::{Error, Progress};

/// The items of a [`SearchCache`](super::SearchCache): a list, or a generator of one.
///
/// A `Vec`, an array or a [`Folder`](super::Folder) converts into it, and an iterator collects into
/// it. Clones share the list.
pub struct Source<T>(Kind<T>);

type Generator<T> = dyn Fn(&Progress) -> Result<Vec<T>, Error> + Send + Sync;

enum Kind<T> {
    List(Arc<Vec<T>>),
    Generator(Arc<Generator<T>>),
}

impl<T> Source<T> {
    /// Makes the list on a worker, as part of a search and with that search's progress.
    ///
    /// `generate` should call [`Progress::checkpoint`] now and then. A new search does not stop it,
    /// but waits for its list, which the cache then keeps.
    ///
    /// Its error or panic is the search's outcome. After that, or after a stop, the next search calls
    /// it again, perhaps while the last call is still stopping.
    pub fn generator(
        generate: impl Fn(&Progress) -> Result<Vec<T>, Error> + Send + Sync + 'static,
    ) -> Self {
        Self(Kind::Generator(Arc::new(generate)))
    }

    pub(super) fn list(items: Arc<Vec<T>>) -> Self {
        Self(Kind::List(items))
    }

    pub(super) fn is_generated(&self) -> bool {
        matches!(self.0, Kind::Generator(_))
    }

    pub(super) fn items(&self, progress: &Progress) -> Result<Arc<Vec<T>>, Error> {
        match &self.0 {
            Kind::List(items) => Ok(Arc::clone(items)),
            Kind::Generator(generate) => generate(progress).map(Arc::new),
        }
    }
}

impl<T> From<Vec<T>> for Source<T> {
    fn from(items: Vec<T>) -> Self {
        Self::list(Arc::new(items))
    }
}

impl<T, const N: usize> From<[T; N]> for Source<T> {
    fn from(items: [T; N]) -> Self {
        Vec::from(items).into()
    }
}

impl<T> FromIterator<T> for Source<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<T> Clone for Source<T> {
    fn clone(&self) -> Self {
        Self(match &self.0 {
            Kind::List(items) => Kind::List(Arc::clone(items)),
            Kind::Generator(generate) => Kind::Generator(Arc::clone(generate)),
        })
    }
}

impl<T> fmt::Debug for Source<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut source = f.debug_struct("Source");
        if let Kind::List(items) = &self.0 {
            source.field("len", &items.len());
        }
        source.finish_non_exhaustive()
    }
}
