//! A pool's settings: the builder, and the methods that change them later.

use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;

use super::ThreadPool;
#[cfg(feature = "thread-priority")]
use super::ThreadPriority;
use super::config::{Settings, Setup};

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
            setup: Setup::new(),
        })
    }

    /// How many jobs run at once. Zero counts as one. The default is the number of processors.
    pub fn max_threads(mut self, threads: usize) -> Self {
        self.0.max_threads = threads.max(1);
        self
    }

    /// How many threads the pool may add, beyond `max_threads`, to use lent slots. The default is
    /// 256. At this cap, a job that blocks keeps its slot.
    ///
    /// The pool passes the cap only while every one of its jobs is blocked, since it could otherwise
    /// deadlock. The [manual](super#how-many-threads) has the details.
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
        self.0.setup.name = without_nul(name);
        self
    }

    /// The stack that each job can count on, in bytes. The default is the standard library's.
    ///
    /// A thread reserves twice as much address space, so that it can run the jobs that it waits for.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.0.setup.stack_size = Some(bytes);
        self
    }

    /// Runs `hook` on each new thread, before its first job. A panic in it is contained.
    pub fn on_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.0.setup.hook = Some(Arc::new(hook));
        self
    }

    /// The threads' OS priority. If the system refuses it, a warning is logged and the thread
    /// runs at the priority that it inherited.
    ///
    /// The priority does not pass to the threads that the kit starts for this pool's jobs, such as
    /// those of the global pool. It does pass to a thread that a job starts with `std::thread`.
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
        self.shared().with(|scheduler, wakers| {
            scheduler.settings.expiry = idle;
            scheduler.crew.wake_idle(wakers);
        });
    }

    /// The name that new threads get.
    ///
    /// ```
    /// assert_eq!(tercet::ThreadPool::new(1).thread_name(), "tercet-pool");
    /// ```
    pub fn thread_name(&self) -> String {
        self.shared().read(|scheduler| scheduler.settings.setup.name.clone())
    }

    /// Names the threads that start from now on.
    pub fn set_thread_name(&self, name: impl Into<String>) {
        let name = without_nul(name);
        self.shared().change(|scheduler| scheduler.settings.setup.name = name);
    }

    /// The stack size that has been set for new threads, in bytes. `None` is the standard library's.
    ///
    /// ```
    /// let pool = tercet::ThreadPool::new(1);
    /// assert_eq!(pool.stack_size(), None);
    /// pool.set_stack_size(8 << 20);
    /// assert_eq!(pool.stack_size(), Some(8 << 20));
    /// ```
    pub fn stack_size(&self) -> Option<usize> {
        self.shared().read(|scheduler| scheduler.settings.setup.stack_size)
    }

    /// Sets the stack size of the threads that start from now on, in bytes.
    pub fn set_stack_size(&self, bytes: usize) {
        self.shared().change(|scheduler| scheduler.settings.setup.stack_size = Some(bytes));
    }

    /// Replaces the hook of the threads that start from now on.
    pub fn set_on_thread_start(&self, hook: impl Fn() + Send + Sync + 'static) {
        let hook = Arc::new(hook);
        drop(self.shared().change(|scheduler| scheduler.settings.setup.hook.replace(hook)));
    }

    /// The OS priority that has been set for new threads. With `None` they inherit theirs.
    ///
    /// ```
    /// use tercet::{ThreadPool, pool::ThreadPriority};
    ///
    /// let pool = ThreadPool::builder().thread_priority(ThreadPriority::Min).build();
    /// assert_eq!(pool.thread_priority(), Some(ThreadPriority::Min));
    /// ```
    #[cfg(feature = "thread-priority")]
    pub fn thread_priority(&self) -> Option<ThreadPriority> {
        self.shared().read(|scheduler| scheduler.settings.setup.priority)
    }

    /// Sets the OS priority of the threads that start from now on.
    #[cfg(feature = "thread-priority")]
    pub fn set_thread_priority(&self, priority: ThreadPriority) {
        self.shared().change(|scheduler| scheduler.settings.setup.priority = Some(priority));
    }
}

/// No thread's name can hold a NUL.
fn without_nul(name: impl Into<String>) -> String {
    name.into().replace('\0', "")
}
