//! How a derived value is computed from its inputs, and how it enters their graph.

use std::ptr;

use super::AsyncValue;
use super::announce::News;
use super::first_states::{FirstStates, first_states};
use super::graph::{Formula, Link, Port, Refresh};
use super::handle::Feeder;
use super::inputs::{Inputs, Take};
use super::node::Body;
use super::settings::Settings;
use super::shared::{Extras, Shared};
use crate::Fault;
use crate::raw::{contain, prefetch_whole};
use crate::shim::atomic::Ordering::Relaxed;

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
    value: Feeder<U, E, P>,
    /// The address of the value's extras, to prefetch.
    extras: usize,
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
        let states = self.inputs.states(Take::Shown);
        let mut body = None;
        if std::mem::replace(&mut self.seen, I::version(&states)) != self.seen {
            let compute = || (self.compute)(&states, Some(&self.value));
            // `E::from` should not panic, but the rest of the round must not depend on that.
            contain(|| body = next_state::<I, U, E, P>(&states, compute));
        }
        self.value.publish_computed(body, refresh);
    }

    fn prefetch(&self) {
        prefetch_whole::<Shared<U, E, P>>(ptr::from_ref(&*self.value).addr());
        prefetch_whole::<Extras<U, E, P>>(self.extras);
    }
}

/// Makes a value that is `compute` of `inputs` while those are all values.
///
/// `compute` also gets the value itself, except for the first state. It returns `None` to keep the
/// state as it is.
pub(super) fn derive<I, F, U, E, P>(inputs: I, mut compute: F) -> AsyncValue<U, E, P>
where
    I: Inputs<E, P>,
    F: FnMut(&I::States, Option<&Shared<U, E, P>>) -> Option<Result<U, E>> + Send + 'static,
    U: Send + Sync + 'static,
    E: Clone + From<Fault> + Send + Sync + 'static,
    P: Send + Sync + 'static,
{
    let mut first_state = |states: I::States| {
        let state = next_state::<I, U, E, P>(&states, || compute(&states, None));
        state.expect("a first state is never skipped")
    };
    let (mut links, mut are_all_sources) = (Vec::new(), true);
    inputs.visit(&mut |link, is_source| {
        links.push(link);
        are_all_sources &= is_source;
    });
    if links.is_empty() {
        return AsyncValue::from_parts(first_state(inputs.states(Take::Shown)), None);
    }
    let link = Link::above(&links);
    let FirstStates { inputs, states, read } = first_states(inputs, &links, are_all_sources);
    let seen = I::version(&states);
    let settings = Settings { is_derived: true, ..Settings::default() };
    let derived = AsyncValue::from_parts(first_state(states), Some(Box::new(settings)));

    let extras = derived.shared.cell.write(|_, locked, _| {
        locked.followers().port = Some(Box::new(Port::new(link.clone(), None)));
        locked.feeders += 1;
        ptr::from_ref(locked.extras()).addr()
    });
    let formula =
        Derivation { inputs, compute, seen, extras, value: Feeder::counted(&derived.shared) };
    if link.add_derived(Box::new(formula), &links, Some(read)) {
        News::of_link(link).announce();
    }
    derived
}
