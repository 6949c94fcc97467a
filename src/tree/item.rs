//! What a tree is built from, and the ways to combine such items.

use std::time::Duration;

use super::leaf::Alarm;
use super::outcome::Mask;
use super::recipe::{Flow, Spec};
use super::{Mode, Outcome, Policy, Recipe, Shared, Verdict};
use crate::Error;
use crate::common::timer::RetryDelays;

/// Anything that can be a group's child or a tree's root: a [`Step`](super::Step), a
/// [`Group`](super::Group), a [`Conditional`](super::Conditional), a [`Recipe`], or your own type
/// that builds one of these.
pub trait Item<M: Mode = Shared>: Sized {
    /// Finishes building.
    fn into_recipe(self) -> Recipe<M>;

    /// Succeeds if this item fails, and fails if it succeeds.
    fn not(self) -> Recipe<M> {
        let item = self.into_recipe();
        let error = Error::from(match &item.name {
            Some(name) => format!("`{name}` succeeded, and had to fail"),
            None => "an item succeeded, and had to fail".to_owned(),
        });
        let invert = M::builtin(move |scope| match scope.outcome {
            Outcome::Success => Verdict::Error(error.clone()),
            Outcome::Error | Outcome::Cancel => Verdict::Success,
        });
        let mut group = group_of([item]);
        group.done.push((Mask::new(Outcome::ALL), invert));
        group.seal(None)
    }

    /// Runs `next` only if this item succeeds.
    fn and(self, next: impl Item<M>) -> Recipe<M> {
        group_of([self.into_recipe(), next.into_recipe()]).seal(None)
    }

    /// Runs `fallback` only if this item fails.
    fn or(self, fallback: impl Item<M>) -> Recipe<M> {
        let mut group = group_of([self.into_recipe(), fallback.into_recipe()]);
        group.policy = Policy::StopOnSuccess;
        group.seal(None)
    }

    /// After an error, runs this item up to `retries` more times: first after `delay` on the tree's
    /// clock, which then doubles. The parent sees the first success, or else the last error.
    ///
    /// A panic is not retried. The retries are not a loop to [`Scope::index`](super::Scope::index),
    /// and only the first attempt counts in the progress.
    ///
    /// ```
    /// use std::time::Duration;
    /// use tercet::tree::{Item, Tree, VirtualClock, check};
    ///
    /// let connect = check(|_| false).retry(3, Duration::from_secs(1));
    /// let clock = VirtualClock::new();
    /// clock.block_on(Tree::new(connect).clock(&clock)).unwrap_err();
    /// assert_eq!(clock.now(), Duration::from_secs(1 + 2 + 4));
    /// ```
    fn retry(self, retries: u32, delay: Duration) -> Recipe<M> {
        let mut group = group_of([self.into_recipe()]);
        group.flow = Flow::Retry(retries, RetryDelays::new(delay));
        group.seal(None)
    }

    /// Cancels this item if it is still running after `duration`. It then sees
    /// [`Outcome::Cancel`], and its parent an error that [is a timeout](super::Failure::is_timeout).
    fn timeout(self, duration: Duration) -> Recipe<M> {
        self.cancel_on(Recipe::alarm(Alarm::Timeout(duration)))
    }

    /// Cancels this item if `trigger` ends first. It then sees [`Outcome::Cancel`], and its parent
    /// an error: the trigger's, or else [`Fault::Stopped`](crate::Fault::Stopped).
    ///
    /// The trigger is any item, often a [`future`](super::future). It starts just before this one,
    /// is cancelled when this one ends, and adds nothing to the progress.
    fn cancel_on(self, trigger: impl Item<M>) -> Recipe<M> {
        let item = self.into_recipe();
        let trigger = Recipe { name: item.name.clone(), tasks: 0, ..trigger.into_recipe() };
        let mut group = group_of([trigger, item]);
        (group.flow, group.limit, group.policy) = (Flow::Guarded, 0, Policy::StopOnFinished);
        group.seal(None)
    }
}

impl<M: Mode> Item<M> for Recipe<M> {
    fn into_recipe(self) -> Self {
        self
    }
}

impl<M: Mode> Item<M> for &Recipe<M> {
    fn into_recipe(self) -> Recipe<M> {
        self.clone()
    }
}

/// A group with the default settings.
fn group_of<M: Mode>(children: impl Into<Vec<Recipe<M>>>) -> Spec<M> {
    let mut spec = Spec::new();
    spec.children = children.into();
    spec
}
