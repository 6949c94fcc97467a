//! Holding back the news of several writes.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use super::announce::News;
use super::graph::{Books, Link};
use crate::common::guest::Occupant;
use crate::raw::contain;
use crate::shim::local;

/// A value that this thread has written inside a batch.
pub(super) trait Held {
    /// Takes its state out of the batch. Returns its link, if it is in a graph.
    fn release(&mut self) -> Option<Link>;

    /// Leaves that state at its port.
    fn mark(&mut self, books: &mut Books);

    /// Posts that state to its listeners.
    fn post(&mut self, news: &mut News);
}

/// Who opened it, and what it holds.
type Batch = Option<(Occupant, Vec<Box<dyn Held>>)>;

local! {
    /// `None` outside a batch, so it needs no destructor, and works in others' destructors.
    static BATCH: ManuallyDrop<RefCell<Batch>> = ManuallyDrop::new(RefCell::new(None));
}

fn replace(batch: Batch) -> Batch {
    BATCH.try_with(|current| current.replace(batch)).ok().flatten()
}

/// Runs `writes`, and tells derived values and listeners of this thread's writes once, at the end.
///
/// ```
/// use tercet::{AsyncValue, batch};
///
/// let (width, height) = (AsyncValue::new(2), AsyncValue::new(3));
/// let area = width.combine(&height, |width, height| width * height);
/// batch(|| {
///     width.set_value(20);
///     height.set_value(30);
/// });
/// assert_eq!(area.read().value(), Some(&600));
/// assert_eq!(area.read().version(), 1); // It was never 60.
/// ```
///
/// - A batch is not a transaction. Each write shows at once to whoever reads or waits on the value
///   that was written.
/// - A batch inside a batch is part of the outer one.
/// - If `writes` panics, the writes that it made are still announced.
/// - A wait on a derived value, or a stream of its changes, never gives a state from before a write.
///   So beginning one inside a batch first announces the writes so far.
/// - No other wait announces them. So do not wait inside a batch for a job or a tree that needs a
///   derived value or a listener to hear of the batch's writes.
/// - If a run ends and another starts in one batch, followers hear both the outcome and the new run.
pub fn batch<R>(writes: impl FnOnce() -> R) -> R {
    if is_open() {
        return writes();
    }
    let of_a_waiter = replace(Some((Occupant::current(), Vec::new())));
    let result = catch_unwind(AssertUnwindSafe(writes));
    let held = replace(of_a_waiter).map_or_else(Vec::new, |(_, held)| held);
    match result {
        Ok(output) => {
            release(held);
            output
        }
        Err(panic) => {
            contain(|| release(held));
            resume_unwind(panic)
        }
    }
}

pub(super) fn is_open() -> bool {
    let is_ours = |(owner, _): &(Occupant, _)| *owner == Occupant::current();
    BATCH.try_with(|batch| batch.borrow().as_ref().is_some_and(is_ours)).unwrap_or(false)
}

/// Adds a value to this thread's open batch.
pub(super) fn hold(value: Box<dyn Held>) {
    BATCH.with(|batch| batch.borrow_mut().as_mut().expect("a batch is open").1.push(value));
}

/// Announces what this thread's batch holds so far, if it has one.
pub(super) fn flush() {
    if is_open()
        && let Some((owner, held)) = replace(None)
    {
        contain(|| release(held));
        replace(Some((owner, Vec::new())));
    }
}

fn release(mut held: Vec<Box<dyn Held>>) {
    let mut news = News::default();
    let mut sources: Vec<_> = held
        .iter_mut()
        .filter_map(|value| value.release().map(|link| (link.graph_key(), link, value)))
        .collect();
    // One turn at each graph's lock, so that no round sees a part of the batch.
    sources.sort_by_key(|&(graph, ..)| graph);
    for in_one_graph in sources.chunk_by_mut(|first, second| first.0 == second.0) {
        let link = in_one_graph[0].1.clone();
        link.with(|books| in_one_graph.iter_mut().for_each(|(.., value)| value.mark(books)));
        news.links.push(in_one_graph.iter().map(|(_, link, _)| link.clone()).collect());
    }
    // Only now, so that a listener which waits on a derived value finds it marked.
    held.iter_mut().for_each(|value| value.post(&mut news));
    news.announce();
}
