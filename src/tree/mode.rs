//! Whether a recipe may cross threads. The mode chooses the trait objects that hold users' code.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;

use super::leaf::{Leaf, Live};
use super::{Event, Scope};

/// The default [`Mode`]: handlers are `Send + Sync`, and tasks and storages are `Send`. The recipe
/// can be shared between threads, and its tree can move between them.
#[derive(Debug)]
pub enum Shared {}

/// The [`Mode`] of a recipe that stays on one thread. Nothing in it need be `Send`.
///
/// ```compile_fail,E0277
/// use tercet::tree::{Group, Tree};
///
/// let tree = Tree::local(Group::local());
/// std::thread::spawn(move || tree.run());
/// ```
#[derive(Debug)]
pub enum Local {}

/// [`Shared`] or [`Local`].
pub trait Mode: Objects {}

impl Mode for Shared {}
impl Mode for Local {}

/// A recipe of this mode can hold a `T`: under [`Shared`], `T` is `Send + Sync`.
///
/// ```compile_fail,E0277
/// let count = std::rc::Rc::new(0);
/// tercet::tree::Group::new().on_setup(move |_| println!("{count}"));
/// ```
pub trait Shares<T>: Mode {
    #[doc(hidden)]
    fn code<R: 'static>(state: T, call: fn(&T, &Scope<'_>) -> R) -> Arc<Self::Code<R>>;
}

/// A running tree of this mode can hold a `T`: under [`Shared`], `T` is `Send`.
pub trait Owns<T>: Mode {
    #[doc(hidden)]
    fn value(value: T) -> Box<Self::Value>;
    #[doc(hidden)]
    fn hook(state: T, call: fn(&mut T, Notice<'_>), key: Option<usize>) -> Box<Self::Hook>;
}

/// Seals [`Mode`], and names its trait objects.
pub trait Objects: Sized + 'static {
    type Code<R: 'static>: ?Sized + Fn(&Scope<'_>) -> R;
    type Leaf: ?Sized + Leaf<Self::Live>;
    type Live: ?Sized + Live;
    type Value: ?Sized + Stored;
    type Hook: ?Sized + FnMut(Option<usize>, Notice<'_>);

    /// Holds the crate's own code, which suits every mode.
    fn builtin<R: 'static>(
        code: impl Fn(&Scope<'_>) -> R + Send + Sync + 'static,
    ) -> Arc<Self::Code<R>>;

    /// Holds a task that suits every mode.
    fn adopt(leaf: Arc<dyn SharedLeaf>) -> Arc<Self::Leaf>;
}

/// A leaf that can be moved into a [`Local`] recipe.
pub trait SharedLeaf: Leaf<dyn Live + Send> + Leaf<dyn Live> + Send + Sync {}

impl<L: Leaf<dyn Live + Send> + Leaf<dyn Live> + Send + Sync> SharedLeaf for L {}

impl Objects for Shared {
    type Code<R: 'static> = dyn Fn(&Scope<'_>) -> R + Send + Sync;
    type Leaf = dyn SharedLeaf;
    type Live = dyn Live + Send;
    type Value = dyn Stored + Send;
    type Hook = dyn FnMut(Option<usize>, Notice<'_>) + Send;

    fn builtin<R: 'static>(
        code: impl Fn(&Scope<'_>) -> R + Send + Sync + 'static,
    ) -> Arc<Self::Code<R>> {
        Arc::new(code)
    }

    fn adopt(leaf: Arc<dyn SharedLeaf>) -> Arc<Self::Leaf> {
        leaf
    }
}

impl Objects for Local {
    type Code<R: 'static> = dyn Fn(&Scope<'_>) -> R;
    type Leaf = dyn Leaf<dyn Live>;
    type Live = dyn Live;
    type Value = dyn Stored;
    type Hook = dyn FnMut(Option<usize>, Notice<'_>);

    fn builtin<R: 'static>(
        code: impl Fn(&Scope<'_>) -> R + Send + Sync + 'static,
    ) -> Arc<Self::Code<R>> {
        Arc::new(code)
    }

    fn adopt(leaf: Arc<dyn SharedLeaf>) -> Arc<Self::Leaf> {
        leaf
    }
}

/// The two modes differ only in their bounds.
macro_rules! admit {
    ($mode:ty, shares: [$($shares:tt)*], owns: [$($owns:tt)*]) => {
        impl<T: $($shares)*> Shares<T> for $mode {
            fn code<R: 'static>(state: T, call: fn(&T, &Scope<'_>) -> R) -> Arc<Self::Code<R>> {
                Arc::new(move |scope: &Scope<'_>| call(&state, scope))
            }
        }

        impl<T: $($owns)*> Owns<T> for $mode {
            fn value(value: T) -> Box<Self::Value> {
                Box::new(RefCell::new(value))
            }

            fn hook(
                mut state: T,
                call: fn(&mut T, Notice<'_>),
                key: Option<usize>,
            ) -> Box<Self::Hook> {
                Box::new(move |about, notice: Notice<'_>| {
                    if about == key {
                        call(&mut state, notice);
                    }
                })
            }
        }
    };
}

admit!(Shared, shares: [Send + Sync + 'static], owns: [Send + 'static]);
admit!(Local, shares: ['static], owns: ['static]);

/// What a tree tells its owner's hooks. A notice about a storage comes with that storage's key.
#[derive(Debug)]
pub enum Notice<'a> {
    Event(Event),
    Made(&'a mut dyn Any),
    Leaving(&'a mut dyn Any),
}

impl Notice<'_> {
    pub(super) fn reborrow(&mut self) -> Notice<'_> {
        match self {
            Self::Event(event) => Notice::Event(*event),
            Self::Made(value) => Notice::Made(*value),
            Self::Leaving(value) => Notice::Leaving(*value),
        }
    }
}

/// A storage's value, in its `RefCell`.
pub trait Stored {
    fn cell(&self) -> &dyn Any;
    fn contents(&mut self) -> &mut dyn Any;
    fn into_cell(self: Box<Self>) -> Box<dyn Any>;
}

impl<T: 'static> Stored for RefCell<T> {
    fn cell(&self) -> &dyn Any {
        self
    }

    fn contents(&mut self) -> &mut dyn Any {
        self.get_mut()
    }

    fn into_cell(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}
