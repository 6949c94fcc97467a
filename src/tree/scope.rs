//! What a handler sees from its place in the running tree.

use std::any::{Any, type_name};
use std::cell::{Cell, Ref, RefCell, RefMut};
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
// Not the shim's: the counter orders nothing, and keys outlive a loom execution.
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, iter};

use super::{Failure, Outcome};
use crate::Progress;
use crate::common::timer::{Clock, Sleep};

/// A typed key to a value that lives while a group runs.
///
/// The key is `Copy` and holds no value, so any number of handlers and trees can use it. Each entry
/// into the group that [declares](super::Group::storage) it makes a value of its own.
///
/// ```
/// use tercet::tree::{Group, Storage, Tree, inline};
///
/// let sum = Storage::<usize>::new();
/// let add = inline(move |scope| *scope.get_mut(sum) += scope.index());
/// let recipe = Group::new().storage(sum).repeat(5).child(add);
/// assert_eq!(Tree::new(recipe).returning(sum).run().unwrap(), 10);
/// ```
pub struct Storage<T> {
    pub(super) key: usize,
    value: PhantomData<fn(T) -> T>,
}

impl<T> Storage<T> {
    /// A key that differs from every other.
    pub fn new() -> Self {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        Self { key: NEXT.fetch_add(1, Relaxed), value: PhantomData }
    }
}

impl<T> Default for Storage<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Clone for Storage<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Storage<T> {}

impl<T> PartialEq for Storage<T> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<T> Eq for Storage<T> {}

impl<T> Hash for Storage<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key.hash(state);
    }
}

impl<T> fmt::Debug for Storage<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Storage<{}>", type_name::<T>())
    }
}

/// Names a running item. Ids are reused.
pub(super) type Id = usize;

/// A running group that has storages or is a loop, and for a loop's children, their pass.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) group: Id,
    pub(super) pass: Option<usize>,
}

/// The running groups, whatever their mode. No answer takes a walk up the tree.
pub(super) trait Groups {
    /// The value of the nearest declaration of `key`, in `group` or around it.
    fn cell(&self, group: Id, key: usize) -> Option<&dyn Any>;
    /// The nearest pass of a loop around `group`.
    fn outer_pass(&self, group: Id) -> Option<Position>;
    /// The nearest pass of a loop over the list under `key`, at `position` or around it.
    fn pass_over(&self, position: Position, key: usize) -> Option<Position>;
}

/// A handler's view of the running tree: the storages and loops around its item.
///
/// A panic in any of these methods, like every panic in a handler, fails the handler's item.
pub struct Scope<'a> {
    pub(super) groups: &'a dyn Groups,
    pub(super) position: Option<Position>,
    pub(super) clock: &'a Clock,
    pub(super) progress: &'a Progress,
    /// Where a timer that is being started leaves its duration for the tree.
    pub(super) alarm: &'a Cell<Option<Duration>>,
    /// For a done handler.
    pub(super) outcome: Outcome,
    pub(super) failure: Option<&'a Failure>,
}

impl<'a> Scope<'a> {
    /// Borrows the value of the nearest enclosing declaration of `storage`.
    ///
    /// # Panics
    /// If there is none, or if this handler is borrowing it mutably.
    #[track_caller]
    pub fn get<T: 'static>(&self, storage: Storage<T>) -> Ref<'a, T> {
        self.cell(self.position, storage).borrow()
    }

    /// Mutably borrows the value of the nearest enclosing declaration of `storage`.
    ///
    /// # Panics
    /// If there is none, or if this handler is already borrowing it.
    #[track_caller]
    pub fn get_mut<T: 'static>(&self, storage: Storage<T>) -> RefMut<'a, T> {
        self.cell(self.position, storage).borrow_mut()
    }

    /// The index of this item's iteration in the nearest enclosing loop.
    ///
    /// # Panics
    /// If the item is in no loop. A loop's own setup and done handlers are outside it.
    #[track_caller]
    pub fn index(&self) -> usize {
        self.indices().next().expect("`Scope::index` was called outside any loop")
    }

    /// The indices of this item's iterations in all enclosing loops, innermost first.
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        iter::successors(self.position, |position| self.groups.outer_pass(position.group))
            .filter_map(|position| position.pass)
    }

    /// Borrows the element of this item's iteration in the nearest enclosing loop over `list`.
    ///
    /// # Panics
    /// If there is no such loop, or if the list has been cut short of the element.
    #[track_caller]
    pub fn element<T: 'static>(&self, list: Storage<Vec<T>>) -> Ref<'a, T> {
        let found = self.position.and_then(|position| self.groups.pass_over(position, list.key));
        let Some(Position { pass: Some(pass), .. }) = found else {
            panic!("no enclosing group loops over this {list:?}");
        };
        Ref::map(self.cell(found, list).borrow(), |elements| &elements[pass])
    }

    /// In a done handler that is told [`Outcome::Error`], the failure. Its path starts below the
    /// handler's item.
    pub fn failure(&self) -> Option<&'a Failure> {
        self.failure
    }

    /// The tree's progress. Ask it to stop to cancel the whole tree.
    pub fn progress(&self) -> &'a Progress {
        self.progress
    }

    /// A future that is ready after `duration` on the tree's clock, real or virtual.
    pub fn sleep(&self, duration: Duration) -> Sleep {
        self.clock.sleep(duration)
    }

    /// This scope, for a done handler.
    pub(super) fn ended<'b>(&self, outcome: Outcome, failure: Option<&'b Failure>) -> Scope<'b>
    where
        'a: 'b,
    {
        Scope { outcome, failure, ..*self }
    }

    pub(super) fn find<T: 'static>(
        &self,
        from: Option<Position>,
        storage: Storage<T>,
    ) -> Option<&'a RefCell<T>> {
        self.groups.cell(from?.group, storage.key)?.downcast_ref()
    }

    #[track_caller]
    fn cell<T: 'static>(&self, from: Option<Position>, storage: Storage<T>) -> &'a RefCell<T> {
        match self.find(from, storage) {
            Some(cell) => cell,
            None => panic!("no enclosing group declares this {storage:?}"),
        }
    }
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope")
            .field("indices", &self.indices().collect::<Vec<_>>())
            .field("failure", &self.failure)
            .finish_non_exhaustive()
    }
}
