#![doc = include_str!("../../docs/task-tree.md")]

mod barrier;
mod conditional;
mod engine;
mod event;
mod group;
mod item;
mod leaf;
mod mode;
mod outcome;
mod policy;
mod recipe;
mod run;
mod scope;
mod step;
mod tasks;

pub use crate::common::timer::{Sleep, VirtualClock};
pub use barrier::{Barrier, BarrierHandle, BarrierWait, wait_for_barrier};
pub use conditional::{Conditional, if_then};
pub use event::Event;
pub use group::{Group, nested};
pub use item::Item;
pub use mode::{Local, Mode, Owns, Shared, Shares};
pub use outcome::{Failure, Outcome, Verdict};
pub use policy::Policy;
pub use recipe::Recipe;
pub use run::{Run, Tree};
pub use scope::{Scope, Storage};
pub use step::{Plan, Step, Task, task};
pub use tasks::*;
