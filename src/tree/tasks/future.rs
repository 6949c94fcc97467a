//! Tasks that await something.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use crate::tree::step::launched;
use crate::tree::{Plan, Scope, Step, Task};
use crate::{AsyncValue, Error, Job, Progress, Snapshot};

/// A task that awaits the future that `make` returns.
///
/// The future is polled wherever the tree is, so it can use the runtime that drives the tree. If it
/// is ready at its first poll, the task ends at once. A cancel drops it, before the done handler.
pub fn future<T, F, Fut>(make: F) -> Step<impl Plan<Task = Async<Fut::IntoFuture>>>
where
    F: Fn(&Scope<'_>) -> Fut + 'static,
    Fut: IntoFuture<Output = Result<T, Error>, IntoFuture: 'static>,
{
    launched(|_| Async(None), move |scope, task| task.0 = Some(Box::pin(make(scope).into_future())))
}

/// A task that waits until the [`AsyncValue`] that `find` returns has a value or an error.
///
/// Its output is a snapshot that holds the value. A cancel ends the wait, and leaves the value's
/// run alone unless this was its last handle.
#[expect(clippy::type_complexity, reason = "an alias cannot hold `impl Trait`")]
pub fn wait_for_value<T, E, P, F>(
    find: F,
) -> Step<impl Plan<Task = Async<impl Future<Output = Result<Snapshot<T, E, P>, Error>>>>>
where
    F: Fn(&Scope<'_>) -> AsyncValue<T, E, P> + 'static,
    T: Send + Sync + 'static,
    E: Clone + Into<Error> + Send + Sync + 'static,
    P: AsRef<Progress> + Send + Sync + 'static,
{
    future(move |scope| {
        let settled = find(scope).wait_async();
        async move {
            let snapshot = settled.await;
            snapshot.error().cloned().map_or(Ok(snapshot), |error| Err(error.into()))
        }
    })
}

/// A task that waits for the [`Job`] that `find` returns, and takes its result as [`Job::wait`]
/// does. A cancel asks the job to stop, and does not wait for it.
///
/// ```
/// use tercet::ThreadPool;
/// use tercet::tree::{Tree, wait_for_job};
///
/// let sum = wait_for_job(|_| ThreadPool::global().spawn(|| 2 + 2));
/// Tree::new(sum.on_output(|_, sum| assert_eq!(sum, 4))).run().unwrap();
/// ```
pub fn wait_for_job<T, F>(
    find: F,
) -> Step<impl Plan<Task = Async<impl Future<Output = Result<T, Error>>>>>
where
    F: Fn(&Scope<'_>) -> Job<T> + 'static,
    T: 'static,
{
    future(move |scope| {
        let job = StopOnDrop(find(scope));
        async move { Ok(job.0.clone().await?) }
    })
}

/// A job that has ended ignores the request.
struct StopOnDrop<T>(Job<T>);

impl<T> Drop for StopOnDrop<T> {
    fn drop(&mut self) {
        self.0.request_stop();
    }
}

/// The task of [`future`] and of the functions that wait for something.
pub struct Async<F>(Option<Pin<Box<F>>>);

impl<T, F: Future<Output = Result<T, Error>> + 'static> Task for Async<F> {
    type Output = T;

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<T, Error>> {
        self.0.as_mut().expect("only its tree polls a task").as_mut().poll(context)
    }

    fn cancel(&mut self) {
        drop(self.0.take());
    }
}

impl<F> fmt::Debug for Async<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Async").finish_non_exhaustive()
    }
}
