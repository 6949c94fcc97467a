//! A pool's threads: starting them, letting them rest, and joining them.

use std::mem;
use std::task::Poll;

use crate::raw::{Place, Turn, WaitQueue, Wakers};
use crate::shim::thread::{JoinHandle, ThreadId};

pub(super) struct Crew {
    handles: Vec<JoinHandle<()>>,
    /// The length of `resting`.
    idle: usize,
    resting: WaitQueue,
    /// Each exiting worker joins the one before, so joining this one joins them all.
    last_exited: Option<JoinHandle<()>>,
    /// Whether a caller has taken `last_exited`, and is still joining it.
    is_being_joined: bool,
    /// Those that wait for the last worker to be joined.
    pub(super) joiners: WaitQueue,
}

impl Crew {
    pub(super) fn new() -> Self {
        Self {
            handles: Vec::new(),
            idle: 0,
            resting: WaitQueue::new(),
            last_exited: None,
            is_being_joined: false,
            joiners: WaitQueue::new(),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.handles.len()
    }

    #[inline]
    pub(super) fn awake(&self) -> usize {
        self.len() - self.idle
    }

    pub(super) fn add(&mut self, thread: JoinHandle<()>) {
        self.handles.push(thread);
    }

    /// Returns whether there was an idler. The newest may still be spinning, and passing over the
    /// others lets them expire.
    pub(super) fn wake_newest(&mut self, wakers: &mut Wakers) -> bool {
        let mut left = self.idle;
        self.resting.serve(wakers, |()| {
            left -= 1;
            if left == 0 { Turn::Serve } else { Turn::Skip }
        });
        self.idle.checked_sub(1).map(|idle| self.idle = idle).is_some()
    }

    /// Has the idle workers look at the phase and the expiry again.
    pub(super) fn wake_idle(&mut self, wakers: &mut Wakers) {
        self.idle = 0;
        self.resting.wake_all(wakers);
    }

    pub(super) fn begin_rest(&mut self) -> Place {
        self.idle += 1;
        self.resting.join(())
    }

    /// Whether a resting worker has been woken. If not, its waker is kept.
    pub(super) fn poll_rest(&mut self, place: &mut Place, wakers: &mut Wakers) -> bool {
        self.resting.poll(place, wakers).is_ready()
    }

    /// Ends a rest that timed out. Returns whether it expired, and was not woken at the last moment.
    pub(super) fn end_rest(&mut self, place: &mut Place, wakers: &mut Wakers) -> bool {
        let expired = self.resting.leave(place, wakers).is_some_and(|left| !left.was_served);
        self.idle -= usize::from(expired);
        expired
    }

    /// Returns the thread that the exiting one must join.
    #[cold]
    pub(super) fn remove(
        &mut self,
        thread: ThreadId,
        wakers: &mut Wakers,
    ) -> Option<JoinHandle<()>> {
        let index = self.handles.iter().position(|handle| handle.thread().id() == thread);
        let handle = index.map(|index| self.handles.swap_remove(index));
        if self.handles.is_empty() {
            self.joiners.wake_all(wakers);
        }
        mem::replace(&mut self.last_exited, handle)
    }

    /// Gives the thread to join, once there is no worker and no other caller is joining it.
    /// [`end_join`](Self::end_join) follows.
    pub(super) fn poll_join(
        &mut self,
        is_drained: bool,
        place: &mut Place,
        wakers: &mut Wakers,
    ) -> Poll<Option<JoinHandle<()>>> {
        if is_drained && self.handles.is_empty() && !mem::replace(&mut self.is_being_joined, true) {
            self.joiners.leave(place, wakers);
            return Poll::Ready(self.last_exited.take());
        }
        self.joiners.sleep(place, wakers);
        Poll::Pending
    }

    pub(super) fn end_join(&mut self, wakers: &mut Wakers) {
        self.is_being_joined = false;
        self.joiners.wake_all(wakers);
    }
}
