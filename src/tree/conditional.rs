//! If, else-if and else.

use std::fmt;
use std::sync::Arc;

use super::recipe::Flow;
use super::{Group, Item, Mode, Recipe, Shared};

/// Runs `body` if `condition` succeeds. A failed condition is not an error, and with no branch
/// taken the item succeeds.
///
/// ```
/// use tercet::tree::{Tree, check, if_then, inline};
///
/// let say = |word| inline(move |_| println!("{word}"));
/// let recipe = if_then(check(|_| cfg!(windows)), say("Windows"))
///     .else_if(check(|_| cfg!(unix)), say("Unix"))
///     .otherwise(say("something else"));
/// Tree::new(recipe).run().unwrap();
/// ```
pub fn if_then<M: Mode>(condition: impl Item<M>, body: impl Item<M>) -> Conditional<M> {
    let mut group = Group::empty();
    group.spec.flow = Flow::Branches;
    Conditional(group).else_if(condition, body)
}

/// The branches that [`if_then`] begins.
#[must_use = "a conditional does nothing until a tree runs it"]
pub struct Conditional<M: Mode = Shared>(Group<M>);

impl<M: Mode> Conditional<M> {
    /// Names the whole conditional, for [`Failure::path`](super::Failure::path).
    pub fn named(self, name: impl Into<Arc<str>>) -> Self {
        Self(self.0.named(name))
    }

    /// Adds a branch that is tried if every condition before it failed.
    pub fn else_if(self, condition: impl Item<M>, body: impl Item<M>) -> Self {
        Self(self.0.child(condition).child(body))
    }

    /// Ends with a branch that runs if every condition failed.
    pub fn otherwise(self, body: impl Item<M>) -> Recipe<M> {
        self.0.child(body).into_recipe()
    }
}

impl<M: Mode> Item<M> for Conditional<M> {
    fn into_recipe(self) -> Recipe<M> {
        self.0.into_recipe()
    }
}

impl<M: Mode> Clone for Conditional<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M: Mode> fmt::Debug for Conditional<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Conditional").field(&self.0.spec.children).finish()
    }
}
