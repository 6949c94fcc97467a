//! How a group turns its children's results into its own.

use super::outcome::{Ending, Failure};

/// When a group stops early, and what it ends with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// Fails at the first error, and otherwise succeeds.
    #[default]
    StopOnError,
    /// Runs every child, and fails if any failed.
    ContinueOnError,
    /// Succeeds at the first success, and otherwise fails.
    StopOnSuccess,
    /// Runs every child, and succeeds if any succeeded.
    ContinueOnSuccess,
    /// Takes the first result. With no children it fails.
    StopOnFinished,
    /// Runs every child, and succeeds.
    FinishAllAndSuccess,
    /// Runs every child, and fails.
    FinishAllAndError,
}

/// What a group remembers of its children's results.
#[derive(Default)]
pub(super) struct Tally {
    any_success: bool,
    failure: Option<Failure>,
}

impl Policy {
    /// Returns the group's result if this child decides it.
    #[inline]
    pub(super) fn judge(self, tally: &mut Tally, child: Ending) -> Option<Ending> {
        match (self, child) {
            (Self::StopOnFinished, child)
            | (Self::StopOnError, child @ Err(_))
            | (Self::StopOnSuccess, child @ Ok(())) => return Some(child),
            (_, Ok(())) => tally.any_success = true,
            (Self::StopOnSuccess | Self::ContinueOnSuccess, Err(last)) => {
                tally.failure = Some(last)
            }
            (_, Err(failure)) => drop(tally.failure.get_or_insert(failure)),
        }
        None
    }

    /// The result of a group that did not stop early.
    pub(super) fn conclude(self, tally: Tally) -> Ending {
        let otherwise = match self {
            Self::StopOnError | Self::ContinueOnError => return tally.failure.map_or(Ok(()), Err),
            Self::FinishAllAndSuccess => return Ok(()),
            Self::ContinueOnSuccess if tally.any_success => return Ok(()),
            Self::FinishAllAndError => "the group's policy is to end with an error",
            Self::StopOnSuccess | Self::ContinueOnSuccess | Self::StopOnFinished => {
                "the group needs a child to succeed, and ran none"
            }
        };
        Err(tally.failure.unwrap_or_else(|| Failure::new(otherwise)))
    }
}
