//! The private core: the snapshot cell, the wait queue and the system calls that std lacks. All of
//! the crate's `unsafe` is here.

#![allow(unsafe_code)]

mod barrier;
mod cell;
mod coop;
mod counted;
mod depth;
mod front;
mod hazard;
mod monitor;
mod park;
mod prefetch;
mod process;
mod queue;
mod retired;
mod roll;
mod scope;
#[cfg(any(feature = "fltk", all(test, not(miri))))]
mod stack;
mod unwind;
mod wakers;
#[cfg(feature = "fltk")]
mod widget;

pub use barrier::disable_process_barrier;
pub(crate) use cell::{Publisher, SnapshotCell, Writer};
pub(crate) use coop::{cooperate, unconstrained};
pub(crate) use counted::{Counted, unsize};
pub(crate) use depth::stack_position;
pub(crate) use front::Guard;
pub(crate) use monitor::Monitor;
pub(crate) use park::{Spin, block_on_spinning, block_on_until, deadline_after};
pub(crate) use prefetch::{prefetch, prefetch_whole};
pub(crate) use process::{Breaker, Family};
pub(crate) use queue::{Key, Place, Turn, WaitQueue};
pub(crate) use scope::{Borrowing, Borrows};
pub(crate) use unwind::{catch, contain, discard};
pub(crate) use wakers::Wakers;
#[cfg(feature = "fltk")]
pub(crate) use {stack::running_functions, widget::entry_points, widget::event_senders};
