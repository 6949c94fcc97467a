//! How a derived value is computed from its inputs, and how it enters their graph.

use std::sync::Arc;

use super::announce::News;
use super::graph::{Books, Claim, Formula, Link, Pins, Port, Refresh, foreign_claim};
use super::handle::{Feeder, Handle};
use super::node::{Body, Run};
use super::settings::Settings;
use super::shared::Shared;
use super::{AsyncValue, Snapshot};
use crate::Fault;
use crate::raw::contain;
use crate::shim::atomic::Ordering::Relaxed;

/// A derived value's hold on one source. The source is in a graph while it has any.
pub(super) struct Input<T, E, P> {
    port: Arc<Port<T, E, P>>,
    handle: Handle<T, E, P>,
}

impl<T: 'static, E: 'static, P: 'static> Input<T, E, P>
where
    Port<T, E, P>: Send + Sync,
{
    pub(super) fn of(source: &AsyncValue<T, E, P>) -> Self {
        let port = source.shared.cell.write(|publisher, locked, _| {
            let followers = locked.followers();
            followers.dependents += 1;
            Arc::clone(followers.port.get_or_insert_with(|| {
                let port = Arc::new(Port::new(Link::new(), Snapshot::of(publisher.current())));
                port.link.add_source(Arc::clone(&port) as _);
                port
            }))
        });
        Self { port, handle: source.handle() }
    }
}

impl<T, E, P> Drop for Input<T, E, P> {
    fn drop(&mut self) {
        let (unused, _spent) = self.handle.cell.write(|_, locked, _| {
            // A value that can no longer change has let its followers go already.
            let unused = locked.extras.as_mut().and_then(|extras| {
                let followers = &mut extras.followers;
                followers.dependents -= 1;
                followers.port.take_if(|_| followers.dependents == 0 && !self.handle.is_derived())
            });
            (unused, locked.take_spent_extras())
        });
        if let Some(port) = unused {
            port.link.close();
        }
    }
}

/// What a derived state takes from an input's, whatever its value's type.
pub(super) struct Parts<'a, E, P> {
    version: u64,
    run: Option<&'a Run<P>>,
    error: Option<&'a E>,
}

/// One input, two, or a list.
pub(super) trait Inputs<E: 'static, P: 'static>: Send + 'static {
    type States;

    fn links(&self) -> Vec<Link>;

    /// What the ports show, or showed before the rounds that `before` names.
    fn states(&self, before: &impl Fn(&Link) -> Option<Claim>) -> Self::States;

    fn parts(states: &Self::States) -> impl Iterator<Item = Parts<'_, E, P>>;

    /// Rises with any change.
    fn version(states: &Self::States) -> u64 {
        Self::parts(states).map(|parts| parts.version).sum()
    }
}

impl<T: 'static, E: 'static, P: 'static> Inputs<E, P> for Input<T, E, P>
where
    Self: Send,
{
    type States = Snapshot<T, E, P>;

    fn links(&self) -> Vec<Link> {
        vec![self.port.link.clone()]
    }

    fn states(&self, before: &impl Fn(&Link) -> Option<Claim>) -> Self::States {
        self.port.state(before(&self.port.link))
    }

    fn parts(state: &Self::States) -> impl Iterator<Item = Parts<'_, E, P>> {
        [Parts { version: state.version(), run: state.node.run(), error: state.error() }]
            .into_iter()
    }
}

impl<E: 'static, P: 'static, A: Inputs<E, P>, B: Inputs<E, P>> Inputs<E, P> for (A, B) {
    type States = (A::States, B::States);

    fn links(&self) -> Vec<Link> {
        [self.0.links(), self.1.links()].concat()
    }

    fn states(&self, before: &impl Fn(&Link) -> Option<Claim>) -> Self::States {
        (self.0.states(before), self.1.states(before))
    }

    fn parts((first, second): &Self::States) -> impl Iterator<Item = Parts<'_, E, P>> {
        A::parts(first).chain(B::parts(second))
    }
}

impl<E: 'static, P: 'static, I: Inputs<E, P>> Inputs<E, P> for Vec<I> {
    type States = Vec<I::States>;

    fn links(&self) -> Vec<Link> {
        self.iter().flat_map(I::links).collect()
    }

    fn states(&self, before: &impl Fn(&Link) -> Option<Claim>) -> Self::States {
        self.iter().map(|input| input.states(before)).collect()
    }

    fn parts(states: &Self::States) -> impl Iterator<Item = Parts<'_, E, P>> {
        states.iter().flat_map(I::parts)
    }
}

/// The derived state: the first run, else the first error, else what `compute` gives, if anything.
fn next_state<I: Inputs<E, P>, U, E: Clone + From<Fault> + 'static, P: 'static>(
    states: &I::States,
    compute: impl FnOnce() -> Option<Result<U, E>>,
) -> Option<Body<U, E, P>> {
    if let Some(run) = I::parts(states).find_map(|parts| parts.run) {
        return Some(Body::InProgress(run.clone(), None));
    }
    let outcome = Fault::catch(|| match I::parts(states).find_map(|parts| parts.error) {
        Some(error) => Some(Err(error.clone())),
        None => compute(),
    });
    outcome.unwrap_or_else(|fault| Some(Err(fault.into()))).map(Body::settled)
}

struct Derivation<I, F, U, E, P> {
    inputs: I,
    compute: F,
    /// The inputs' version at the last computation.
    seen: u64,
    port: Arc<Port<U, E, P>>,
    value: Feeder<U, E, P>,
}

impl<I, F, U, E, P> Formula for Derivation<I, F, U, E, P>
where
    I: Inputs<E, P>,
    F: FnMut(&I::States, Option<&Shared<U, E, P>>) -> Option<Result<U, E>> + Send,
    U: Send + Sync,
    E: Clone + From<Fault> + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    fn refresh(&mut self, refresh: Refresh<'_>) {
        // Its last handle may have gone since the round began.
        if self.value.handles.load(Relaxed) == 0 {
            return;
        }
        let states = self.inputs.states(&|_| None);
        let mut body = None;
        if std::mem::replace(&mut self.seen, I::version(&states)) != self.seen {
            let compute = || (self.compute)(&states, Some(&self.value));
            // `E::from` should not panic, but the rest of the round must not depend on that.
            contain(|| body = next_state::<I, U, E, P>(&states, compute));
        }
        let claim = refresh.claim;
        if let Some(state) = self.value.publish_computed(body, refresh) {
            self.port.show(state, claim);
        }
    }
}

/// Makes a value that is `compute` of `inputs` while those are all values.
///
/// `compute` also gets the value itself, except for the first state. It returns `None` to keep the
/// state as it is.
pub(super) fn derive<I, F, U, E, P>(mut inputs: I, mut compute: F) -> AsyncValue<U, E, P>
where
    I: Inputs<E, P>,
    F: FnMut(&I::States, Option<&Shared<U, E, P>>) -> Option<Result<U, E>> + Send + 'static,
    U: Send + Sync + 'static,
    E: Clone + From<Fault> + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    let first_state = |states: &I::States, compute: &mut F| {
        let state = next_state::<I, U, E, P>(states, || compute(states, None));
        state.expect("a first state is never skipped")
    };
    let links = inputs.links();
    if links.is_empty() {
        return AsyncValue::from_parts(first_state(&inputs.states(&|_| None), &mut compute), None);
    }
    let link = Link::above(&links);
    let consistent_states =
        |inputs: &I, books: &Books| inputs.states(&|input| foreign_claim(input, books));

    // A round that ends while the first state is being computed leaves that state behind. The next
    // try then keeps new rounds away, so that steady writes cannot starve it.
    let mut pinned = Pinned(None);
    let mut states = link.with(|books| consistent_states(&inputs, books));
    loop {
        let settings = Settings { is_derived: true, ..Settings::default() };
        let derived =
            AsyncValue::from_parts(first_state(&states, &mut compute), Some(settings.into()));
        let port = Arc::new(Port::new(link.clone(), derived.snapshot()));
        let seen = I::version(&states);
        let attempt = derived.shared.cell.write(|_, locked, wakers| {
            link.within(wakers, |books, _| {
                let newest = consistent_states(&inputs, books);
                if I::version(&newest) != seen {
                    pinned.0.get_or_insert_with(|| Pins::new(&links, books));
                    return (newest, Some((inputs, compute)));
                }
                locked.followers().port = Some(Arc::clone(&port));
                locked.feeders += 1;
                let value = Feeder::counted(&derived.shared);
                let formula = Derivation { inputs, compute, seen, port: Arc::clone(&port), value };
                link.add_derived(books, Arc::clone(&port) as _, Box::new(formula), &links);
                (newest, None)
            })
        });
        let (newest, Some(unused)) = attempt else { return derived };
        (states, (inputs, compute)) = (newest, unused);
    }
}

/// Runs the rounds that its pins held up.
struct Pinned<'a>(Option<Pins<'a>>);

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        if let Some(pins) = self.0.take() {
            News { links: pins.release(), ..News::default() }.announce();
        }
    }
}
