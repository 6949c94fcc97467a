//! The builder of groups and loops.

use std::fmt;
use std::sync::Arc;

use super::outcome::Mask;
use super::recipe::{Flow, Spec};
use super::{
    Item, Local, Mode, Outcome, Owns, Policy, Recipe, Scope, Shared, Shares, Storage, Verdict,
};

/// Children that run under one limit and one [`Policy`], once or as a loop.
///
/// ```
/// use std::time::Duration;
/// use tercet::tree::{Group, Policy, Tree, timer};
///
/// let race = Group::new()
///     .parallel()
///     .policy(Policy::StopOnFinished)
///     .child(timer(Duration::from_secs(60)).on_done(|_, _, outcome| println!("{outcome:?}")))
///     .child(timer(Duration::from_millis(1)));
/// Tree::new(race).run().unwrap(); // prints `Cancel`
/// ```
#[must_use = "a group does nothing until a tree runs it"]
pub struct Group<M: Mode = Shared> {
    name: Option<Arc<str>>,
    pub(super) spec: Spec<M>,
}

impl Group {
    /// An empty, sequential group that stops at the first error.
    pub fn new() -> Self {
        Self::empty()
    }
}

impl Group<Local> {
    /// As [`new`](Group::new), for handlers, tasks and storages that are not `Send`. Run it with
    /// [`Tree::local`](super::Tree::local).
    pub fn local() -> Self {
        Self::empty()
    }
}

impl<M: Mode> Group<M> {
    pub(super) fn empty() -> Self {
        Self { name: None, spec: Spec::new() }
    }

    /// Names this group, for [`Failure::path`](super::Failure::path).
    pub fn named(mut self, name: impl Into<Arc<str>>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// Adds a child.
    pub fn child(mut self, child: impl Item<M>) -> Self {
        append(&mut self.spec.children, child.into_recipe());
        self
    }

    /// Adds several children.
    pub fn children(mut self, children: impl IntoIterator<Item: Item<M>>) -> Self {
        self.spec.children.extend(children.into_iter().map(Item::into_recipe));
        self
    }

    /// Sets how many children may run at once. The default is 1, and 0 is no limit.
    pub fn limit(mut self, limit: usize) -> Self {
        self.spec.limit = limit;
        self
    }

    /// Runs all children at once: a [`limit`](Self::limit) of 0.
    pub fn parallel(self) -> Self {
        self.limit(0)
    }

    /// Sets when the group stops early, and what it ends with.
    pub fn policy(mut self, policy: Policy) -> Self {
        self.spec.policy = policy;
        self
    }

    /// Declares a storage whose value starts as the default.
    pub fn storage<T: Default>(self, storage: Storage<T>) -> Self
    where
        M: Owns<T>,
    {
        let make: fn() -> Box<M::Value> = || M::value(T::default());
        self.declare(storage.key, M::builtin(move |_| make()))
    }

    /// Declares a storage whose value `make` returns. It sees the storages declared before.
    pub fn storage_with<T, F>(self, storage: Storage<T>, make: F) -> Self
    where
        F: Fn(&Scope<'_>) -> T,
        M: Shares<F> + Owns<T>,
    {
        self.declare(storage.key, M::code(make, |make, scope| M::value(make(scope))))
    }

    pub(super) fn declare(mut self, key: usize, make: Arc<M::Code<Box<M::Value>>>) -> Self {
        append(&mut self.spec.storages, (key, make));
        self
    }

    /// Adds a handler that runs before any child starts, and whose [`Verdict`] can stop the group.
    /// Several run in order, until one stops it.
    pub fn on_setup<F, R>(mut self, handler: F) -> Self
    where
        F: Fn(&Scope<'_>) -> R,
        R: Into<Verdict>,
        M: Shares<F>,
    {
        append(&mut self.spec.setup, M::code(handler, |handler, scope| handler(scope).into()));
        self
    }

    /// Adds a handler that runs when the group has ended, and whose [`Verdict`] can replace the
    /// result. Several run in order: each is told the real outcome, and the last verdict wins.
    pub fn on_done<F, R>(self, handler: F) -> Self
    where
        F: Fn(&Scope<'_>, Outcome) -> R,
        R: Into<Verdict>,
        M: Shares<F>,
    {
        self.on_done_if(Outcome::ALL, handler)
    }

    /// As [`on_done`](Self::on_done), for the outcomes in `mask` only.
    pub fn on_done_if<F, R>(mut self, mask: &[Outcome], handler: F) -> Self
    where
        F: Fn(&Scope<'_>, Outcome) -> R,
        R: Into<Verdict>,
        M: Shares<F>,
    {
        let handler = M::code(handler, |handler, scope| handler(scope, scope.outcome).into());
        append(&mut self.spec.done, (Mask::new(mask), handler));
        self
    }

    /// Makes the group a loop that runs `passes` times. Of several kinds of loop, the last wins.
    pub fn repeat(self, passes: usize) -> Self {
        self.looping(Flow::Repeat(passes), None)
    }

    /// Makes the group a loop that asks `condition` before each iteration, until it is false. In
    /// the condition, [`Scope::index`] is that of the coming iteration.
    pub fn repeat_while<F>(self, condition: F) -> Self
    where
        F: Fn(&Scope<'_>) -> bool,
        M: Shares<F>,
    {
        self.looping(Flow::While(M::code(condition, |condition, scope| condition(scope))), None)
    }

    /// Makes the group a loop that only its policy or a cancel can end.
    ///
    /// With no [`limit`](Self::limit) it is refused: the tree fails before anything runs.
    pub fn forever(self) -> Self {
        self.looping(Flow::Forever, None)
    }

    /// Makes the group a loop over `elements`, and declares `list` to hold them. Each iteration
    /// reads its own with [`Scope::element`].
    pub fn for_each<T>(self, list: Storage<Vec<T>>, elements: impl IntoIterator<Item = T>) -> Self
    where
        T: Clone,
        M: Shares<Vec<T>> + Owns<Vec<T>>,
    {
        let elements = Vec::from_iter(elements);
        let flow = Flow::Repeat(elements.len());
        self.declare(list.key, M::code(elements, |elements, _| M::value(elements.clone())))
            .looping(flow, Some(list.key))
    }

    /// Makes the group a loop over a list that is filled while the tree runs, and is declared by
    /// this group or one around it. Its length is read before each iteration.
    pub fn for_each_stored<T: 'static>(self, list: Storage<Vec<T>>) -> Self {
        let has_more = M::builtin(move |scope| scope.index() < scope.get(list).len());
        self.looping(Flow::While(has_more), Some(list.key))
    }

    fn looping(mut self, flow: Flow<M>, list: Option<usize>) -> Self {
        self.spec.flow = flow;
        self.spec.list = list;
        self
    }
}

/// A tree inside the tree, whose recipe `build` makes when its turn comes. It counts as one task,
/// sees the storages and loops around it, and may hold further nested trees to any depth.
///
/// ```
/// use tercet::tree::{Group, Recipe, Tree, inline, nested};
///
/// fn countdown(n: u32) -> Recipe {
///     nested(move |_| {
///         let say = inline(move |_| println!("{n}"));
///         Group::new().child(say).children(n.checked_sub(1).map(countdown))
///     })
/// }
/// Tree::new(countdown(3)).run().unwrap();
/// ```
pub fn nested<M, F, I>(build: F) -> Recipe<M>
where
    F: Fn(&Scope<'_>) -> I,
    I: Item<M>,
    M: Shares<F>,
{
    let mut spec = Spec::new();
    spec.flow = Flow::Nested(M::code(build, |build, scope| build(scope).into_recipe()));
    spec.seal(None)
}

impl<M: Mode> Item<M> for Group<M> {
    fn into_recipe(self) -> Recipe<M> {
        self.spec.seal(self.name)
    }
}

impl Item<Local> for Group {
    fn into_recipe(self) -> Recipe<Local> {
        self.spec.seal(self.name).into_local()
    }
}

impl Default for Group {
    fn default() -> Self {
        Self::new()
    }
}

impl<M: Mode> Clone for Group<M> {
    fn clone(&self) -> Self {
        Self { name: self.name.clone(), spec: self.spec.clone() }
    }
}

impl<M: Mode> fmt::Debug for Group<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Group")
            .field("name", &self.name)
            .field("limit", &self.spec.limit)
            .field("policy", &self.spec.policy)
            .field("children", &self.spec.children)
            .finish_non_exhaustive()
    }
}

/// Most of a group's lists hold one item, where `push` alone would make room for four.
fn append<T>(list: &mut Vec<T>, item: T) {
    if list.is_empty() {
        list.reserve_exact(1);
    }
    list.push(item);
}
