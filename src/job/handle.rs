//! What the clones of a `Job` share.

use std::sync::Arc;

use super::shared::Shared;
use crate::Progress;
use crate::raw::discard;

/// It is dropped with the last of them, and drops the results that nobody can read any more.
pub(super) struct Handle<T> {
    pub(super) shared: Arc<Shared<T>>,
    /// The job's progress, in the form whose last clone stops a job that is still suspended.
    pub(super) progress: Progress,
}

impl<T> Handle<T> {
    pub(super) fn new(shared: Arc<Shared<T>>) -> Arc<Self> {
        Arc::new(Self { progress: shared.progress.remote(), shared })
    }
}

impl<T> Drop for Handle<T> {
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
