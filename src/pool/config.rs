//! What a pool's settings are, and how they shape a new thread.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

#[cfg(feature = "thread-priority")]
use thread_priority::ThreadPriority;

use crate::common::spawner;
use crate::shim::default_stack_size;
use crate::shim::thread::{Builder, JoinHandle};

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) max_threads: usize,
    pub(super) max_extra_threads: usize,
    pub(super) queue_limit: usize,
    pub(super) expiry: Duration,
    pub(super) setup: Setup,
}

/// The settings that a thread keeps from its start.
#[derive(Clone)]
pub(super) struct Setup {
    pub(super) name: String,
    pub(super) stack_size: Option<usize>,
    pub(super) hook: Option<Arc<dyn Fn() + Send + Sync>>,
    #[cfg(feature = "thread-priority")]
    pub(super) priority: Option<ThreadPriority>,
}

impl Setup {
    pub(super) fn new() -> Self {
        Self {
            name: "tercet-pool".to_owned(),
            stack_size: None,
            hook: None,
            #[cfg(feature = "thread-priority")]
            priority: None,
        }
    }

    /// The stack that every job can count on.
    pub(super) fn stack_for_a_job(&self) -> usize {
        self.stack_size.unwrap_or_else(default_stack_size)
    }

    /// Starts a thread with twice that, so that jobs can run inside one another in the first half.
    pub(super) fn spawn(&self, body: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
        let for_a_job = self.stack_for_a_job();
        let stack = for_a_job.saturating_mul(2).min(isize::MAX as usize).max(for_a_job);
        spawner::spawn(Builder::new().name(self.name.clone()).stack_size(stack), body)
    }

    /// What a new thread does before its first job.
    pub(super) fn apply(self) {
        #[cfg(feature = "thread-priority")]
        if let Some(Err(error)) = self.priority.map(set_priority) {
            log::warn!("could not set a pool thread's priority: {error}");
        }
        if let Some(hook) = self.hook {
            hook();
        }
    }
}

#[cfg(feature = "thread-priority")]
fn set_priority(priority: ThreadPriority) -> Result<(), String> {
    spawner::before_priority_change().map_err(|error| error.to_string())?;
    priority.set_for_current().map_err(|error| error.to_string())
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup")
            .field("name", &self.name)
            .field("stack_size", &self.stack_size)
            .finish_non_exhaustive()
    }
}
