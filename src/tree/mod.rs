#![doc = include_str!("../../docs/task-tree.md")]

mod barrier;
mod clock;
mod conditional;
mod engine;
mod group;
mod mode;
mod outcome;
mod policy;
mod recipe;
mod run;
mod scope;
mod step;
mod tasks;

pub use barrier::{Barrier, BarrierHandle, BarrierWait, wait_for_barrier};
pub use clock::{Sleep, VirtualClock};
pub use conditional::{Conditional, if_then};
pub use group::{Group, nested};
pub use mode::{Local, Mode, Owns, Shared, Shares};
pub use outcome::{Failure, Outcome, Verdict};
pub use policy::Policy;
pub use recipe::{Item, Recipe};
pub use run::{Event, Run, Tree};
pub use scope::{Scope, Storage};
pub use step::{Plan, Step, Task, task};
pub use tasks::*;
