//! The tree's side of its owner's hooks and progress.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use crate::tree::mode::Notice;
use crate::tree::outcome::Ending;
use crate::tree::{Event, Failure, Mode};
use crate::{Fault, Progress, raw};

type Request = Pin<Box<dyn Future<Output = ()> + Send>>;

pub(in crate::tree) struct Owner<M: Mode> {
    pub(in crate::tree) hooks: Vec<Box<M::Hook>>,
    /// The keys that the hooks are about, with their descriptions.
    pub(in crate::tree) hooked: Vec<(usize, String)>,
    pub(in crate::tree) progress: Progress,
    /// The progress belongs to a larger run, which does not end with the tree.
    pub(in crate::tree) progress_is_lent: bool,
    /// The key of the storage that the tree returns, and its last value.
    pub(in crate::tree) returned_key: Option<usize>,
    pub(in crate::tree) returned: Option<Box<M::Value>>,
    pub(in crate::tree) async_count: u64,
    pub(super) total: u64,
    done: u64,
    /// Why the tree must end, for a reason that belongs to no item.
    pub(super) breakdown: Option<Failure>,
    stopped: Option<Request>,
    resumed: Option<Request>,
}

impl<M: Mode> Owner<M> {
    pub(super) fn new(total: u64) -> Self {
        Self {
            hooks: Vec::new(),
            hooked: Vec::new(),
            progress: Progress::default(),
            progress_is_lent: false,
            returned_key: None,
            returned: None,
            async_count: 0,
            total,
            done: 0,
            breakdown: None,
            stopped: None,
            resumed: None,
        }
    }

    /// Calls the hooks about `key`, or with `None` the event listeners.
    pub(super) fn tell(&mut self, key: Option<usize>, mut notice: Notice<'_>) -> Ending {
        let mut told = Ok(());
        for hook in &mut self.hooks {
            told = told.and(Fault::catch(|| hook(key, notice.reborrow())).map_err(Failure::new));
        }
        told
    }

    #[inline]
    pub(super) fn emit(&mut self, event: Event) {
        if let Err(panic) = self.tell(None, Notice::Event(event)) {
            self.breakdown.get_or_insert(panic);
        }
    }

    pub(super) fn publish_progress(&mut self) {
        self.progress.set_steps(self.done, self.total);
        self.emit(Event::Progress { done: self.done, total: self.total });
    }

    /// Counts tasks that have ended, or will never start.
    #[inline]
    pub(super) fn count(&mut self, tasks: u64) {
        if tasks > 0 {
            self.done += tasks;
            self.publish_progress();
        }
    }

    /// Why the whole tree must end now, if it must.
    #[inline]
    pub(super) fn interruption(&mut self) -> Option<Failure> {
        self.breakdown.take().or_else(|| self.progress.is_stop_requested().then(Failure::cancelled))
    }

    pub(super) fn poll_stopped(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let stopped = self.stopped.get_or_insert_with(|| {
            let progress = self.progress.clone();
            Box::pin(async move { progress.stopped().await })
        });
        stopped.as_mut().poll(context)
    }

    /// Pending while the tree is suspended and not stopped.
    #[inline]
    pub(super) fn poll_resumed(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if self.resumed.is_some() || self.progress.is_suspend_requested() {
            let resumed = self.resumed.get_or_insert_with(|| {
                let progress = self.progress.clone();
                Box::pin(async move { drop(progress.checkpoint_async().await) })
            });
            ready!(resumed.as_mut().poll(context));
            self.resumed = None;
        }
        Poll::Ready(())
    }

    /// Lets go of the hooks, the progress's observers and the driver's waker.
    pub(super) fn release(&mut self) {
        self.hooks.drain(..).for_each(raw::discard);
        (self.stopped, self.resumed) = (None, None);
        if !self.progress_is_lent {
            self.progress.finish();
        }
    }
}

impl<M: Mode> Drop for Owner<M> {
    fn drop(&mut self) {
        self.release();
        raw::discard(self.returned.take());
    }
}
