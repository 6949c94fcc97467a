//! The leaves of a tree: tasks, and the handlers around them.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::leaf::{Leaf, Live, Started, attempt, dispose};
use super::outcome::{Ending, Mask};
use super::recipe::Kind;
use super::{Failure, Item, Local, Outcome, Recipe, Scope, Shared, Verdict};
use crate::common::teardown;
use crate::{Error, Fault, raw};

/// One run of a piece of asynchronous work. Implement it to add your own kind of task, and put it
/// in a recipe with [`task`].
///
/// Each time its turn comes the tree makes a new task, lets the setup handler configure it, calls
/// `start`, polls it to its end, lets the done handler read it, and drops it. No method should
/// block. A panic in any of them fails the task.
///
/// ```
/// use std::task::{Context, Poll};
/// use tercet::Error;
/// use tercet::tree::{Task, Tree, task};
///
/// #[derive(Default)]
/// struct Spin { turns: u32, taken: u32 }
///
/// impl Task for Spin {
///     type Output = ();
///
///     fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
///         if self.taken == self.turns {
///             return Poll::Ready(Ok(()));
///         }
///         self.taken += 1;
///         context.waker().wake_by_ref();
///         Poll::Pending
///     }
/// }
///
/// let spin = task(|_| Spin::default())
///     .on_setup(|_, spin| spin.turns = 3)
///     .on_done(|_, spin, _| assert_eq!(spin.taken, 3));
/// Tree::new(spin).run().unwrap();
/// ```
pub trait Task: 'static {
    /// What the task gives to [`Step::on_output`] when it succeeds.
    type Output;

    /// Begins the work. An error ends the task. The default does nothing.
    fn start(&mut self, scope: &Scope<'_>) -> Result<(), Error> {
        let _ = scope;
        Ok(())
    }

    /// As [`Future::poll`]. The first call comes right after `start`.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<Self::Output, Error>>;

    /// Asks the work to stop, without waiting for it. It is called once if a running task is
    /// cancelled, before the done handler, or if its tree is dropped. The default does nothing.
    fn cancel(&mut self) {}
}

/// A step that runs the [`Task`] that `make` returns.
pub fn task<T, F>(make: F) -> Step<impl Plan<Task = T>>
where
    T: Task,
    F: Fn(&Scope<'_>) -> T + 'static,
{
    launched(make, |_, _| {})
}

/// As [`task`], with code that runs only once the setup handlers have let the task start.
pub(super) fn launched<T, F, L>(make: F, launch: L) -> Step<impl Plan<Task = T>>
where
    T: Task,
    F: Fn(&Scope<'_>) -> T + 'static,
    L: Fn(&Scope<'_>, &mut T) + 'static,
{
    Step { name: None, plan: Planned { make, launch } }
}

/// A task in a recipe: how to make it, its name, and its handlers.
///
/// To return one from a function, or to keep different ones together, make it a [`Recipe`] with
/// [`Item::into_recipe`].
#[must_use = "a step does nothing until a tree runs it"]
pub struct Step<P> {
    name: Option<Arc<str>>,
    plan: P,
}

impl<T: Task, P: Plan<Task = T>> Step<P> {
    /// Names this task, for [`Failure::path`].
    pub fn named(self, name: impl Into<Arc<str>>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Adds a handler that configures the task before it starts, and whose [`Verdict`] can stop it.
    /// Several run in order, until one stops it.
    pub fn on_setup<F, R>(self, handler: F) -> Step<impl Plan<Task = T>>
    where
        F: Fn(&Scope<'_>, &mut T) -> R + 'static,
        R: Into<Verdict>,
    {
        self.with(OnSetup(handler))
    }

    /// Sets the handler that takes the task's output when it succeeds, before the done handlers.
    /// Its [`Verdict`] can turn the success into an error. Only the first such handler is called.
    pub fn on_output<F, R>(self, handler: F) -> Step<impl Plan<Task = T>>
    where
        F: Fn(&Scope<'_>, T::Output) -> R + 'static,
        R: Into<Verdict>,
    {
        self.with(OnOutput(handler))
    }

    /// Adds a handler that reads the task when it has ended, and whose [`Verdict`] can replace the
    /// result. Several run in order: each is told the real outcome, and the last verdict wins.
    pub fn on_done<F, R>(self, handler: F) -> Step<impl Plan<Task = T>>
    where
        F: Fn(&Scope<'_>, &mut T, Outcome) -> R + 'static,
        R: Into<Verdict>,
    {
        self.on_done_if(Outcome::ALL, handler)
    }

    /// As [`on_done`](Self::on_done), for the outcomes in `mask` only.
    pub fn on_done_if<F, R>(
        self,
        mask: &[Outcome],
        handler: F,
    ) -> Step<impl Plan<Task = T> + use<T, P, F, R>>
    where
        F: Fn(&Scope<'_>, &mut T, Outcome) -> R + 'static,
        R: Into<Verdict>,
    {
        self.with(OnDone(Mask::new(mask), handler))
    }

    fn with<H: Handlers<T>>(self, handler: H) -> Step<(P, H)> {
        Step { name: self.name, plan: (self.plan, handler) }
    }
}

impl<P: Plan<Task: Send> + Send + Sync> Item<Shared> for Step<P> {
    fn into_recipe(self) -> Recipe {
        Recipe { name: self.name, tasks: 1, kind: Kind::<Shared>::Task(Arc::new(self.plan)) }
    }
}

impl<P: Plan> Item<Local> for Step<P> {
    fn into_recipe(self) -> Recipe<Local> {
        Recipe { name: self.name, tasks: 1, kind: Kind::<Local>::Task(Arc::new(self.plan)) }
    }
}

impl<P> fmt::Debug for Step<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step").field("name", &self.name).finish_non_exhaustive()
    }
}

/// The closures inside a [`Step`]. It is `Send` and `Sync` if they are. The trait is sealed.
pub trait Plan: Handlers<Self::Task> {
    /// The task that the step runs.
    type Task: Task;

    #[doc(hidden)]
    fn make(&self, scope: &Scope<'_>) -> Self::Task;
    #[doc(hidden)]
    fn launch(&self, scope: &Scope<'_>, task: &mut Self::Task);
}

/// A step's handlers are nested in pairs, so that the whole step is one allocation.
pub trait Handlers<T: Task>: 'static {
    fn setup(&self, _: &Scope<'_>, _: &mut T) -> Verdict {
        Verdict::Continue
    }

    fn output(&self, _: &Scope<'_>, _: &mut Option<T::Output>) -> Verdict {
        Verdict::Continue
    }

    fn done(&self, _: &Scope<'_>, _: &mut T) -> Verdict {
        Verdict::Continue
    }
}

struct Planned<F, L> {
    make: F,
    launch: L,
}

impl<T: Task, F: 'static, L: 'static> Handlers<T> for Planned<F, L> {}

impl<T, F, L> Plan for Planned<F, L>
where
    T: Task,
    F: Fn(&Scope<'_>) -> T + 'static,
    L: Fn(&Scope<'_>, &mut T) + 'static,
{
    type Task = T;

    fn make(&self, scope: &Scope<'_>) -> T {
        (self.make)(scope)
    }

    fn launch(&self, scope: &Scope<'_>, task: &mut T) {
        (self.launch)(scope, task);
    }
}

impl<T: Task, A: Handlers<T>, B: Handlers<T>> Handlers<T> for (A, B) {
    fn setup(&self, scope: &Scope<'_>, task: &mut T) -> Verdict {
        match self.0.setup(scope, task) {
            Verdict::Continue => self.1.setup(scope, task),
            stop => stop,
        }
    }

    fn output(&self, scope: &Scope<'_>, output: &mut Option<T::Output>) -> Verdict {
        self.0.output(scope, output).then(self.1.output(scope, output))
    }

    fn done(&self, scope: &Scope<'_>, task: &mut T) -> Verdict {
        self.0.done(scope, task).then(self.1.done(scope, task))
    }
}

impl<P: Plan, H: Handlers<P::Task>> Plan for (P, H) {
    type Task = P::Task;

    fn make(&self, scope: &Scope<'_>) -> P::Task {
        self.0.make(scope)
    }

    fn launch(&self, scope: &Scope<'_>, task: &mut P::Task) {
        self.0.launch(scope, task);
    }
}

struct OnSetup<F>(F);
struct OnOutput<F>(F);
struct OnDone<F>(Mask, F);

impl<T: Task, R: Into<Verdict>, F> Handlers<T> for OnSetup<F>
where
    F: Fn(&Scope<'_>, &mut T) -> R + 'static,
{
    fn setup(&self, scope: &Scope<'_>, task: &mut T) -> Verdict {
        self.0(scope, task).into()
    }
}

impl<T: Task, R: Into<Verdict>, F> Handlers<T> for OnOutput<F>
where
    F: Fn(&Scope<'_>, T::Output) -> R + 'static,
{
    fn output(&self, scope: &Scope<'_>, output: &mut Option<T::Output>) -> Verdict {
        output.take().map_or(Verdict::Continue, |output| self.0(scope, output).into())
    }
}

impl<T: Task, R: Into<Verdict>, F> Handlers<T> for OnDone<F>
where
    F: Fn(&Scope<'_>, &mut T, Outcome) -> R + 'static,
{
    fn done(&self, scope: &Scope<'_>, task: &mut T) -> Verdict {
        if !self.0.admits(scope.outcome) {
            return Verdict::Continue;
        }
        Verdict::catch(|| self.1(scope, task, scope.outcome).into())
    }
}

impl<P: Plan> Leaf<dyn Live> for P {
    fn start(self: Arc<Self>, scope: &Scope<'_>, waker: &Waker) -> Started<Box<dyn Live>> {
        Running::start(self, scope, waker, |running| Box::new(running) as _)
    }
}

impl<P: Plan<Task: Send> + Send + Sync> Leaf<dyn Live + Send> for P {
    fn start(self: Arc<Self>, scope: &Scope<'_>, waker: &Waker) -> Started<Box<dyn Live + Send>> {
        Running::start(self, scope, waker, |running| Box::new(running) as _)
    }
}

struct Running<P: Plan> {
    plan: Arc<P>,
    /// `None` once it has ended.
    task: Option<P::Task>,
}

impl<P: Plan> Running<P> {
    /// Only a task that outlasts its first poll is given to `keep`, which allocates.
    fn start<R>(
        plan: Arc<P>,
        scope: &Scope<'_>,
        waker: &Waker,
        keep: impl FnOnce(Self) -> R,
    ) -> Started<R> {
        let mut task = match Fault::catch(|| plan.make(scope)) {
            Ok(task) => task,
            Err(panic) => return Started::Ended(Err(Failure::new(panic))),
        };
        if let Some(stop) = Verdict::catch(|| plan.setup(scope, &mut task)).into_result() {
            return Started::Ended(stop.and(dispose(task)));
        }
        let started = attempt(|| {
            plan.launch(scope, &mut task);
            task.start(scope)
        });
        let mut running = Self { plan, task: Some(task) };
        match started.map(|()| running.poll(scope, waker)) {
            Ok(Poll::Pending) => Started::Running(keep(running)),
            Ok(Poll::Ready(ending)) => Started::Ended(ending),
            Err(failure) => Started::Ended(running.end(scope, Err(failure))),
        }
    }

    fn end(&mut self, scope: &Scope<'_>, real: Ending) -> Ending {
        let mut task = self.task.take().expect("a task ends once");
        let scope = scope.ended(Outcome::of(&real), real.as_ref().err());
        let tweak = self.plan.done(&scope, &mut task);
        tweak.into_result().unwrap_or(real).and(dispose(task))
    }
}

impl<P: Plan> Live for Running<P> {
    fn poll(&mut self, scope: &Scope<'_>, waker: &Waker) -> Poll<Ending> {
        let task = self.task.as_mut().expect("an ended task is not polled");
        let polled = attempt(|| {
            let Poll::Ready(output) = task.poll(&mut Context::from_waker(waker))? else {
                return Ok(Poll::Pending);
            };
            match self.plan.output(scope, &mut Some(output)) {
                Verdict::Error(error) => Err(error),
                Verdict::Continue | Verdict::Success => Ok(Poll::Ready(())),
            }
        });
        match polled {
            Ok(Poll::Pending) => Poll::Pending,
            ended => Poll::Ready(self.end(scope, ended.map(drop))),
        }
    }

    fn cancel(&mut self, scope: Option<&Scope<'_>>) {
        let mut task = self.task.take().expect("a task ends once");
        teardown::without_waiting(|| raw::contain(|| task.cancel()));
        if let Some(scope) = scope {
            // A cancelled task ends as cancelled, whatever its handler returns.
            raw::discard(self.plan.done(&scope.ended(Outcome::Cancel, None), &mut task));
        }
        teardown::without_waiting(|| raw::discard(task));
    }
}
