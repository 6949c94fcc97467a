//! A value's way to its graph, and the merging of graphs.

use std::mem;
use std::sync::Arc;

use super::books::{Books, Garbage};
use super::vertex::{Formula, Id, Time};
use crate::common::nesting::Step;
use crate::raw::{Monitor, WaitQueue, Wakers, discard};
use crate::shim::atomic::AtomicU64;
use crate::shim::atomic::Ordering::Relaxed;
use crate::shim::global;

/// Names one vertex. Each method that takes `books` expects those of its own graph.
#[derive(Clone)]
pub(in crate::value) struct Link {
    pub(super) id: Id,
    graph: Arc<Graph>,
}

pub(super) struct Graph {
    /// Two graphs are locked in this order.
    id: Id,
    locked: Monitor<Locked>,
}

pub(super) struct Locked {
    pub(super) books: Books,
    /// Threads that wait for another to claim what they left.
    pub(super) resting: WaitQueue,
    /// Where the books went.
    merged_into: Option<Arc<Graph>>,
    /// How many vertices it has ever had. The lighter of two graphs moves, so a way through
    /// `merged_into` is logarithmic.
    weight: u64,
}

fn next_id() -> Id {
    global!(AtomicU64 = AtomicU64::new(0)).fetch_add(1, Relaxed)
}

impl Graph {
    /// Runs `critical` under the lock of the graph that has the books.
    fn with<R>(
        self: &Arc<Self>,
        wakers: &mut Wakers,
        critical: impl FnOnce(&Arc<Self>, &mut Locked, &mut Wakers) -> R,
    ) -> R {
        let result = self.locked.within(wakers, |locked, wakers| match &locked.merged_into {
            Some(next) => Err((Arc::clone(next), critical)),
            None => Ok(critical(self, locked, wakers)),
        });
        result.unwrap_or_else(|(next, critical)| next.with(wakers, critical))
    }

    /// Fails if either graph has been merged meanwhile.
    fn try_merge(self: &Arc<Self>, other: &Arc<Self>) -> bool {
        let (first, second) = if self.id < other.id { (self, other) } else { (other, self) };
        first.locked.with(|in_first, wakers| {
            second.locked.within(wakers, |in_second, wakers| {
                if in_first.merged_into.is_some() || in_second.merged_into.is_some() {
                    return false;
                }
                let (heir, kept, moved) = if in_first.weight < in_second.weight {
                    (second, in_second, in_first)
                } else {
                    (first, in_first, in_second)
                };
                kept.books.absorb(mem::take(&mut moved.books));
                kept.weight += moved.weight;
                moved.merged_into = Some(Arc::clone(heir));
                moved.resting.wake_all(wakers);
                true
            })
        })
    }
}

impl Link {
    /// Adds a source, in a graph of its own.
    pub(in crate::value) fn source() -> Self {
        let id = next_id();
        let (mut books, resting) = (Books::default(), WaitQueue::new());
        books.add_source(id);
        let locked = Monitor::new(Locked { books, resting, merged_into: None, weight: 1 });
        Self { id, graph: Arc::new(Graph { id, locked }) }
    }

    /// Merges the graphs of `inputs`, and makes a link there for
    /// [`add_derived`](Self::add_derived).
    pub(in crate::value) fn above(inputs: &[Self]) -> Self {
        let (first, others) = inputs.split_first().expect("a vertex with no inputs needs no graph");
        for other in others {
            loop {
                let (ours, theirs) = (first.root(), other.root());
                if Arc::ptr_eq(&ours, &theirs) || ours.try_merge(&theirs) {
                    break;
                }
            }
        }
        let graph = first.with_graph(|graph, locked, _| {
            locked.weight += 1;
            Arc::clone(graph)
        });
        Self { id: next_id(), graph }
    }

    fn with_graph<R>(
        &self,
        critical: impl FnOnce(&Arc<Graph>, &mut Locked, &mut Wakers) -> R,
    ) -> R {
        Wakers::around(None, |wakers| self.graph.with(wakers, critical))
    }

    fn root(&self) -> Arc<Graph> {
        self.with_graph(|graph, _, _| Arc::clone(graph))
    }

    /// Links with the same key are in one graph.
    pub(in crate::value) fn graph_key(&self) -> u64 {
        self.with_graph(|graph, _, _| graph.id)
    }

    pub(super) fn with_locked<R>(&self, critical: impl FnOnce(&mut Locked, &mut Wakers) -> R) -> R {
        self.with_graph(|_, locked, wakers| critical(locked, wakers))
    }

    pub(in crate::value) fn with<R>(&self, critical: impl FnOnce(&mut Books) -> R) -> R {
        self.with_locked(|locked, _| critical(&mut locked.books))
    }

    /// As [`with`](Self::with), under a value's lock.
    pub(in crate::value) fn within<R>(
        &self,
        wakers: &mut Wakers,
        critical: impl FnOnce(&mut Books, &mut Wakers) -> R,
    ) -> R {
        self.graph.with(wakers, |_, locked, wakers| critical(&mut locked.books, wakers))
    }

    /// Adds a value whose inputs were read after the time `read`, or `None` if they never were.
    /// Returns whether the caller must run a round for it.
    pub(in crate::value) fn add_derived(
        &self,
        formula: Box<dyn Formula>,
        inputs: &[Self],
        read: Option<Time>,
    ) -> bool {
        let inputs = inputs.iter().map(|input| input.id);
        self.with(|books| books.add_derived(self.id, formula, inputs, read))
    }

    /// Whether this value's state may disagree with those of idle values.
    pub(in crate::value) fn is_new(&self, books: &Books) -> bool {
        books.is_new(self.id)
    }

    pub(in crate::value) fn has_been_idle(&self, books: &Books, since: Time) -> bool {
        books.has_been_idle(self.id, since)
    }

    /// The time that this value must reach to reflect all writes so far.
    pub(in crate::value) fn due(&self, books: &Books) -> Time {
        books.due(self.id)
    }

    /// Drops this derived value's formula, now or when the round that has it ends.
    pub(in crate::value) fn unfollow(&self) {
        self.collect(|books, garbage| books.unfollow(self.id, garbage));
    }

    /// Takes this value out of the graph, once its last state has gone downstream.
    pub(in crate::value) fn close(&self) {
        self.collect(|books, garbage| books.close(self.id, garbage));
    }

    fn collect(&self, critical: impl FnOnce(&mut Books, &mut Garbage)) {
        let mut garbage = Garbage::new();
        self.with(|books| critical(books, &mut garbage));
        throw_away(garbage);
    }

    /// Ready once a round has claimed `id` since the time `touched`.
    pub(super) async fn touched_again(&self, id: Id, touched: Option<Time>) {
        let is_touched = |locked: &mut Locked, _: &mut Wakers| {
            (locked.books.touched(id) != touched).then_some(())
        };
        self.root().locked.until(|locked| &mut locked.resting, is_touched).await;
    }
}

/// A formula holds its inputs and feeds its outputs, so dropping one can drop a whole chain.
pub(super) fn throw_away(garbage: Garbage) {
    if !garbage.is_empty() {
        Step::Change.nest(move || garbage.into_iter().for_each(discard));
    }
}
