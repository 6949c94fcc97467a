//! The immutable description of a tree.

use std::any::Any;
use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::Arc;
use std::{fmt, mem};

use super::leaf::Alarm;
use super::mode::{Objects, Stored};
use super::outcome::Mask;
use super::{Failure, Local, Mode, Policy, Shared, Verdict};
use crate::common::timer::RetryDelays;
use crate::raw;
use crate::shim::local;

/// A finished description of work. It is cheap to clone, and any number of trees can run it, one
/// after another or at once.
#[must_use = "a recipe does nothing until a tree runs it"]
pub struct Recipe<M: Mode = Shared> {
    pub(super) name: Option<Arc<str>>,
    pub(super) tasks: u64,
    pub(super) kind: Kind<M>,
}

pub(super) enum Kind<M: Mode> {
    Task(Arc<M::Leaf>),
    Group(Arc<Spec<M>>),
}

pub(super) type Code<M, R> = Arc<<M as Objects>::Code<R>>;
/// A storage's key, and what makes its value.
type Declaration<M> = (usize, Code<M, Box<<M as Objects>::Value>>);

/// Everything about a group but its name.
pub(super) struct Spec<M: Mode> {
    pub(super) children: Vec<Recipe<M>>,
    pub(super) flow: Flow<M>,
    /// The key of the list that a loop goes over.
    pub(super) list: Option<usize>,
    pub(super) limit: usize,
    pub(super) policy: Policy,
    pub(super) storages: Vec<Declaration<M>>,
    pub(super) setup: Vec<Code<M, Verdict>>,
    pub(super) done: Vec<(Mask, Code<M, Verdict>)>,
    /// Whether this group, or one inside it, cannot be run.
    pub(super) holds_refusal: bool,
}

/// The order in which a group offers its children.
pub(super) enum Flow<M: Mode> {
    Once,
    /// Conditions and bodies alternate. A last child with no partner is the `else`.
    Branches,
    /// The first child is the trigger that cancels the second.
    Guarded,
    /// The only child is built on entry.
    Nested(Code<M, Recipe<M>>),
    /// The only child runs again after each failure, up to this many times, with a pause before each.
    Retry(u32, RetryDelays),
    Repeat(usize),
    While(Code<M, bool>),
    Forever,
}

impl<M: Mode> Recipe<M> {
    /// Names this item, for [`Failure::path`].
    pub fn named(self, name: impl Into<Arc<str>>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// The number of tasks, which is the maximum of a tree's progress.
    pub fn task_count(&self) -> u64 {
        self.tasks
    }

    /// A timer that adds nothing to the progress.
    pub(super) fn alarm(alarm: Alarm) -> Self {
        Self { name: None, tasks: 0, kind: Kind::Task(M::adopt(Arc::new(alarm))) }
    }

    fn spec(&self) -> Option<&Arc<Spec<M>>> {
        match &self.kind {
            Kind::Task(_) => None,
            Kind::Group(spec) => Some(spec),
        }
    }

    /// Fails with the path of the first group that cannot be run.
    pub(super) fn validate(&self) -> Result<(), Failure> {
        let is_at_fault = |item: &&Self| item.spec().is_some_and(|spec| spec.holds_refusal);
        let path: Vec<_> = std::iter::successors(Some(self).filter(is_at_fault), |item| {
            item.spec().filter(|spec| !spec.is_refused())?.children.iter().find(is_at_fault)
        })
        .collect();
        if path.is_empty() {
            return Ok(());
        }
        let failure = Failure::new("a forever loop needs a limit, or it starts passes without end");
        Err(path.iter().rev().fold(failure, |failure, item| failure.within(item.name.clone())))
    }

    /// The keys that its groups declare, or `None` if a nested tree might declare any.
    pub(super) fn declared_keys(&self) -> Option<HashSet<usize>> {
        let (mut keys, mut seen) = (HashSet::new(), HashSet::new());
        let mut pending = Vec::from_iter(self.spec());
        while let Some(spec) = pending.pop() {
            if matches!(spec.flow, Flow::Nested(_)) {
                return None;
            }
            keys.extend(spec.storages.iter().map(|(key, _)| *key));
            let inner = spec.children.iter().filter_map(Self::spec);
            pending.extend(inner.filter(|spec| seen.insert(Arc::as_ptr(spec))));
        }
        Some(keys)
    }
}

impl Recipe {
    /// This recipe as an item of a [`Local`] one. A [`Group`](super::Group) or a step needs no such call.
    #[expect(clippy::arc_with_non_send_sync, reason = "both modes use one kind of pointer")]
    pub fn into_local(self) -> Recipe<Local> {
        // Children before their parent, without recursion: the copies wait in `built`.
        let mut built = Vec::new();
        let mut pending = vec![(&self, false)];
        while let Some((item, children_are_built)) = pending.pop() {
            let kind = match &item.kind {
                Kind::Task(leaf) => Kind::Task(Local::adopt(Arc::clone(leaf))),
                Kind::Group(spec) if children_are_built => {
                    let children = built.split_off(built.len() - spec.children.len());
                    Kind::Group(Arc::new(spec.to_local(children)))
                }
                Kind::Group(spec) => {
                    pending.push((item, true));
                    pending.extend(spec.children.iter().rev().map(|child| (child, false)));
                    continue;
                }
            };
            built.push(Recipe { name: item.name.clone(), tasks: item.tasks, kind });
        }
        built.pop().expect("the root is built last")
    }
}

impl Spec<Shared> {
    fn to_local(&self, children: Vec<Recipe<Local>>) -> Spec<Local> {
        let flow = match &self.flow {
            Flow::Once => Flow::Once,
            Flow::Branches => Flow::Branches,
            Flow::Guarded => Flow::Guarded,
            Flow::Nested(build) => {
                let build = Arc::clone(build);
                Flow::Nested(Local::builtin(move |scope| build(scope).into_local()))
            }
            Flow::Retry(retries, delays) => Flow::Retry(*retries, *delays),
            Flow::Repeat(passes) => Flow::Repeat(*passes),
            Flow::While(condition) => Flow::While(Arc::clone(condition) as Code<Local, bool>),
            Flow::Forever => Flow::Forever,
        };
        let declare = |(key, make): Declaration<Shared>| {
            (key, Local::builtin(move |scope| make(scope) as Box<dyn Stored>))
        };
        let handler = |handler: &Code<Shared, Verdict>| Arc::clone(handler) as Code<Local, Verdict>;
        Spec {
            children,
            flow,
            list: self.list,
            limit: self.limit,
            policy: self.policy,
            storages: self.storages.iter().cloned().map(declare).collect(),
            setup: self.setup.iter().map(handler).collect(),
            done: self.done.iter().map(|(mask, done)| (*mask, handler(done))).collect(),
            holds_refusal: self.holds_refusal,
        }
    }
}

impl<M: Mode> Spec<M> {
    pub(super) fn new() -> Self {
        Self {
            children: Vec::new(),
            flow: Flow::Once,
            list: None,
            limit: 1,
            policy: Policy::default(),
            storages: Vec::new(),
            setup: Vec::new(),
            done: Vec::new(),
            holds_refusal: false,
        }
    }

    pub(super) fn is_loop(&self) -> bool {
        matches!(self.flow, Flow::Repeat(_) | Flow::While(_) | Flow::Forever)
    }

    fn is_refused(&self) -> bool {
        matches!(self.flow, Flow::Forever) && self.limit == 0
    }

    /// Of two declarations of one key, the later stands.
    fn forget_replaced_storages(&mut self) {
        if self.storages.len() > 1 {
            let mut seen = HashSet::new();
            self.storages.reverse();
            self.storages.retain(|(key, _)| seen.insert(*key));
            self.storages.reverse();
        }
    }

    pub(super) fn seal(mut self, name: Option<Arc<str>>) -> Recipe<M> {
        self.forget_replaced_storages();
        let body = self.children.iter().fold(0, |sum, child| child.tasks.saturating_add(sum));
        let tasks = match self.flow {
            Flow::Nested(_) => 1,
            Flow::Repeat(passes) => body.saturating_mul(passes as u64),
            _ => body,
        };
        self.holds_refusal = self.is_refused()
            || self.children.iter().filter_map(Recipe::spec).any(|spec| spec.holds_refusal);
        Recipe { name, tasks, kind: Kind::Group(Arc::new(self)) }
    }
}

local! {
    /// While a group is being dropped on this thread, the contents of the groups inside it.
    static BACKLOG: RefCell<Option<Vec<Box<dyn Any>>>> = RefCell::new(None);
}

/// Only the outermost group drops anything, so depth costs no stack. A plain work list would miss
/// the recipes that the closure of a nested tree has captured.
impl<M: Mode> Drop for Spec<M> {
    fn drop(&mut self) {
        let handlers = (mem::take(&mut self.setup), mem::take(&mut self.done));
        let flow = mem::replace(&mut self.flow, Flow::Once);
        let contents =
            (mem::take(&mut self.children), mem::take(&mut self.storages), handlers, flow);
        let is_outermost = BACKLOG.try_with(|backlog| {
            let mut backlog = backlog.borrow_mut();
            let is_outermost = backlog.is_none();
            backlog.get_or_insert_default().push(Box::new(contents));
            is_outermost
        });
        if is_outermost.unwrap_or(false) {
            while let Some(contents) = BACKLOG.with(|backlog| backlog.borrow_mut().as_mut()?.pop())
            {
                raw::discard(contents);
            }
            BACKLOG.with(RefCell::take);
        }
    }
}

impl<M: Mode> Clone for Spec<M> {
    fn clone(&self) -> Self {
        let flow = match &self.flow {
            Flow::Once => Flow::Once,
            Flow::Branches => Flow::Branches,
            Flow::Guarded => Flow::Guarded,
            Flow::Nested(build) => Flow::Nested(Arc::clone(build)),
            Flow::Retry(retries, delays) => Flow::Retry(*retries, *delays),
            Flow::Repeat(passes) => Flow::Repeat(*passes),
            Flow::While(condition) => Flow::While(Arc::clone(condition)),
            Flow::Forever => Flow::Forever,
        };
        Self {
            children: self.children.clone(),
            flow,
            storages: self.storages.clone(),
            setup: self.setup.clone(),
            done: self.done.clone(),
            ..*self
        }
    }
}

impl<M: Mode> Clone for Recipe<M> {
    fn clone(&self) -> Self {
        let kind = match &self.kind {
            Kind::Task(leaf) => Kind::Task(Arc::clone(leaf)),
            Kind::Group(spec) => Kind::Group(Arc::clone(spec)),
        };
        Self { name: self.name.clone(), tasks: self.tasks, kind }
    }
}

impl<M: Mode> fmt::Debug for Recipe<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recipe")
            .field("name", &self.name)
            .field("task_count", &self.tasks)
            .finish_non_exhaustive()
    }
}
