//! Where a job is in its life.

use crate::Fault;

/// Where a [`Job`](super::Job) is in its life.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum JobState {
    /// The work has not begun.
    Queued,
    /// The work has begun.
    Running,
    /// The work has been asked to suspend, and has not reached a checkpoint.
    Suspending,
    /// The work is held: at a checkpoint, or because its turn came while it was suspended.
    Suspended,
    /// The job has been asked to stop, and has not ended.
    Stopping,
    /// The job has ended, with this outcome.
    Finished(Result<(), Fault>),
}
