//! A search as a task of a tree.

use std::sync::Arc;

use super::{Hits, Matcher, SearchCache};
use crate::tree::{Call, Plan, Scope, Step, call_with};
use crate::{Executor, Progress};

impl<T: Send + Sync + 'static, M: Matcher<T>> SearchCache<T, M> {
    /// A [tree](crate::tree) task that searches on `executor` for what `query` returns.
    ///
    /// `query` and the provider run where the handlers do. The task uses and updates the cache as
    /// [`search`](Self::search) does, and fails when that would. A cancel stops it.
    ///
    /// The hits are the task's output, and do not go to the [`results`](Self::results). So tasks can
    /// run side by side: one that is overtaken still gives its own hits. A task that finds no list
    /// yet runs the generator itself.
    pub fn task<X, F, Q>(
        &self,
        executor: X,
        query: F,
    ) -> Step<impl Plan<Task = Call<Hits<T, M>>> + use<T, M, X, F, Q>>
    where
        X: Executor + 'static,
        F: Fn(&Scope<'_>) -> Q + 'static,
        Q: Into<String>,
    {
        let memory = Arc::clone(&self.memory);
        call_with(executor, move |scope| {
            let turn = memory.begin(query(scope).into(), None);
            move |progress: &Progress| turn?.run(progress)
        })
    }
}
