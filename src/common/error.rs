//! The errors that the whole kit shares.

use std::error::Error as StdError;
use std::sync::Arc;
use std::{fmt, io};

use crate::raw;

/// Why work has no result of its own to give.
///
/// Any error type that is `From<Fault>` can be the `E` of an [`AsyncValue`](crate::AsyncValue).
/// [`Error`], `String`, `io::Error` and `Box<dyn Error>` are.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// The run was asked to stop, and did.
    Stopped,
    /// The work was dropped unfinished: its guard went, its queue was cleared, or no thread could
    /// be started for it.
    Abandoned,
    /// The work panicked, with this message.
    Panicked(String),
    /// A job has no such result: it finished without reporting one, or the result has been taken.
    NoResult,
    /// A promise was given a second result for this index. The first stands.
    DuplicateResult(usize),
    /// [`try_value`](crate::Snapshot::try_value) was called on a state that is in progress.
    InProgress,
}

impl Fault {
    /// Runs foreign code, and turns its panic into a fault.
    #[inline]
    pub(crate) fn catch<R>(foreign: impl FnOnce() -> R) -> Result<R, Self> {
        raw::catch(foreign).map_err(Self::Panicked)
    }

    /// The fault of a run whose guard is being dropped without a result.
    pub(crate) fn of_dropped_guard(stop_requested: bool) -> Self {
        if std::thread::panicking() {
            Self::Panicked("its guard was dropped during unwinding".to_owned())
        } else if stop_requested {
            Self::Stopped
        } else {
            Self::Abandoned
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stopped => f.write_str("the work was stopped"),
            Self::Abandoned => f.write_str("the work was abandoned before it finished"),
            Self::Panicked(message) => write!(f, "the work panicked: {message}"),
            Self::NoResult => f.write_str("the result was never reported, or has been taken"),
            Self::DuplicateResult(index) => write!(f, "result {index} was reported twice"),
            Self::InProgress => f.write_str("the work is still in progress"),
        }
    }
}

impl StdError for Fault {}

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        fault.to_string()
    }
}

/// The kind is `Other` even for a stop, because std's read and write loops retry `Interrupted`.
impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        Self::other(fault)
    }
}

/// The default error of an [`AsyncValue`](crate::AsyncValue): a message, a [`Fault`], or any other
/// error, behind a cheap `Clone`.
///
/// It displays as what it wraps, and [`source`](StdError::source) returns the wrapped error.
///
/// `?` converts strings, faults, `io::Error` and boxed errors. Any other error needs
/// `.map_err(Error::new)`: a type that is itself a std error cannot convert from all of them.
///
/// ```
/// use std::num::ParseIntError;
/// use tercet::{Error, Fault};
///
/// let error = "x".parse::<u8>().map_err(Error::new).unwrap_err();
/// assert!(error.downcast_ref::<ParseIntError>().is_some());
/// assert_eq!(Error::from(Fault::Stopped).fault(), Some(&Fault::Stopped));
/// ```
#[derive(Clone)]
pub struct Error(Arc<Cause>);

enum Cause {
    Message(String),
    Source(Box<dyn StdError + Send + Sync>),
}

impl Error {
    /// Wraps any error.
    pub fn new(source: impl StdError + Send + Sync + 'static) -> Self {
        Self::from(Box::<dyn StdError + Send + Sync>::from(source))
    }

    /// The fault behind this error, if there is one anywhere among its sources.
    pub fn fault(&self) -> Option<&Fault> {
        self.downcast_ref()
    }

    /// The first error of type `S` among this error's sources, also inside an `io::Error`.
    pub fn downcast_ref<S: StdError + 'static>(&self) -> Option<&S> {
        std::iter::successors(self.source(), |&error| match error.downcast_ref::<io::Error>() {
            // `io::Error::source` skips the error that it wraps.
            Some(io) => io.get_ref().map(|inner| inner as _),
            None => error.source(),
        })
        .find_map(|error| error.downcast_ref())
    }
}

// It never changes once it is made.
impl std::panic::UnwindSafe for Error {}
impl std::panic::RefUnwindSafe for Error {}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*self.0 {
            Cause::Message(message) => message.fmt(f),
            Cause::Source(source) => source.fmt(f),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause: &dyn fmt::Debug = match &*self.0 {
            Cause::Message(message) => message,
            Cause::Source(source) => source,
        };
        f.debug_tuple("Error").field(cause).finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match &*self.0 {
            Cause::Message(_) => None,
            Cause::Source(source) => Some(&**source),
        }
    }
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self(Arc::new(Cause::Message(message)))
    }
}

impl From<&str> for Error {
    fn from(message: &str) -> Self {
        message.to_owned().into()
    }
}

impl From<Box<dyn StdError + Send + Sync>> for Error {
    fn from(source: Box<dyn StdError + Send + Sync>) -> Self {
        match source.downcast::<Self>() {
            Ok(error) => *error,
            Err(source) => Self(Arc::new(Cause::Source(source))),
        }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::new(fault)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::new(error)
    }
}

impl From<AlreadyRunning> for Error {
    fn from(error: AlreadyRunning) -> Self {
        Self::new(error)
    }
}

/// The kind is that of the `io::Error` among its sources, or else `Other`.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.downcast_ref().map_or(io::ErrorKind::Other, Self::kind), error)
    }
}

/// A run was refused because another is in progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AlreadyRunning;

impl fmt::Display for AlreadyRunning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a run is already in progress")
    }
}

impl StdError for AlreadyRunning {}

impl From<AlreadyRunning> for String {
    fn from(error: AlreadyRunning) -> Self {
        error.to_string()
    }
}

impl From<AlreadyRunning> for io::Error {
    fn from(error: AlreadyRunning) -> Self {
        Self::other(error)
    }
}
