//! The errors that the whole kit shares.
//!
//! A report prints an error and then each of its sources. So an error whose message already has its
//! cause's in it must leave that cause out of its sources, or the report names it twice. Yet
//! [`Error::downcast_ref`] must find that cause, even inside a user's type that only forwards
//! `source`. Stable Rust has no other way to ask a `dyn Error` a question, so the search sets
//! `REVEAL` for the length of one call of `source`, and [`source_past`] answers it.

use std::cell::Cell;
use std::error::Error as StdError;
use std::hash::{Hash, Hasher};
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::Arc;
use std::{fmt, io, iter};

use crate::raw;
use crate::shim::local;

// Not the shim's: nothing can switch threads while it is set, and errors outlive a loom model.
std::thread_local!(static REVEAL: Cell<bool> = const { Cell::new(false) });

local! {
    /// Why the work that this thread is dropping will not run. It has no destructor, so that it can
    /// be read from another thread-local's.
    static DROP_CAUSE: Cell<ManuallyDrop<Option<Fault>>> = Cell::new(ManuallyDrop::new(None));
}

fn replace_drop_cause(cause: Option<Fault>) -> Option<Fault> {
    let replaced = DROP_CAUSE.try_with(|slot| slot.replace(ManuallyDrop::new(cause)));
    replaced.ok().and_then(ManuallyDrop::into_inner)
}

/// The `source` of an error whose message includes that of `cause`.
pub(crate) fn source_past<'a>(
    cause: &'a (dyn StdError + 'static),
) -> Option<&'a (dyn StdError + 'static)> {
    if REVEAL.take() { Some(cause) } else { cause.source() }
}

/// The next error in a chain, even if `source` would leave it out.
fn cause_of<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a (dyn StdError + 'static)> {
    /// A user's `source` may panic.
    struct Reset;
    impl Drop for Reset {
        fn drop(&mut self) {
            REVEAL.set(false);
        }
    }

    if let Some(io) = error.downcast_ref::<io::Error>() {
        return io.get_ref().map(|inner| inner as _);
    }
    let _reset = Reset;
    REVEAL.set(error.downcast_ref().is_none_or(Fault::is_failed));
    error.source()
}

/// Why work has no result of its own to give.
///
/// Any error type that is `From<Fault>` can be the `E` of an [`AsyncValue`](crate::AsyncValue).
/// [`Error`], `String`, `io::Error` and `Box<dyn Error>` are.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// The run was asked to stop, and did.
    Stopped,
    /// The work was dropped unfinished: its guard went, its queue was cleared, or its executor
    /// refused it and gave no reason.
    Abandoned,
    /// The work panicked, with this message.
    Panicked(String),
    /// There is no result: a value has not been loaded yet, a job finished without reporting this
    /// result, or the result has been taken.
    NoResult,
    /// A promise was given a second result for this index. The first stands.
    DuplicateResult(usize),
    /// [`try_value`](crate::Snapshot::try_value) was called on a state that is in progress.
    InProgress,
    /// A pool dropped the work because it could get no thread for it, for this reason.
    NoThread(String),
    /// A job's work failed with an error of its own. `?` makes this from an `io::Error`, a string,
    /// a boxed error or an [`Error`], except that a stop inside them stays [`Fault::Stopped`].
    Failed(WorkError),
}

/// The [`Error`] inside [`Fault::Failed`]. It is equal only to its own clones.
///
/// ```
/// use std::io;
/// use tercet::Fault;
///
/// let Fault::Failed(error) = Fault::from(io::Error::from(io::ErrorKind::NotFound)) else {
///     unreachable!()
/// };
/// assert_eq!(error.downcast_ref().map(io::Error::kind), Some(io::ErrorKind::NotFound));
/// ```
#[derive(Clone)]
pub struct WorkError(Error);

impl Deref for WorkError {
    type Target = Error;

    fn deref(&self) -> &Error {
        &self.0
    }
}

impl PartialEq for WorkError {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0.0, &other.0.0)
    }
}

impl Eq for WorkError {}

impl Hash for WorkError {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0.0).hash(state);
    }
}

impl fmt::Debug for WorkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for WorkError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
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
            Self::of_dropped_work()
        }
    }

    /// Drops work that will not run, so that those who wait for it get this fault.
    pub(crate) fn drop_work<W>(self, work: W) {
        let outer = replace_drop_cause(Some(self));
        raw::discard(work);
        replace_drop_cause(outer);
    }

    /// The fault of work that is being dropped before it ran.
    pub(crate) fn of_dropped_work() -> Self {
        let cause = replace_drop_cause(None);
        replace_drop_cause(cause.clone());
        cause.unwrap_or(Self::Abandoned)
    }

    fn is_failed(&self) -> bool {
        matches!(self, Self::Failed(_))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stopped => f.write_str("the work was stopped"),
            Self::Abandoned => f.write_str("the work was abandoned before it finished"),
            Self::Panicked(message) => write!(f, "the work panicked: {message}"),
            Self::NoResult => f.write_str("there is no result: none was given, or it was taken"),
            Self::DuplicateResult(index) => write!(f, "result {index} was reported twice"),
            Self::InProgress => f.write_str("the work is still in progress"),
            Self::NoThread(why) => write!(f, "no thread could be had for the work: {why}"),
            Self::Failed(error) => error.fmt(f),
        }
    }
}

impl StdError for Fault {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        match self {
            Self::Failed(error) => source_past(&error.0),
            // This is how a search finds a fault inside a wrapper that only forwards `source`.
            _ => REVEAL.take().then_some(self),
        }
    }
}

/// A stop under any context is [`Fault::Stopped`], and an error that is only a fault is that fault.
/// Any other is [`Fault::Failed`].
impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        if error.fault() == Some(&Self::Stopped) {
            return Self::Stopped;
        }
        let bare = error.wrapped().and_then(|wrapped| wrapped.downcast_ref()).cloned();
        bare.unwrap_or(Self::Failed(WorkError(error)))
    }
}

macro_rules! fault_from {
    ($($source:ty),*) => {$(
        impl From<$source> for Fault {
            fn from(error: $source) -> Self {
                Error::from(error).into()
            }
        }
    )*};
}

fault_from!(io::Error, Box<dyn StdError + Send + Sync>, String, &str, AlreadyRunning);
#[cfg(feature = "anyhow")]
fault_from!(anyhow::Error);

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        fault.to_string()
    }
}

/// [`Fault::Failed`] keeps the kind of its `io::Error`. Otherwise the kind is `Other`, even for a
/// stop, because std's read and write loops retry `Interrupted`.
impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Failed(error) => error.0.into(),
            fault => Self::other(fault),
        }
    }
}

/// The default error of an [`AsyncValue`](crate::AsyncValue): a message, a [`Fault`], or any other
/// error, behind a cheap `Clone`.
///
/// It stands in for the error that it wraps: it has the same message and the same
/// [`source`](StdError::source), so a report of the chain names each cause once. To get at the
/// wrapped error, use [`downcast_ref`](Self::downcast_ref).
///
/// `?` converts strings, faults, `io::Error` and boxed errors. With feature `anyhow` it converts an
/// `anyhow::Error` too. Any other error needs `.map_err(Error::new)`, because a type that is itself
/// a std error cannot convert from all of them.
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
    /// Boxing it would hide the type of its outermost error.
    #[cfg(feature = "anyhow")]
    Anyhow(anyhow::Error),
}

impl Error {
    /// Wraps any error, or anything else that converts into a boxed one, such as an
    /// `anyhow::Error`.
    pub fn new(source: impl Into<Box<dyn StdError + Send + Sync>> + 'static) -> Self {
        let source = &mut Some(source);
        #[cfg(feature = "anyhow")]
        if let Some(error) = <dyn std::any::Any>::downcast_mut(source).and_then(Option::take) {
            return Self(Arc::new(Cause::Anyhow(error)));
        }
        Self::from(source.take().expect("only an anyhow error is taken").into())
    }

    /// The fault behind this error, if there is one anywhere among its causes. It is never
    /// [`Fault::Failed`], which only carries another error.
    pub fn fault(&self) -> Option<&Fault> {
        self.causes().filter_map(|error| error.downcast_ref()).find(|it| !Fault::is_failed(it))
    }

    /// The first error of type `S` among the wrapped error and its causes. It also looks inside an
    /// `io::Error`, and inside each of this crate's errors.
    pub fn downcast_ref<S: StdError + 'static>(&self) -> Option<&S> {
        self.causes().find_map(|error| error.downcast_ref())
    }

    fn causes(&self) -> impl Iterator<Item = &(dyn StdError + 'static)> {
        iter::successors(self.wrapped(), |&error| cause_of(error))
    }

    fn wrapped(&self) -> Option<&(dyn StdError + 'static)> {
        match &*self.0 {
            Cause::Message(_) => None,
            Cause::Source(source) => Some(&**source),
            #[cfg(feature = "anyhow")]
            Cause::Anyhow(error) => Some(&**error),
        }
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
            #[cfg(feature = "anyhow")]
            Cause::Anyhow(error) => error.fmt(f),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause: &dyn fmt::Debug = match &*self.0 {
            Cause::Message(message) => message,
            Cause::Source(source) => source,
            #[cfg(feature = "anyhow")]
            Cause::Anyhow(error) => error,
        };
        f.debug_tuple("Error").field(cause).finish()
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.wrapped().and_then(source_past)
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

/// The error keeps its contexts, which `{:#}` prints, and [`Error::fault`] looks beneath them.
///
/// ```
/// use anyhow::Context;
/// use tercet::{AsyncValue, Fault, Progress};
///
/// fn load(progress: &Progress) -> anyhow::Result<u32> {
///     progress.request_stop();
///     progress.checkpoint().context("loading the index")?;
///     Ok(7)
/// }
///
/// let index = AsyncValue::new(0);
/// index.run(Progress::default(), |progress| Ok(load(progress)?))?;
/// assert_eq!(index.wait().error().unwrap().fault(), Some(&Fault::Stopped));
/// # Ok::<(), tercet::Error>(())
/// ```
#[cfg(feature = "anyhow")]
impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        Self::new(error)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Failed(error) => error.0,
            fault => Self::new(fault),
        }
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
