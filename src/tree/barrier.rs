//! Lets one branch of a tree wait for something that happens in another.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::{Group, Owns, Plan, Scope, Shares, Step, Storage, Task, task};
use crate::Error;
use crate::raw::{Monitor, Place, WaitQueue};

/// A key to a gate that opens on its n-th advance. Like a [`Storage`] it is `Copy`, and each entry
/// into the group that [declares](Group::barrier) it makes a new, closed gate.
///
/// ```
/// use std::time::Duration;
/// use tercet::tree::{Barrier, Group, Item, Tree, inline, timer, wait_for_barrier};
///
/// let listening = Barrier::new(1);
/// let server = timer(Duration::from_millis(1))
///     .and(inline(move |scope| scope.barrier(listening).advance()));
/// let client = wait_for_barrier(listening).and(inline(|_| println!("connecting")));
/// let both = Group::new().barrier(listening).parallel().child(server).child(client);
/// Tree::new(both).run().unwrap();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Barrier {
    gate: Storage<BarrierHandle>,
    advances: usize,
}

impl Barrier {
    /// A barrier that opens after this many advances. With 0 it is open from the start.
    pub fn new(advances: usize) -> Self {
        Self { gate: Storage::new(), advances }
    }
}

impl<M: Shares<Barrier> + Owns<BarrierHandle>> Group<M> {
    /// Declares a barrier.
    pub fn barrier(self, barrier: Barrier) -> Self {
        let close = |barrier: &Barrier, _: &Scope<'_>| {
            let gate = Gate { missing: barrier.advances, waiters: WaitQueue::new() };
            M::value(BarrierHandle(Arc::new(Monitor::new(gate))))
        };
        self.declare(barrier.gate.key, M::code(barrier, close))
    }
}

impl Scope<'_> {
    /// The gate of the nearest enclosing declaration of `barrier`.
    ///
    /// # Panics
    /// If there is none.
    #[track_caller]
    pub fn barrier(&self, barrier: Barrier) -> BarrierHandle {
        let gate = self.find(self.position, barrier.gate);
        gate.expect("no enclosing group declares this barrier").borrow().clone()
    }
}

/// The gate of a [`Barrier`] in a running tree. A task can take a clone to any thread.
#[derive(Clone)]
pub struct BarrierHandle(Arc<Monitor<Gate>>);

struct Gate {
    missing: usize,
    waiters: WaitQueue,
}

impl BarrierHandle {
    /// Counts one advance. The one that opens the barrier wakes its waiters in the order in which
    /// they started, and later ones do nothing.
    pub fn advance(&self) {
        self.0.with(|gate, wakers| {
            gate.missing = gate.missing.saturating_sub(1);
            if gate.missing == 0 {
                gate.waiters.wake_all(wakers);
            }
        });
    }
}

impl fmt::Debug for BarrierHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let missing = self.0.with(|gate, _| gate.missing);
        f.debug_struct("BarrierHandle").field("missing", &missing).finish()
    }
}

/// A task that succeeds when `barrier` opens, or at once if it is open.
pub fn wait_for_barrier(barrier: Barrier) -> Step<impl Plan<Task = BarrierWait>> {
    task(move |scope| BarrierWait { gate: scope.barrier(barrier), place: Place::NONE })
}

/// The task of [`wait_for_barrier`].
#[derive(Debug)]
pub struct BarrierWait {
    gate: BarrierHandle,
    place: Place,
}

impl Task for BarrierWait {
    type Output = ();

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.gate.0.poll_until(
            &mut self.place,
            context,
            |gate| &mut gate.waiters,
            |gate, _| (gate.missing == 0).then_some(Ok(())),
        )
    }
}

impl Drop for BarrierWait {
    fn drop(&mut self) {
        self.gate.0.leave(&mut self.place, |gate| &mut gate.waiters);
    }
}
