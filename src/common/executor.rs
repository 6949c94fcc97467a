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
use std::sync::Arc;

use crate::shim::thread;

/// One piece of work for an [`Executor`].
pub type Work = Box<dyn FnOnce() + Send>;

/// Runs work somewhere, now or later.
pub trait Executor {
    /// Runs `work` once. If it cannot, it drops `work` without a panic, and the run that the work
    /// belongs to ends in [`Fault::Abandoned`](crate::Fault::Abandoned).
    fn execute(&self, work: Work);

    /// Runs work that continues something this executor has already accepted, such as a task tree
    /// that a timer has woken. By default it calls [`execute`](Self::execute).
    ///
    /// An executor with a bounded queue should take such work even when the queue is full, so that
    /// waking does not block.
    fn resume(&self, work: Work) {
        self.execute(work);
    }
}

impl<X: Executor + ?Sized> Executor for &X {
    fn execute(&self, work: Work) {
        (**self).execute(work);
    }

    fn resume(&self, work: Work) {
        (**self).resume(work);
    }
}

impl<X: Executor + ?Sized> Executor for Box<X> {
    fn execute(&self, work: Work) {
        (**self).execute(work);
    }

    fn resume(&self, work: Work) {
        (**self).resume(work);
    }
}

impl<X: Executor + ?Sized> Executor for Arc<X> {
    fn execute(&self, work: Work) {
        (**self).execute(work);
    }

    fn resume(&self, work: Work) {
        (**self).resume(work);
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
        builder.spawn(body)
    }
}

impl Executor for NewThread {
    fn execute(&self, work: Work) {
        if let Err(error) = self.spawn(work) {
            log::error!("could not start a thread: {error}");
        }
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
