//! What a running tree reports.

use super::Outcome;

/// What a tree tells [`Tree::on_event`](super::Tree::on_event).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Event {
    /// The first event. Progress of zero follows it.
    Started,
    /// Tasks have ended, were cancelled or were skipped.
    Progress {
        /// How many so far. It never falls, and reaches `total` however the tree ends.
        done: u64,
        /// The tree's [`task_count`](super::Tree::task_count).
        total: u64,
    },
    /// The tree, still running, has gone back to waiting for the n-th time.
    AsyncCount(u64),
    /// The last event.
    Done(Outcome),
}
