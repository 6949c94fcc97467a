//! Where work runs.
//!
//! Anything that can run a closure can be an executor:
//!
//! ```
//! use tercet::{AsyncValue, Progress, executor};
//!
//! let on_rayon = executor::from_fn(rayon::spawn);
//! let value = AsyncValue::new(0);
//! value.run_on(&on_rayon, Progress::new("Adding"), |_| Ok(2 + 2))?;
//! assert_eq!(value.wait().value(), Some(&4));
//! # Ok::<(), tercet::Error>(())
//! ```

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use super::span;
use crate::shim::thread;

/// One piece of work for an [`Executor`].
pub type Work = Box<dyn FnOnce() + Send>;

/// Owns work that waits for room in a queue, and is ready once it has handed the work over.
pub(crate) type Admission = Pin<Box<dyn Future<Output = ()> + Send + Sync>>;

/// Runs work somewhere, now or later.
pub trait Executor {
    /// Runs `work` once. If it cannot, it drops `work` without a panic, and the run that the work
    /// belongs to ends in [`Fault::Abandoned`](crate::Fault::Abandoned).
    fn execute(&self, work: Work);

    /// Runs work that continues something this executor has already accepted, such as a task tree
    /// that a timer has woken. By default it calls [`execute`](Self::execute).
    ///
    /// The caller is whichever thread woke the work, which may be inside
    /// [`request_stop`](crate::Progress::request_stop). So an executor whose `execute` can block
    /// should override this method, and take the work even when its queue is full.
    fn resume(&self, work: Work) {
        self.execute(work);
    }

    /// As [`execute`](Self::execute), for a caller that can wait for room without blocking.
    #[doc(hidden)]
    fn offer(&self, work: Work) -> Option<Admission> {
        self.execute(work);
        None
    }
}

impl<X: Executor + ?Sized> Executor for &X {
    fn execute(&self, work: Work) {
        (**self).execute(work);
    }

    fn resume(&self, work: Work) {
        (**self).resume(work);
    }

    fn offer(&self, work: Work) -> Option<Admission> {
        (**self).offer(work)
    }
}

impl<X: Executor + ?Sized> Executor for Box<X> {
    fn execute(&self, work: Work) {
        (**self).execute(work);
    }

    fn resume(&self, work: Work) {
        (**self).resume(work);
    }

    fn offer(&self, work: Work) -> Option<Admission> {
        (**self).offer(work)
    }
}

impl<X: Executor + ?Sized> Executor for Arc<X> {
    fn execute(&self, work: Work) {
        (**self).execute(work);
    }

    fn resume(&self, work: Work) {
        (**self).resume(work);
    }

    fn offer(&self, work: Work) -> Option<Admission> {
        (**self).offer(work)
    }
}

/// Runs work at once, on the calling thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct Inline;

impl Executor for Inline {
    fn execute(&self, work: Work) {
        work();
    }
}

/// Starts a detached thread for each piece of work.
#[derive(Clone, Debug, Default)]
pub struct NewThread {
    name: Option<String>,
    stack_size: Option<usize>,
}

impl NewThread {
    /// Unnamed threads, with the standard library's stack size.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the threads. A NUL, which no thread's name can hold, is left out.
    #[must_use]
    pub fn thread_name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into().replace('\0', ""));
        self
    }

    /// Sets the threads' stack size, in bytes.
    #[must_use]
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.stack_size = Some(bytes);
        self
    }

    /// Starts one thread. If the system refuses, `body` is dropped.
    pub(crate) fn spawn(
        &self,
        body: impl FnOnce() + Send + 'static,
    ) -> std::io::Result<thread::JoinHandle<()>> {
        let mut builder = thread::Builder::new();
        if let Some(name) = &self.name {
            builder = builder.name(name.clone());
        }
        if let Some(bytes) = self.stack_size {
            builder = builder.stack_size(bytes);
        }
        super::spawner::spawn(builder, body)
    }
}

impl Executor for NewThread {
    fn execute(&self, work: Work) {
        if let Err(error) = self.spawn(span::carry(work)) {
            log::error!("could not start a thread: {error}");
        }
    }

    fn resume(&self, work: Work) {
        // The work does not belong to the span of the thread that woke it.
        if let Err(error) = self.spawn(work) {
            log::error!("could not start a thread: {error}");
        }
    }
}

/// Runs work on the runtime's blocking threads. A runtime that has shut down drops it.
///
/// ```
/// use tercet::{AsyncValue, Progress};
///
/// # #[tokio::main] async fn main() -> Result<(), tercet::Error> {
/// let size = AsyncValue::new(0);
/// size.run_on(&tokio::runtime::Handle::current(), Progress::new("Reading"), |_| {
///     Ok(std::fs::read("Cargo.toml")?.len())
/// })?;
/// assert!(size.wait_async().await.value() > Some(&0));
/// # Ok(()) }
/// ```
#[cfg(feature = "tokio")]
impl Executor for tokio::runtime::Handle {
    fn execute(&self, work: Work) {
        // tokio panics if the system refuses its first blocking thread.
        crate::raw::contain(|| drop(self.spawn_blocking(span::carry(work))));
    }

    fn resume(&self, work: Work) {
        crate::raw::contain(|| drop(self.spawn_blocking(work)));
    }
}

/// Makes an executor of a closure.
pub fn from_fn<F: Fn(Work)>(execute: F) -> FromFn<F> {
    FromFn(execute)
}

/// The executor of [`from_fn`].
#[derive(Clone, Copy)]
pub struct FromFn<F>(F);

impl<F: Fn(Work)> Executor for FromFn<F> {
    fn execute(&self, work: Work) {
        (self.0)(work);
    }
}

impl<F> fmt::Debug for FromFn<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FromFn").finish_non_exhaustive()
    }
}
