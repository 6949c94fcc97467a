//! The two halves of an asymmetric fence, as loom sees them.
//!
//! Each thread has one atomic. A light fence is an acquire-release update of the thread's own, and
//! a heavy fence one of everybody's. So a light fence orders against a heavy one and nothing else.
//! Were they two ordinary fences, a writer that left out the barrier would pass.

use std::sync::Mutex;

use loom::sync::atomic::AtomicUsize;
use loom::sync::atomic::Ordering::{self, AcqRel, Relaxed};
use loom::thread::{self, ThreadId};

#[cfg(tercet_audit)]
use super::audit::in_effect;
use super::global;

#[derive(Default)]
struct Cores {
    atomics: [AtomicUsize; loom::MAX_THREADS],
    /// Whose each atomic is. loom does not see this lock.
    owners: Mutex<Vec<ThreadId>>,
}

fn cores() -> &'static Cores {
    global!(Cores = Cores::default())
}

#[cfg(not(tercet_audit))]
fn in_effect(_index: usize, written: Ordering) -> Ordering {
    written
}

#[track_caller]
pub(crate) fn light_fence(ordering: Ordering) {
    if in_effect(0, ordering) != Relaxed {
        let (cores, thread) = (cores(), thread::current().id());
        let mut owners = cores.owners.lock().unwrap();
        let index = owners.iter().position(|&owner| owner == thread).unwrap_or_else(|| {
            owners.push(thread);
            owners.len() - 1
        });
        drop(owners);
        cores.atomics[index].fetch_add(0, AcqRel);
    }
}

/// A model has it refused by calling from a thread of the name below.
#[track_caller]
pub(crate) fn heavy_fence(ordering: Ordering, _system_call: fn() -> bool) -> bool {
    if thread::current().name() == Some("tercet-sandbox") {
        return false;
    }
    if in_effect(0, ordering) != Relaxed {
        cores().atomics.iter().for_each(|atomic| _ = atomic.fetch_add(0, AcqRel));
    }
    true
}

pub(crate) fn has_heavy_fence(_ask_system: fn() -> bool) -> bool {
    // Making the atomics has a fence in it, so that must happen before any state is hot.
    cores();
    true
}
