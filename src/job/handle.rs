//! What the clones of a `Job` share.

use std::sync::Arc;

use super::shared::Shared;
use crate::Progress;
use crate::raw::discard;

pub(super) struct Handle<T> {
    readers: Arc<Readers<T>>,
    /// The job's progress, in the form whose last clone stops a job that is still suspended.
    pub(super) progress: Progress,
}

/// It is dropped with the last handle of any kind, and drops the results that nobody can read.
struct Readers<T> {
    shared: Arc<Shared<T>>,
}

impl<T> Handle<T> {
    pub(super) fn new(shared: Arc<Shared<T>>) -> Arc<Self> {
        Arc::new(Self { progress: shared.progress.remote(), readers: Arc::new(Readers { shared }) })
    }

    /// A handle that reads, but does not count as one that could resume the job.
    pub(super) fn onlooker(&self) -> Arc<Self> {
        Arc::new(Self { progress: self.progress.onlooker(), readers: Arc::clone(&self.readers) })
    }

    pub(super) fn shared(&self) -> &Arc<Shared<T>> {
        &self.readers.shared
    }
}

impl<T> Drop for Readers<T> {
    fn drop(&mut self) {
        let unread = self.shared.locked.with(|locked, wakers| {
            locked.has_handle = false;
            let unread = locked.store.take_all();
            locked.wake_those_who_can_go_on(wakers);
            unread
        });
        unread.into_iter().for_each(discard);
    }
}
