//! The value's handle: making, reading and writing.

use std::fmt;

use super::handle::{Handle, count_out};
use super::node::Body;
use super::shared::{Settings, Shared, When};
use super::{Builder, Completion, ReadGuard, Reader, Snapshot};
use crate::shim::Arc;
use crate::shim::atomic::Ordering::Relaxed;
use crate::{Error, Progress, Subscription};

/// A shared value, error or work in progress, which any number of threads read without a lock.
///
/// This is a handle: clones name the same value. Readers never wait and never hold up a writer.
/// Every run ends in one outcome, which each of its waiters gets, and the newest request wins.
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
/// To run work, `E` must be `From<Fault>`, and `P` must hold a [`Progress`] and be `AsRef` for it.
/// Make such a value with [`with_value`](Self::with_value) or [`Builder::new`].
///
/// # Dropping
///
/// When the last handle goes during a run, the run is asked to stop. [`Reader`]s, waits and streams
/// count as handles. A panic in the destructor of a `T`, an `E` or a `P` is contained and logged.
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

    /// Starts as `error`. There is no empty state, so this also serves for "not loaded yet".
    pub fn with_error(error: impl Into<Error>) -> Self {
        Self::builder().error(error)
    }

    /// Starts in progress, and returns the guard of that run too.
    pub fn pending(progress: Progress) -> (Self, Completion<T>) {
        Self::builder().pending(progress)
    }

    /// Sets options first.
    pub fn builder() -> Builder<T> {
        Builder::new()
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

    /// A read-only handle for hot loops, whose reads are one load while nothing changes.
    pub fn reader(&self) -> Reader<T, E, P> {
        Reader::new(self.handle())
    }

    /// Makes `value` the state. A run in progress is superseded: it is asked to stop, and can never
    /// write.
    ///
    /// Like every write, this waits for no reader, and calls the listeners before it returns. It
    /// panics only if the [policy](crate::policy) does.
    #[inline]
    pub fn set_value(&self, value: T) {
        self.shared.write(Body::Value(value), When::Always);
    }

    /// Makes `error` the state. A run in progress is superseded.
    pub fn set_error(&self, error: impl Into<E>) {
        self.shared.write(Body::Error(error.into(), None), When::Always);
    }

    /// [`set_value`](Self::set_value) or [`set_error`](Self::set_error), whichever `result` holds.
    pub fn set_result(&self, result: Result<T, E>) {
        self.shared.write(Body::settled(result), When::Always);
    }

    /// Replaces the value with `f` of it, atomically. Returns `false` unless the state is a value.
    ///
    /// `f` runs with no lock held, and again whenever another write gets in first. If it panics,
    /// nothing changes.
    ///
    /// ```
    /// let hits = tercet::AsyncValue::new(0);
    /// std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(|| hits.update(|n| n + 1)))));
    /// assert_eq!(hits.read().value(), Some(&4));
    /// ```
    pub fn update(&self, mut f: impl FnMut(&T) -> T) -> bool {
        loop {
            let old = self.read();
            let Some(new) = old.value().map(&mut f) else { return false };
            let when = When::VersionIs(old.version());
            // Held any longer, the guard would keep the old value past this write.
            drop(old);
            if self.shared.write(Body::Value(new), when) {
                return true;
            }
        }
    }

    /// Calls `listener` with the current state, and then on a writing thread after each change.
    ///
    /// - It never runs beside itself, and sees rising versions.
    /// - With one writer it sees every state. When writes overlap it may skip some, but once they
    ///   have all returned it has seen the last.
    /// - It may write, subscribe and unsubscribe. That is delivered after its call returns.
    /// - A write that finds it running on another thread waits a little for that call (50 ms at
    ///   first), then leaves the delivery to that thread. So a listener cannot deadlock a writer.
    /// - If it panics, it stays subscribed and the [policy](crate::policy) is told.
    /// - Progress ticks are not changes of state: see [`Progress::observe`].
    ///
    /// ```
    /// let value = tercet::AsyncValue::new(1);
    /// let (sender, seen) = std::sync::mpsc::channel();
    /// let subscription = value.subscribe(move |state| sender.send(state.value().copied()).unwrap());
    /// value.set_value(2);
    /// drop(subscription);
    /// value.set_value(3);
    /// assert!(seen.iter().eq([Some(1), Some(2)]));
    /// ```
    pub fn subscribe(
        &self,
        listener: impl FnMut(&Snapshot<T, E, P>) + Send + 'static,
    ) -> Subscription
    where
        T: Send + Sync + 'static,
        E: Send + Sync + 'static,
        P: Send + Sync + 'static,
    {
        self.shared.subscribe(Box::new(listener))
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
