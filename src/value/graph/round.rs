//! Runs rounds: the part of a write that calls closures, with no lock held.

use std::cell::Cell;
use std::sync::Arc;

use super::books::{Books, Ending, Garbage, Round};
use super::link::{Link, Locked, throw_away};
use super::vertex::{Claim, Id, Refresh};
use crate::raw::Wakers;
use crate::shim::local;
use crate::value::listeners::Audience;
use crate::value::overtime::Overtime;

local! {
    /// The key of the innermost round that this thread has.
    static ROUND: Cell<Option<Id>> = Cell::new(None);
}

/// Whether this thread has a round, which nothing that it waits for can count on.
pub(in crate::value) fn is_in_round() -> bool {
    current_round().is_some()
}

fn current_round() -> Option<Id> {
    ROUND.try_with(Cell::get).ok().flatten()
}

/// The hold that another round than this thread's has on a vertex. A value that a closure makes
/// starts from what its own round has computed so far, which covers all that the closure captured.
pub(in crate::value) fn foreign_claim(link: &Link, books: &Books) -> Option<Claim> {
    let (round, claim) = books.claim_on(link.id)?;
    (Some(round) != current_round()).then_some(claim)
}

/// Brings the region round `link` up to date, unless another thread will. Adds the listeners that
/// must then be called to `audiences`.
pub(in crate::value) fn run_rounds(link: &Link, audiences: &mut Vec<Arc<dyn Audience>>) {
    let outer_round = current_round();
    let (mut overtime, mut is_follow_up) = (Overtime::default(), false);
    let mut next = link.with_locked(|locked, wakers| claim(locked, &[link.id], wakers));
    while let Some(mut round) = next.take() {
        ROUND.try_with(|current| current.set(Some(round.key))).ok();
        refresh(&mut round, is_follow_up, audiences);

        let (mut garbage, mut put_down) = (Garbage::new(), Vec::new());
        let is_over = link.with_locked(|locked, wakers| {
            let Ending::Over(stale) = locked.books.finish(&mut round, &mut garbage) else {
                return false;
            };
            if !stale.is_empty() && overtime.is_spent() {
                put_down =
                    stale.into_iter().map(|id| (id, locked.books.last_claim_on(id))).collect();
            } else {
                next = claim(locked, &stale, wakers);
            }
            true
        });
        if is_over {
            round.members.iter().for_each(|member| member.port.forget_previous(member.claim));
            is_follow_up = true;
        } else {
            next = Some(round);
        }
        throw_away(garbage);

        if let Some(&(id, last_claim)) = put_down.first() {
            overtime.rest(link.claimed_again(id, last_claim));
            next = link.with_locked(|locked, wakers| {
                // What another thread has claimed since is that thread's to follow up.
                put_down.retain(|&(id, last_claim)| locked.books.last_claim_on(id) == last_claim);
                let left: Vec<_> = put_down.iter().map(|&(id, _)| id).collect();
                claim(locked, &left, wakers)
            });
        }
    }
    ROUND.try_with(|current| current.set(outer_round)).ok();
}

fn claim(locked: &mut Locked, seeds: &[Id], wakers: &mut Wakers) -> Option<Round> {
    locked.books.claim(seeds).inspect(|_| locked.resting.wake_all(wakers))
}

fn refresh(round: &mut Round, is_follow_up: bool, audiences: &mut Vec<Arc<dyn Audience>>) {
    for member in &mut round.members[round.done..] {
        let (claim, as_of) = (member.claim, member.as_of);
        if member.was_written {
            member.port.advance(claim);
        }
        if let Some(formula) = &mut member.formula {
            formula.refresh(Refresh { claim, as_of, is_follow_up, audiences });
        }
    }
    round.done = round.members.len();
}
