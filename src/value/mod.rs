//! The shared async value: a value, an error, or work in progress.

mod async_value;
mod builder;
mod changes;
mod completion;
mod derived;
mod handle;
mod listeners;
mod node;
mod reader;
mod run;
mod runnable;
mod shared;
mod snapshot;
mod wait;

pub use async_value::AsyncValue;
pub use builder::Builder;
pub use changes::{Changes, WaitChanged, WaitFor};
pub use completion::Completion;
pub use reader::Reader;
pub use runnable::{InputRunnable, Routine, Runnable, RunnableBuilder};
pub use snapshot::{ReadGuard, Snapshot, State};
pub use wait::Wait;
