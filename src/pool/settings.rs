//! A pool's settings: the builder, and the methods that change them later.

use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, mem};

use super::ThreadPool;
#[cfg(feature = "thread-priority")]
use super::ThreadPriority;
use crate::NewThread;

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) max_threads: usize,
    pub(super) max_extra_threads: usize,
    pub(super) queue_limit: usize,
    pub(super) expiry: Duration,
    pub(super) thread: NewThread,
    pub(super) setup: Setup,
}

/// What a new thread does before its first job.
#[derive(Clone, Default)]
pub(super) struct Setup {
    hook: Option<Arc<dyn Fn() + Send + Sync>>,
    #[cfg(feature = "thread-priority")]
    priority: Option<ThreadPriority>,
}

impl Setup {
    pub(super) fn apply(self) {
        #[cfg(feature = "thread-priority")]
        if let Some(priority) = self.priority {
            if let Err(error) = crate::common::spawner::before_priority_change() {
                log::warn!("could not set a pool thread's priority: {error}");
            } else if let Err(error) = priority.set_for_current() {
                log::warn!("could not set a pool thread's priority: {error}");
            }
        }
        if let Some(hook) = self.hook {
            hook();
        }
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").finish_non_exhaustive()
    }
}

/// The settings of a new [`ThreadPool`]. Each can be changed later, on the pool.
///
/// ```
/// use std::time::Duration;
///
/// let pool = tercet::ThreadPool::builder()
///     .max_threads(2)
///     .expiry(Duration::from_secs(5))
///     .thread_name("indexer")
///     .build();
/// let name = pool.spawn(|| std::thread::current().name().map(String::from));
/// assert_eq!(name.wait()?.as_deref(), Some("indexer"));
/// # Ok::<(), tercet::Fault>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until `build` is called"]
pub struct Builder(Settings);

impl Builder {
    /// `max_threads` is given, because counting the processors reads files on some systems.
    pub(super) fn new(max_threads: usize) -> Self {
        Self(Settings {
            max_threads: max_threads.max(1),
            max_extra_threads: 256,
            queue_limit: usize::MAX,
            expiry: Duration::from_secs(30),
            thread: NewThread::new().thread_name("tercet-pool"),
            setup: Setup::default(),
        })
    }

    /// How many jobs run at once. Zero counts as one. The default is the number of processors.
    pub fn max_threads(mut self, threads: usize) -> Self {
        self.0.max_threads = threads.max(1);
        self
    }

    /// How many threads the pool may add, beyond `max_threads`, to use lent slots. The default is
    /// 256. Past it, a job that blocks keeps its slot.
    pub fn max_extra_threads(mut self, threads: usize) -> Self {
        self.0.max_extra_threads = threads;
        self
    }

    /// How many jobs can be queued before submitting blocks. With zero, it blocks until a slot is
    /// free. The default is `usize::MAX`, which is no limit.
    ///
    /// The pool's own jobs are never held back, since they could be waiting for themselves.
    pub fn queue_limit(mut self, jobs: usize) -> Self {
        self.0.queue_limit = jobs;
        self
    }

    /// How long a thread stays idle before it exits. The default is 30 seconds, and
    /// `Duration::MAX` is never.
    pub fn expiry(mut self, idle: Duration) -> Self {
        self.0.expiry = idle;
        self
    }

    /// Names the threads, leaving out any NUL. The default is `tercet-pool`.
    pub fn thread_name(mut self, name: impl Into<String>) -> Self {
        self.0.thread = self.0.thread.thread_name(name);
        self
    }

    /// The threads' stack size, in bytes. The default is the standard library's.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.0.thread = self.0.thread.stack_size(bytes);
        self
    }

    /// Runs `hook` on each new thread, before its first job. A panic in it is contained.
    pub fn on_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.0.setup.hook = Some(Arc::new(hook));
        self
    }

    /// The threads' OS priority. If the system refuses it, a warning is logged and the thread
    /// runs at the priority that it inherited.
    #[cfg(feature = "thread-priority")]
    pub fn thread_priority(mut self, priority: ThreadPriority) -> Self {
        self.0.setup.priority = Some(priority);
        self
    }

    /// Makes the pool. It has no threads until it has work.
    pub fn build(self) -> ThreadPool {
        ThreadPool::with_settings(self.0)
    }
}

impl Default for Builder {
    fn default() -> Self {
        Self::new(std::thread::available_parallelism().map_or(1, NonZero::get))
    }
}

/// Settings. [`Builder`] says what each means. None of these blocks.
impl ThreadPool {
    /// How many jobs run at once.
    pub fn max_threads(&self) -> usize {
        self.shared().read(|scheduler| scheduler.settings.max_threads)
    }

    /// Raising the limit starts queued work at once, and lowering it interrupts nothing. Zero
    /// counts as one.
    pub fn set_max_threads(&self, threads: usize) {
        self.shared().change(|scheduler| scheduler.settings.max_threads = threads.max(1));
    }

    /// How many threads the pool may add to use lent slots.
    pub fn max_extra_threads(&self) -> usize {
        self.shared().read(|scheduler| scheduler.settings.max_extra_threads)
    }

    /// Changes the cap on extra threads. It applies to slots that are already lent, too.
    pub fn set_max_extra_threads(&self, threads: usize) {
        self.shared().change(|scheduler| scheduler.settings.max_extra_threads = threads);
    }

    /// How many jobs can be queued before submitting blocks.
    pub fn queue_limit(&self) -> usize {
        self.shared().read(|scheduler| scheduler.settings.queue_limit)
    }

    /// Raising the limit lets blocked submitters in, and lowering it drops nothing.
    pub fn set_queue_limit(&self, jobs: usize) {
        self.shared().change(|scheduler| scheduler.settings.queue_limit = jobs);
    }

    /// How long a thread stays idle before it exits.
    pub fn expiry(&self) -> Duration {
        self.shared().read(|scheduler| scheduler.settings.expiry)
    }

    /// Changes the expiry, also for threads that are idle now. `Duration::MAX` is never.
    pub fn set_expiry(&self, idle: Duration) {
        self.shared().0.with(|scheduler, wakers| {
            scheduler.settings.expiry = idle;
            scheduler.wake_idle(wakers);
        });
    }

    /// Names the threads that start from now on.
    pub fn set_thread_name(&self, name: impl Into<String>) {
        let name = name.into();
        self.change_thread(|thread| thread.thread_name(name));
    }

    /// Sets the stack size of the threads that start from now on, in bytes.
    pub fn set_stack_size(&self, bytes: usize) {
        self.change_thread(|thread| thread.stack_size(bytes));
    }

    /// Replaces the hook of the threads that start from now on.
    pub fn set_on_thread_start(&self, hook: impl Fn() + Send + Sync + 'static) {
        let hook = Arc::new(hook);
        drop(self.shared().change(|scheduler| scheduler.settings.setup.hook.replace(hook)));
    }

    /// Sets the OS priority of the threads that start from now on.
    #[cfg(feature = "thread-priority")]
    pub fn set_thread_priority(&self, priority: ThreadPriority) {
        self.shared().change(|scheduler| scheduler.settings.setup.priority = Some(priority));
    }

    fn change_thread(&self, change: impl FnOnce(NewThread) -> NewThread) {
        self.shared().change(|scheduler| {
            scheduler.settings.thread = change(mem::take(&mut scheduler.settings.thread));
        });
    }
}
