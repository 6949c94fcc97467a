//! The value's handle: making, reading and writing.

use std::fmt;

use super::handle::{Handle, count_out};
use super::node::Body;
use super::settings::Settings;
use super::shared::Shared;
use super::write::When;
use super::{ReadGuard, Snapshot};
use crate::shim::Arc;
use crate::shim::atomic::Ordering::Relaxed;
use crate::{Error, Fault, Progress};

/// A shared value, error or work in progress, which any number of threads read without a lock.
///
/// Use it for something that takes time to get and can fail, such as a configuration or a token.
/// It is a handle, like an `Arc`: clone it to share it. A read never blocks, and never holds up a
/// writer.
///
/// A *run* is one attempt to compute the value. It ends in a value or an error, which every waiter
/// gets. If a write or a newer run comes first, the old run is asked to stop and its result is
/// dropped.
///
/// ```
/// use tercet::{AsyncValue, Progress, State};
///
/// let answer = AsyncValue::new(0);
/// answer.run(Progress::new("Thinking"), |progress| {
///     progress.checkpoint()?;
///     Ok(42)
/// })?;
///
/// match answer.read().state() {
///     State::Value(value) => println!("{value}"),
///     State::Error(error) => println!("failed: {error}"),
///     State::InProgress(progress) => println!("{}...", progress.message()),
/// }
/// assert_eq!(answer.wait().value(), Some(&42));
/// # Ok::<(), tercet::Error>(())
/// ```
///
/// # Custom types
///
/// To run work, `E` must be `From<Fault>`, and `P` must implement `AsRef` for [`Progress`].
/// Make such a value with [`with_value`](Self::with_value) or [`Builder::new`](super::Builder::new).
///
/// # Dropping
///
/// When the last handle goes during a run, the run is asked to stop. Waits, streams and
/// [`Reader`](super::Reader)s count as handles. A panic in the destructor of a `T`, an `E` or a `P`
/// is contained and logged.
pub struct AsyncValue<T, E = Error, P = Progress> {
    pub(super) shared: Arc<Shared<T, E, P>>,
}

/// Constructors for the default error and progress types, so that no annotation is needed.
impl<T> AsyncValue<T> {
    /// Starts as `value`. For an error or progress type of your own, use
    /// [`with_value`](Self::with_value).
    pub fn new(value: T) -> Self {
        Self::with_value(value)
    }

    /// Starts as "not loaded yet", which is the error [`Fault::NoResult`].
    ///
    /// ```
    /// use tercet::{AsyncValue, Fault};
    ///
    /// let page = AsyncValue::<String>::empty();
    /// assert_eq!(page.read().error().unwrap().fault(), Some(&Fault::NoResult));
    /// ```
    pub fn empty() -> Self {
        Self::with_error(Fault::NoResult)
    }

    /// Starts as `error`.
    pub fn with_error(error: impl Into<Error>) -> Self {
        Self::from_parts(Body::Error(error.into(), None), None)
    }
}

impl<T, E, P> AsyncValue<T, E, P> {
    /// Starts as `value`, with any error and progress types.
    pub fn with_value(value: T) -> Self {
        Self::from_parts(Body::Value(value), None)
    }

    pub(super) fn from_parts(body: Body<T, E, P>, settings: Option<Box<Settings>>) -> Self {
        Self { shared: Arc::new(Shared::new(body, settings)) }
    }

    pub(super) fn handle(&self) -> Handle<T, E, P> {
        Handle::new(&self.shared)
    }

    /// Borrows the current state. It takes no lock, and writes to no memory that other readers use.
    ///
    /// A thread can hold any number of guards. Past four, each one counts a reference, as
    /// [`snapshot`](Self::snapshot) does. A state that a guard holds when it is replaced is dropped
    /// by the first write after the guard has gone, or with the value.
    #[inline(always)]
    pub fn read(&self) -> ReadGuard<'_, T, E, P> {
        ReadGuard { node: self.shared.cell.read() }
    }

    /// The current state, to keep or to send. It takes no lock, but it counts a reference, so
    /// [`read`](Self::read) is faster under contention.
    #[inline]
    pub fn snapshot(&self) -> Snapshot<T, E, P> {
        self.shared.snapshot()
    }

    /// Makes `value` the state. A run in progress is superseded: it is asked to stop, and can never
    /// write.
    ///
    /// Like every write, this recomputes the [derived values](Self::map) and calls the
    /// [listeners](Self::subscribe) before it returns, unless another thread is already doing so. It
    /// never waits for a reader, or for a listener on another thread. It can wait for one try of a
    /// slow [`update`](Self::update). It panics only if the [policy](crate::policy) does.
    #[inline]
    pub fn set_value(&self, value: T) {
        Shared::write_value(&self.shared, value, When::Always);
    }

    /// Makes `error` the state. A run in progress is superseded.
    pub fn set_error(&self, error: impl Into<E>) {
        Shared::write(&self.shared, Body::Error(error.into(), None), When::Always);
    }

    /// [`set_value`](Self::set_value) or [`set_error`](Self::set_error), whichever `result` holds.
    pub fn set_result(&self, result: Result<T, E>) {
        Shared::write(&self.shared, Body::settled(result), When::Always);
    }

    /// Whether two handles name the same value.
    pub fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T, E, P> Clone for AsyncValue<T, E, P> {
    fn clone(&self) -> Self {
        self.shared.owners.fetch_add(1, Relaxed);
        Self { shared: Arc::clone(&self.shared) }
    }
}

impl<T, E, P> Drop for AsyncValue<T, E, P> {
    fn drop(&mut self) {
        if Arc::strong_count(&self.shared) == 1 && self.shared.cell.lock().state().is_idle() {
            return;
        }
        if count_out(&self.shared.owners) {
            self.shared.feeder_gone();
            self.shared.handle_gone();
        }
    }
}

impl<T: Default, E, P> Default for AsyncValue<T, E, P> {
    fn default() -> Self {
        Self::with_value(T::default())
    }
}

// A state is replaced whole or not at all, so a panic cannot expose half of one.
impl<T, E, P> std::panic::UnwindSafe for AsyncValue<T, E, P> {}
impl<T, E, P> std::panic::RefUnwindSafe for AsyncValue<T, E, P> {}

impl<T: fmt::Debug, E: fmt::Debug, P: fmt::Debug> fmt::Debug for AsyncValue<T, E, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncValue").field(&self.snapshot()).finish()
    }
}
