//! One run of a recipe: its options, and the ways to drive it.

use std::any::Any;
use std::cell::RefCell;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::engine::Engine;
use super::mode::{Notice, Stored};
use super::{Event, Failure, Item, Local, Mode, Outcome, Owns, Shared, Storage, VirtualClock};
use crate::common::span::Span;
use crate::common::{drive, lending};
use crate::{AsyncValue, Completion, Error, Executor, Fault, Progress, raw};

/// Runs a task or a group of tasks once, counts their progress, and cancels them on request.
///
/// Nothing starts until you call [`run`](Self::run), [`run_on`](Self::run_on) or
/// [`run_into`](Self::run_into), or `.await` it. Cancel it through its
/// [`progress`](Self::progress).
///
/// On success it gives a `T`. That is `()`, unless [`returning`](Self::returning) has named a
/// storage. Otherwise it gives a [`Failure`], which says which item failed and why.
///
/// ```
/// use std::time::Duration;
/// use tercet::NewThread;
/// use tercet::tree::{Tree, timer};
///
/// let value = Tree::new(timer(Duration::from_secs(3600))).run_on(NewThread::new());
/// assert!(value.stop_and_wait().error().is_some());
/// ```
#[must_use = "a tree does nothing until it is run or awaited"]
pub struct Tree<T = (), M: Mode = Shared> {
    engine: Box<Engine<M>>,
    /// Makes the output from the cell of the returned storage.
    output: fn(Option<Box<dyn Any>>) -> Option<T>,
}

impl Tree {
    /// A tree that will run `root`.
    pub fn new(root: impl Item) -> Self {
        Self::of(root)
    }
}

impl Tree<(), Local> {
    /// As [`new`](Tree::new), for a recipe and hooks that are not `Send`.
    pub fn local(root: impl Item<Local>) -> Self {
        Self::of(root)
    }
}

impl<M: Mode> Tree<(), M> {
    fn of(root: impl Item<M>) -> Self {
        Self { engine: Box::new(Engine::new(root.into_recipe())), output: |_| Some(()) }
    }

    /// Makes the tree's output the last value of `storage` to go. If the group that declares it is
    /// never entered, the tree fails.
    pub fn returning<T: 'static>(mut self, storage: Storage<T>) -> Tree<T, M> {
        self.expect_declared(storage);
        self.engine.owner.returned_key = Some(storage.key);
        Tree {
            engine: self.engine,
            output: |cell| Some(cell?.downcast::<RefCell<T>>().ok()?.into_inner()),
        }
    }
}

impl<T, M: Mode> Tree<T, M> {
    /// Runs the tree's timers, timeouts and retries on `clock`.
    pub fn clock(mut self, clock: &VirtualClock) -> Self {
        self.engine.clock = clock.into();
        self
    }

    /// Makes the tree one part of a larger run, such as a [`Runnable`](crate::Runnable)'s or a job's.
    /// The tree sets the steps of `progress` in place of its own, and obeys its stop and suspension.
    pub fn reporting_to(mut self, progress: &Progress) -> Self {
        self.engine.owner.progress = progress.clone();
        self.engine.owner.progress_is_lent = true;
        self
    }

    /// Adds a listener for the tree's events. It runs where the handlers do, never beside one. If
    /// it panics before the last event, the running items are cancelled and the tree fails.
    pub fn on_event<F: FnMut(Event)>(mut self, listener: F) -> Self
    where
        M: Owns<F>,
    {
        let call = |listener: &mut F, notice: Notice<'_>| {
            if let Notice::Event(event) = notice {
                listener(event);
            }
        };
        self.engine.owner.hooks.push(M::hook(listener, call, None));
        self
    }

    /// Adds a hook that fills each value of `storage` just after it is made. If no group declares
    /// `storage`, the tree fails before anything runs.
    pub fn on_storage_setup<S: 'static, F: FnMut(&mut S)>(
        self,
        storage: Storage<S>,
        fill: F,
    ) -> Self
    where
        M: Owns<F>,
    {
        self.hook(storage, fill, |fill, notice| {
            if let Notice::Made(value) = notice {
                fill(value.downcast_mut().expect("a key has one type"));
            }
        })
    }

    /// Adds a hook that reads each value of `storage` just before it goes: also on a cancel, but
    /// not when the tree is dropped. If no group declares `storage`, the tree fails before
    /// anything runs.
    pub fn on_storage_done<S: 'static, F: FnMut(&mut S)>(self, storage: Storage<S>, read: F) -> Self
    where
        M: Owns<F>,
    {
        self.hook(storage, read, |read, notice| {
            if let Notice::Leaving(value) = notice {
                read(value.downcast_mut().expect("a key has one type"));
            }
        })
    }

    fn hook<S, F>(mut self, storage: Storage<S>, hook: F, call: fn(&mut F, Notice<'_>)) -> Self
    where
        M: Owns<F>,
    {
        self.expect_declared(storage);
        self.engine.owner.hooks.push(M::hook(hook, call, Some(storage.key)));
        self
    }

    fn expect_declared<S>(&mut self, storage: Storage<S>) {
        self.engine.owner.hooked.push((storage.key, format!("{storage:?}")));
    }

    /// The number of tasks, which is the maximum of the progress.
    pub fn task_count(&self) -> u64 {
        self.engine.task_count()
    }

    /// The progress that the tree reports its steps to. Keep a clone to cancel the tree with
    /// [`request_stop`](Progress::request_stop), or to suspend it, from any thread.
    pub fn progress(&self) -> &Progress {
        &self.engine.owner.progress
    }

    /// Runs the tree on this thread, and blocks until it ends.
    ///
    /// # Errors
    /// If the root fails, or the tree is cancelled.
    pub fn run(self) -> Result<T, Failure> {
        self.run_async().wait()
    }

    /// The tree as a future, for any runtime. Awaiting the tree itself does the same.
    pub fn run_async(self) -> Run<T, M> {
        Run(self, Span::current())
    }

    /// The tree as a future that ends the run of an [`AsyncValue`], whose progress replaces the
    /// tree's own. This is how a [`Local`] tree feeds a view, and how a value is run again.
    ///
    /// The value's error holds the [`Failure`], or for a cancel just [`Fault::Stopped`].
    pub fn run_into(mut self, completion: Completion<T>) -> impl Future<Output = ()>
    where
        T: Send + Sync + 'static,
    {
        self.engine.owner.progress = completion.progress().clone();
        let completion = completion.quiet();
        let run = self.run_async();
        async move {
            let result = run.await.map_err(|failure| match failure.is_cancelled() {
                true => Error::from(Fault::Stopped),
                false => Error::from(failure),
            });
            completion.complete(result);
        }
    }
}

impl<T: Send + Sync + 'static> Tree<T> {
    /// Starts the tree on `executor`, and returns a value that shows its progress and then its
    /// result, as for [`run_into`](Self::run_into). Stopping the value cancels the tree, and so
    /// does dropping its last handle. While the tree waits, it holds no thread.
    #[must_use = "dropping the value cancels the tree"]
    pub fn run_on(self, executor: impl Executor + Send + Sync + 'static) -> AsyncValue<T> {
        let (value, completion) = AsyncValue::pending(self.progress().clone());
        drive::spawn(executor, self.run_into(completion));
        value
    }
}

impl<T, M: Mode> IntoFuture for Tree<T, M> {
    type Output = Result<T, Failure>;
    type IntoFuture = Run<T, M>;

    fn into_future(self) -> Run<T, M> {
        self.run_async()
    }
}

impl<T, M: Mode> fmt::Debug for Tree<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tree")
            .field("task_count", &self.task_count())
            .field("progress", self.progress())
            .finish_non_exhaustive()
    }
}

/// A tree that runs while it is polled or waited for. It starts at the first poll.
///
/// Dropping it stops its tasks and calls no handler. Polling it or waiting for it after it has
/// returned its result panics.
#[must_use = "futures do nothing unless polled"]
pub struct Run<T = (), M: Mode = Shared>(Tree<T, M>, Span);

impl<T, M: Mode> Run<T, M> {
    /// Drives the tree on this thread until it ends.
    ///
    /// # Errors
    /// If the root fails, or the tree is cancelled.
    pub fn wait(self) -> Result<T, Failure> {
        lending::block_on(self)
    }

    /// As [`wait`](Self::wait), but `None` if the tree is still running after `timeout`. It can
    /// then be driven further.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<Result<T, Failure>> {
        lending::block_on_until(self, raw::deadline_after(timeout))
    }

    /// As [`Tree::progress`].
    pub fn progress(&self) -> &Progress {
        self.0.progress()
    }

    /// How often the tree has gone back to waiting: 0 if it ended during its start.
    pub fn async_count(&self) -> u64 {
        self.0.engine.owner.async_count
    }
}

impl<T, M: Mode> Future for Run<T, M> {
    type Output = Result<T, Failure>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        // The tree spends one unit of tokio's budget, and its tasks spend their own.
        ready!(raw::cooperate(context, |_| Poll::Ready(())));
        let Self(tree, span) = self.get_mut();
        lending::note_if_pending(span.in_scope(|| tree.poll(context)))
    }
}

impl<T, M: Mode> Tree<T, M> {
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<T, Failure>> {
        let Self { engine, output } = self;
        let result = ready!(engine.poll(context)).and_then(|()| {
            output(engine.owner.returned.take().map(Stored::into_cell)).ok_or_else(|| {
                Failure::new("the group that declares the returned storage was never entered")
            })
        });
        let is_cancelled = result.as_ref().is_err_and(Failure::is_cancelled);
        engine.conclude(if is_cancelled { Outcome::Cancel } else { Outcome::of(&result) });
        Poll::Ready(result)
    }
}

impl<T, M: Mode> fmt::Debug for Run<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("tree", &self.0)
            .field("has_ended", &self.0.engine.has_ended())
            .finish()
    }
}
