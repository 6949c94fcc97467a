//! Runs rounds: the part of a write that calls closures, with no lock held.

use std::cell::Cell;
use std::sync::Arc;

use super::books::{Garbage, Round};
use super::link::{Link, Locked, throw_away};
use super::vertex::{Id, Refresh};
use crate::raw::Wakers;
use crate::shim::local;
use crate::value::listeners::Audience;
use crate::value::overtime::Overtime;

/// A large graph outgrows the cache, and each lock would stall on its own miss.
const LOOK_AHEAD: usize = 4;

local! {
    static IN_ROUND: Cell<bool> = Cell::new(false);
}

/// Whether this thread has a round, and so must not wait for one.
pub(in crate::value) fn is_in_round() -> bool {
    IN_ROUND.try_with(Cell::get).unwrap_or(false)
}

/// Brings the regions round `links`, which are in one graph, up to date, unless another thread will.
/// Adds the listeners that must then be called to `audiences`.
pub(in crate::value) fn run_rounds(links: &[Link], audiences: &mut Vec<Arc<dyn Audience>>) {
    let Some(graph) = links.first() else { return };
    let was_in_round = IN_ROUND.try_with(|flag| flag.replace(true)).unwrap_or(false);
    let (mut overtime, mut is_follow_up) = (Overtime::default(), false);
    let seeds = links.iter().map(|link| link.id);
    let mut next = graph.with_locked(|locked, wakers| claim(locked, seeds, wakers));

    while let Some(Round { mut members, ports, as_of }) = next.take() {
        ports.into_iter().for_each(|port| port.advance());
        for index in 0..members.len() {
            let ahead = members.get(index + LOOK_AHEAD).and_then(|member| member.formula.as_ref());
            ahead.inspect(|formula| formula.prefetch());
            if let Some(formula) = &mut members[index].formula {
                formula.refresh(Refresh { as_of, is_follow_up, audiences });
            }
        }
        is_follow_up = true;

        let (mut garbage, mut put_down) = (Garbage::new(), Vec::new());
        graph.with_locked(|locked, wakers| {
            let stale = locked.books.finish(members, &mut garbage);
            if !stale.is_empty() && overtime.is_spent() {
                put_down.extend(stale.into_iter().map(|id| (id, locked.books.touched(id))));
            } else {
                next = claim(locked, stale, wakers);
            }
        });
        throw_away(garbage);

        if let Some(&(id, touched)) = put_down.first() {
            overtime.rest(graph.touched_again(id, touched));
            next = graph.with_locked(|locked, wakers| {
                // What another thread has claimed since is that thread's to follow up.
                put_down.retain(|&(id, touched)| locked.books.touched(id) == touched);
                claim(locked, put_down.into_iter().map(|(id, _)| id), wakers)
            });
        }
    }
    IN_ROUND.try_with(|flag| flag.set(was_in_round)).ok();
}

fn claim(
    locked: &mut Locked,
    seeds: impl IntoIterator<Item = Id>,
    wakers: &mut Wakers,
) -> Option<Round> {
    locked.books.claim(seeds).inspect(|_| locked.resting.wake_all(wakers))
}
