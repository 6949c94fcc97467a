//! The items that are running. They live in one arena and link by index, so nothing recurses.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use super::bindings::Bindings;
use super::endings::TaskWaker;
use crate::tree::Mode;
use crate::tree::mode::Stored;
use crate::tree::outcome::Ending;
use crate::tree::policy::Tally;
use crate::tree::recipe::Spec;
use crate::tree::scope::{Groups, Id, Position};

/// An item's place in the tree.
pub(super) struct Seat {
    pub(super) parent: Option<Id>,
    /// The nearest storages or loop around the item.
    pub(super) position: Option<Position>,
    pub(super) name: Option<Arc<str>>,
    /// The progress that is due when the item ends. A group hands it on to its children.
    pub(super) share: u64,
    /// Whether its ending cancels its sibling.
    pub(super) is_trigger: bool,
}

pub(super) struct Frame<M: Mode> {
    pub(super) seat: Seat,
    pub(super) body: Body<M>,
    /// Running siblings, in start order.
    previous: Option<Id>,
    next: Option<Id>,
}

pub(super) enum Body<M: Mode> {
    Task(TaskFrame<M>),
    Group(Box<GroupFrame<M>>),
}

pub(super) struct TaskFrame<M: Mode> {
    /// Taken out while it is polled.
    pub(super) live: Option<Box<M::Live>>,
    pub(super) waker: Arc<TaskWaker>,
    /// A timer's deadline.
    pub(super) alarm: Option<Duration>,
}

pub(super) struct GroupFrame<M: Mode> {
    pub(super) spec: Arc<Spec<M>>,
    pub(super) values: Vec<(usize, Box<M::Value>)>,
    surroundings: Surroundings,
    /// The child that starts next, and its pass.
    pub(super) next: usize,
    pub(super) pass: usize,
    /// Whether it has no more children to start.
    pub(super) is_exhausted: bool,
    /// Whether its parent is waiting for it to go idle, so as to start its siblings.
    pub(super) is_starting: bool,
    pub(super) tally: Tally,
    /// Set when it stops early.
    pub(super) decision: Option<Ending>,
    pub(super) running: usize,
    pub(super) first: Option<Id>,
    last: Option<Id>,
}

/// What handlers can reach from a group that has storages or is a loop.
#[derive(Clone, Default)]
struct Surroundings {
    /// By key, the group that holds the value, and its index there.
    storages: Bindings<(Id, usize)>,
    /// By the key of a list, the nearest pass over it outside the group.
    lists: Bindings<Position>,
    /// The nearest pass of any loop outside the group.
    pass: Option<Position>,
}

impl<M: Mode> GroupFrame<M> {
    fn new(spec: Arc<Spec<M>>, surroundings: Surroundings) -> Box<Self> {
        Box::new(Self {
            surroundings,
            values: Vec::with_capacity(spec.storages.len()),
            spec,
            next: 0,
            pass: 0,
            is_exhausted: false,
            is_starting: true,
            tally: Tally::default(),
            decision: None,
            running: 0,
            first: None,
            last: None,
        })
    }
}

pub(super) struct Frames<M: Mode> {
    slots: Vec<Option<Frame<M>>>,
    free: Vec<Id>,
}

impl<M: Mode> Frames<M> {
    /// The root is the first to be inserted, and the last to be removed.
    pub(super) const ROOT: Id = 0;

    pub(super) fn new() -> Self {
        Self { slots: Vec::new(), free: Vec::new() }
    }

    /// The id that the next insertion will get.
    pub(super) fn vacancy(&self) -> Id {
        self.free.last().copied().unwrap_or(self.slots.len())
    }

    /// Adds an item as its parent's last running child.
    pub(super) fn insert(&mut self, seat: Seat, body: Body<M>) -> Id {
        let id = self.vacancy();
        let mut previous = None;
        if let Some(parent) = seat.parent {
            let parent = self.group_mut(parent);
            parent.running += 1;
            parent.first.get_or_insert(id);
            previous = parent.last.replace(id);
        }
        if let Some(previous) = previous {
            self.frame_mut(previous).next = Some(id);
        }
        if self.free.pop().is_none() {
            self.slots.push(None);
        }
        self.slots[id] = Some(Frame { seat, body, previous, next: None });
        id
    }

    /// As [`insert`](Self::insert), for a group that has yet to make its storages.
    pub(super) fn insert_group(&mut self, seat: Seat, spec: Arc<Spec<M>>) -> Id {
        let outside = seat.position.filter(|_| spec.is_loop() || !spec.storages.is_empty());
        let surroundings = outside.map_or_else(Surroundings::default, |at| self.seen_from(at));
        self.insert(seat, Body::Group(GroupFrame::new(spec, surroundings)))
    }

    fn seen_from(&self, position: Position) -> Surroundings {
        let group = self.group(position.group);
        let mut surroundings = group.surroundings.clone();
        if position.pass.is_some() {
            surroundings.pass = Some(position);
            if let Some(list) = group.spec.list {
                surroundings.lists.insert(list, position);
            }
        }
        surroundings
    }

    pub(super) fn add_value(&mut self, id: Id, key: usize, value: Box<M::Value>) {
        let group = self.group_mut(id);
        group.surroundings.storages.insert(key, (id, group.values.len()));
        group.values.push((key, value));
    }

    pub(super) fn remove(&mut self, id: Id) -> (Seat, Body<M>) {
        let Frame { seat, body, previous, next } = self.slots[id].take().expect("it is running");
        self.free.push(id);
        if let Some(parent) = seat.parent {
            self.group_mut(parent).running -= 1;
            match previous {
                Some(previous) => self.frame_mut(previous).next = next,
                None => self.group_mut(parent).first = next,
            }
            match next {
                Some(next) => self.frame_mut(next).previous = previous,
                None => self.group_mut(parent).last = previous,
            }
        }
        (seat, body)
    }

    pub(super) fn get(&self, id: Id) -> Option<&Frame<M>> {
        self.slots.get(id)?.as_ref()
    }

    pub(super) fn frame(&self, id: Id) -> &Frame<M> {
        self.get(id).expect("it is running")
    }

    pub(super) fn frame_mut(&mut self, id: Id) -> &mut Frame<M> {
        self.slots[id].as_mut().expect("it is running")
    }

    pub(super) fn task_mut(&mut self, id: Id) -> Option<&mut TaskFrame<M>> {
        match &mut self.slots[id].as_mut()?.body {
            Body::Task(task) => Some(task),
            Body::Group(_) => None,
        }
    }

    pub(super) fn group(&self, id: Id) -> &GroupFrame<M> {
        match &self.frame(id).body {
            Body::Group(group) => group,
            Body::Task(_) => unreachable!("a task has no children"),
        }
    }

    pub(super) fn group_mut(&mut self, id: Id) -> &mut GroupFrame<M> {
        match &mut self.frame_mut(id).body {
            Body::Group(group) => group,
            Body::Task(_) => unreachable!("a task has no children"),
        }
    }

    /// The position of a group's own handlers.
    pub(super) fn position_of(&self, id: Id) -> Option<Position> {
        if self.group(id).values.is_empty() {
            self.frame(id).seat.position
        } else {
            Some(Position { group: id, pass: None })
        }
    }

    /// The position of the child that a group starts next.
    pub(super) fn position_in(&self, id: Id) -> Option<Position> {
        let group = self.group(id);
        if group.spec.is_loop() {
            Some(Position { group: id, pass: Some(group.pass) })
        } else {
            self.position_of(id)
        }
    }
}

impl<M: Mode> Groups for Frames<M> {
    fn cell(&self, group: Id, key: usize) -> Option<&dyn Any> {
        let (holder, index) = self.group(group).surroundings.storages.get(key)?;
        Some(self.group(holder).values[index].1.cell())
    }

    fn outer_pass(&self, group: Id) -> Option<Position> {
        self.group(group).surroundings.pass
    }

    fn pass_over(&self, position: Position, key: usize) -> Option<Position> {
        let group = self.group(position.group);
        let is_own = position.pass.is_some() && group.spec.list == Some(key);
        if is_own { Some(position) } else { group.surroundings.lists.get(key) }
    }
}
