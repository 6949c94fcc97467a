//! Searches for a sequential order of a history's calls.

use std::collections::HashSet;
use std::fmt::Debug;
use std::hash::Hash;

/// What an object does when it is called by one thread at a time.
pub trait Specification: Clone + Eq + Hash + Debug {
    type Request: Copy + Debug + Send + Sync;
    type Reply: Copy + Debug + Send;

    /// The next state, if `reply` is an allowed answer to `request` in this one.
    fn step(&self, request: Self::Request, reply: Self::Reply) -> Option<Self>;
}

#[derive(Debug)]
pub struct Call<S: Specification> {
    pub began: u64,
    pub ended: u64,
    pub request: S::Request,
    pub reply: S::Reply,
}

/// Whether the calls have an order that `start` allows, and that keeps each call behind all those
/// that ended before it began.
pub fn is_linearizable<S: Specification>(start: &S, history: &[Call<S>]) -> bool {
    assert!(history.len() < 64, "the set of remaining calls is one word");
    let mut seen = HashSet::new();
    let mut frontier = vec![((1_u64 << history.len()) - 1, start.clone())];
    while let Some((remaining, state)) = frontier.pop() {
        let calls = history.iter().enumerate().filter(|(index, _)| remaining & 1 << index != 0);
        let Some(first_end) = calls.clone().map(|(_, call)| call.ended).min() else { return true };
        for (index, call) in calls.filter(|(_, call)| call.began < first_end) {
            if let Some(state) = state.step(call.request, call.reply) {
                let next = (remaining & !(1 << index), state);
                if seen.insert(next.clone()) {
                    frontier.push(next);
                }
            }
        }
    }
    false
}

/// A request is a number to add, and the reply is the sum before it.
#[derive(Clone, PartialEq, Eq, Hash, Debug)]
struct Counter(u32);

impl Specification for Counter {
    type Request = u32;
    type Reply = u32;

    fn step(&self, add: u32, before: u32) -> Option<Self> {
        (before == self.0).then_some(Self(before + add))
    }
}

fn counter_allows(calls: &[(u64, u64, u32, u32)]) -> bool {
    let call = |&(began, ended, request, reply)| Call { began, ended, request, reply };
    is_linearizable(&Counter(0), &calls.iter().map(call).collect::<Vec<_>>())
}

#[test]
fn overlapping_calls_take_effect_in_either_order_but_not_both() {
    assert!(counter_allows(&[(0, 2, 1, 0), (1, 3, 1, 1)]));
    assert!(counter_allows(&[(0, 2, 1, 1), (1, 3, 1, 0)]));
    assert!(!counter_allows(&[(0, 2, 1, 0), (1, 3, 1, 0)]));
}

#[test]
fn a_call_comes_after_one_that_ended_before_it_began() {
    assert!(counter_allows(&[(0, 1, 1, 0), (2, 3, 0, 1)]));
    assert!(!counter_allows(&[(0, 1, 1, 0), (2, 3, 0, 0)]));
}

#[test]
fn a_long_call_takes_effect_at_one_moment() {
    assert!(counter_allows(&[(0, 5, 1, 0), (1, 2, 0, 0), (3, 4, 0, 1)]));
    assert!(!counter_allows(&[(0, 5, 1, 0), (1, 2, 0, 1), (3, 4, 0, 0)]));
}
