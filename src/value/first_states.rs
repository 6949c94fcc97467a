//! Finds consistent states of its inputs for a new derived value, while other threads write.

use std::marker::PhantomData;
use std::sync::Arc;

use super::announce::News;
use super::graph::{Formula, Link, Refresh, Time, is_in_round};
use super::inputs::{Inputs, Take};
use crate::common::lending;
use crate::raw::{Monitor, WaitQueue};

pub(super) struct FirstStates<I, S> {
    pub(super) inputs: I,
    pub(super) states: S,
    /// They were read after this time.
    pub(super) read: Time,
}

/// `links` are those of `inputs`, and are in one graph.
pub(super) fn first_states<I: Inputs<E, P>, E: 'static, P: 'static>(
    inputs: I,
    links: &[Link],
    are_all_sources: bool,
) -> FirstStates<I, I::States> {
    let graph = &links[0];
    // A closure builds on its own round, which has recomputed all that the closure captured.
    let take = if is_in_round() { Take::Shown } else { Take::Newest };
    if are_all_sources {
        let (states, read) = graph.with(|books| (inputs.states(take), books.now()));
        return FirstStates { inputs, states, read };
    }

    let (read, has_new_input) =
        graph.with(|books| (books.now(), links.iter().any(|link| link.is_new(books))));
    let states = inputs.states(take);
    // A write to a source that two inputs share disturbs both, or finds one of them new.
    let disturbed =
        graph.with(|books| links.iter().filter(|link| !link.has_been_idle(books, read)).count());
    if links.len() == 1 || (disturbed <= 1 && !has_new_input) || is_in_round() {
        return FirstStates { inputs, states, read };
    }
    drop(states);
    let (inputs, states) = ask_the_next_round(inputs, links);
    FirstStates { inputs, states, read }
}

#[cold]
fn ask_the_next_round<I: Inputs<E, P>, E: 'static, P: 'static>(
    inputs: I,
    links: &[Link],
) -> (I, I::States) {
    let answer = Arc::new(Monitor::new((None, WaitQueue::new())));
    let probe = Probe { inputs: Some(inputs), answer: Arc::clone(&answer), types: PhantomData };
    let link = Link::above(links);
    link.add_derived(Box::new(probe), links, None);
    News::of_link(link.clone()).announce_now();
    let answer =
        lending::block_on(answer.until(|(_, asker)| asker, |(answer, _), _| answer.take()));
    link.close();
    answer
}

type Answer<I, S> = Monitor<(Option<(I, S)>, WaitQueue)>;

/// A vertex that computes nothing, and hands what a round gives it to the thread that asked.
struct Probe<I: Inputs<E, P>, E: 'static, P: 'static> {
    inputs: Option<I>,
    answer: Arc<Answer<I, I::States>>,
    types: PhantomData<fn(E, P)>,
}

impl<I: Inputs<E, P>, E, P> Formula for Probe<I, E, P> {
    fn refresh(&mut self, _: Refresh<'_>) {
        let Some(inputs) = self.inputs.take() else { return };
        let states = inputs.states(Take::Shown);
        self.answer.with(|(answer, asker), wakers| {
            *answer = Some((inputs, states));
            asker.wake_all(wakers);
        });
    }
}
