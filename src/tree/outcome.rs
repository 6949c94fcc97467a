//! How items end, and what handlers say about it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::common::error::source_past;
use crate::{Error, Fault};

/// How an item ended, as its done handler is told. There will never be a fourth way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    /// It succeeded.
    Success,
    /// It failed. [`Scope::failure`](super::Scope::failure) says why.
    Error,
    /// It was cancelled while it ran.
    Cancel,
}

impl Outcome {
    pub(super) const ALL: &[Self] = &[Self::Success, Self::Error, Self::Cancel];

    pub(super) fn of<T, E>(result: &Result<T, E>) -> Self {
        if result.is_ok() { Self::Success } else { Self::Error }
    }
}

/// The endings that call a done handler.
#[derive(Clone, Copy)]
pub(super) struct Mask([bool; 3]);

impl Mask {
    pub(super) fn new(outcomes: &[Outcome]) -> Self {
        let mut mask = [false; 3];
        outcomes.iter().for_each(|&outcome| mask[outcome as usize] = true);
        Self(mask)
    }

    pub(super) fn admits(self, outcome: Outcome) -> bool {
        self.0[outcome as usize]
    }
}

/// What a handler returns. From a setup handler, `Success` and `Error` stop the item before it
/// starts. From a done handler they replace the result that the item's parent sees.
///
/// A handler may also return `()`, which is `Continue`, or a `Result<(), Error>`, whose `Ok` is
/// `Continue`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Verdict {
    /// Change nothing.
    Continue,
    /// The item succeeds.
    Success,
    /// The item fails with this error.
    Error(Error),
}

impl Verdict {
    /// The item fails with `error`.
    pub fn error(error: impl Into<Error>) -> Self {
        Self::Error(error.into())
    }

    /// Calls a handler. Its panic is an error.
    #[inline]
    pub(super) fn catch(handler: impl FnOnce() -> Self) -> Self {
        Fault::catch(handler).unwrap_or_else(Self::error)
    }

    #[inline]
    pub(super) fn into_result(self) -> Option<Ending> {
        match self {
            Self::Continue => None,
            Self::Success => Some(Ok(())),
            Self::Error(error) => Some(Err(Failure::new(error))),
        }
    }

    /// Of two done handlers, the later one has the last word.
    #[inline]
    pub(super) fn then(self, later: Self) -> Self {
        if matches!(later, Self::Continue) { self } else { later }
    }
}

impl From<()> for Verdict {
    fn from((): ()) -> Self {
        Self::Continue
    }
}

impl From<Result<(), Error>> for Verdict {
    fn from(result: Result<(), Error>) -> Self {
        result.map_or_else(Self::Error, Self::from)
    }
}

/// The result of an item that was not cancelled.
pub(super) type Ending = Result<(), Failure>;

/// Why a tree did not succeed: which item failed, and its error.
///
/// ```
/// use tercet::tree::{Group, Tree, inline};
///
/// let link = inline(|_| Err("no such symbol".into())).named("link");
/// let failure = Tree::new(Group::new().named("build").child(link)).run().unwrap_err();
/// assert!(failure.path().eq(["build", "link"]));
/// assert_eq!(failure.to_string(), "build > link: no such symbol");
/// ```
#[derive(Clone)]
pub struct Failure {
    /// Innermost first: each named item adds itself as the failure passes through it.
    names: Vec<Arc<str>>,
    error: Error,
    cancelled: bool,
}

impl Failure {
    pub(super) fn new(error: impl Into<Error>) -> Self {
        Self { names: Vec::new(), error: error.into(), cancelled: false }
    }

    pub(super) fn cancelled() -> Self {
        Self { cancelled: true, ..Self::new(Fault::Stopped) }
    }

    pub(super) fn within(mut self, name: Option<Arc<str>>) -> Self {
        self.names.extend(name);
        self
    }

    pub(super) fn is_panic(&self) -> bool {
        matches!(self.error.fault(), Some(Fault::Panicked(_)))
    }

    /// The names from the root down to the item that failed. Items with no name are left out.
    pub fn path(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        self.names.iter().rev().map(|name| &**name)
    }

    /// The item's error. For a panic it holds [`Fault::Panicked`], and for a cancel
    /// [`Fault::Stopped`].
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// Whether the whole tree was cancelled. The path is then empty.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled
    }

    /// Whether the item ran into its [`timeout`](super::Item::timeout).
    pub fn is_timeout(&self) -> bool {
        self.error.downcast_ref::<TimedOut>().is_some()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (inside, name) in self.names.iter().enumerate().rev() {
            write!(f, "{name}{}", if inside == 0 { ": " } else { " > " })?;
        }
        write!(f, "{}", self.error)
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Failure")
            .field("path", &self.path().collect::<Vec<_>>())
            .field("error", &self.error)
            .field("cancelled", &self.cancelled)
            .finish()
    }
}

impl std::error::Error for Failure {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        source_past(&self.error)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::new(failure)
    }
}

#[derive(Debug)]
pub(super) struct TimedOut(pub(super) Duration);

impl fmt::Display for TimedOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "timed out after {:?}", self.0)
    }
}

impl std::error::Error for TimedOut {}
