//! A derived value's hold on the values that it is computed from.

use super::graph::{Link, Port};
use super::handle::Handle;
use super::node::Run;
use super::{AsyncValue, Snapshot};

/// One input. The value is in a graph while anything has it as an input.
pub(super) struct Input<T, E, P> {
    handle: Handle<T, E, P>,
    /// `None` for a derived value, which is read through its own lock.
    source: Option<Box<Port<T, E, P>>>,
}

impl<T: 'static, E: 'static, P: 'static> Input<T, E, P>
where
    Snapshot<T, E, P>: Send + Sync,
{
    pub(super) fn of(value: &AsyncValue<T, E, P>) -> Self {
        let source = value.shared.cell.write(|publisher, locked, _| {
            let followers = locked.followers();
            followers.dependents += 1;
            let port = followers.port.get_or_insert_with(|| {
                followers.is_written = true;
                Box::new(Port::new(Link::source(), Some(Snapshot::of(publisher.current()))))
            });
            (!value.shared.is_derived()).then(|| port.clone())
        });
        Self { handle: value.handle(), source }
    }
}

impl<T, E, P> Drop for Input<T, E, P> {
    fn drop(&mut self) {
        let (unused, _spent) = self.handle.cell.write(|_, locked, _| {
            // A value that can no longer change has let its followers go already.
            let unused = locked.extras.as_mut().and_then(|extras| {
                let followers = &mut extras.followers;
                followers.dependents -= 1;
                followers.port.take_if(|_| followers.dependents == 0 && self.source.is_some())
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
    pub(super) run: Option<&'a Run<P>>,
    pub(super) error: Option<&'a E>,
}

/// Which state to take from a source that has been written since its last round.
#[derive(Clone, Copy)]
pub(super) enum Take {
    Shown,
    Newest,
}

/// One input, two, or a list.
pub(super) trait Inputs<E: 'static, P: 'static>: Send + 'static {
    type States: Send;

    /// Calls `visit` with each input's link, and with whether it is a source.
    fn visit(&self, visit: &mut impl FnMut(Link, bool));

    /// If all are sources, this takes only their ports' locks.
    fn states(&self, take: Take) -> Self::States;

    fn parts(states: &Self::States) -> impl Iterator<Item = Parts<'_, E, P>>;

    /// Rises with any change.
    fn version(states: &Self::States) -> u64 {
        Self::parts(states).map(|parts| parts.version).sum()
    }
}

impl<T: 'static, E: 'static, P: 'static> Inputs<E, P> for Input<T, E, P>
where
    Self: Send,
    Snapshot<T, E, P>: Send,
{
    type States = Snapshot<T, E, P>;

    fn visit(&self, visit: &mut impl FnMut(Link, bool)) {
        let link = self.handle.cell.write(|_, locked, _| locked.followers().link());
        visit(link.expect("an input that is held can change"), self.source.is_some());
    }

    #[inline]
    fn states(&self, take: Take) -> Self::States {
        let state = match (&self.source, take) {
            (Some(port), Take::Shown) => port.shown(),
            (Some(port), Take::Newest) => port.newest(),
            (None, _) => self.handle.cell.write(|publisher, locked, _| {
                let followers = locked.extras.as_ref().map(|extras| &extras.followers);
                match followers.filter(|followers| followers.is_written) {
                    Some(followers) => followers.port.as_ref()?.shown(),
                    None => Some(Snapshot::of(publisher.current())),
                }
            }),
        };
        state.expect("a value that is written shows a state at its port")
    }

    fn parts(state: &Self::States) -> impl Iterator<Item = Parts<'_, E, P>> {
        let (version, run, error) = (state.version(), state.node.run(), state.error());
        [Parts { version, run, error }].into_iter()
    }
}

impl<E: 'static, P: 'static, A: Inputs<E, P>, B: Inputs<E, P>> Inputs<E, P> for (A, B) {
    type States = (A::States, B::States);

    fn visit(&self, visit: &mut impl FnMut(Link, bool)) {
        self.0.visit(visit);
        self.1.visit(visit);
    }

    fn states(&self, take: Take) -> Self::States {
        (self.0.states(take), self.1.states(take))
    }

    fn parts((first, second): &Self::States) -> impl Iterator<Item = Parts<'_, E, P>> {
        A::parts(first).chain(B::parts(second))
    }
}

impl<E: 'static, P: 'static, I: Inputs<E, P>> Inputs<E, P> for Vec<I> {
    type States = Vec<I::States>;

    fn visit(&self, visit: &mut impl FnMut(Link, bool)) {
        self.iter().for_each(|input| input.visit(visit));
    }

    fn states(&self, take: Take) -> Self::States {
        self.iter().map(|input| input.states(take)).collect()
    }

    fn parts(states: &Self::States) -> impl Iterator<Item = Parts<'_, E, P>> {
        states.iter().flat_map(I::parts)
    }
}
