//! The writes that were made to values, and the states that were seen in them.

use std::collections::BTreeMap;

use tercet::{Fault, State};

use super::{Token, books, note, note_if, require, trace};
use crate::events::Event;

/// Names one write, or one run with its outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp(pub usize);

/// A moment in the order of the execution's events.
pub type Moment = u64;

/// What the program's values hold.
#[derive(Clone, Debug)]
pub struct Datum {
    pub number: u32,
    /// The write to each source that it was computed from.
    pub origins: BTreeMap<usize, Stamp>,
    token: Token,
}

impl Datum {
    pub fn written(source: usize, stamp: Stamp, number: u32) -> Self {
        Self { number, origins: [(source, stamp)].into(), token: Token::new() }
    }

    pub fn sum(inputs: &[&Self]) -> Self {
        let mut sum = Self { number: 0, origins: BTreeMap::new(), token: Token::new() };
        note(Event::DerivedComputed);
        for input in inputs {
            input.token.check_alive();
            sum.number = sum.number.wrapping_add(input.number);
            for (&source, &stamp) in &input.origins {
                let other = sum.origins.insert(source, stamp);
                note_if(other.is_some(), Event::DiamondComputed);
                let other = other.unwrap_or(stamp);
                require!(
                    other == stamp,
                    MixedState,
                    "inputs have {other:?} and {stamp:?} of value {source}"
                );
            }
        }
        sum
    }
}

/// A state, as far as the oracle tells states apart.
#[derive(Clone, Debug, PartialEq)]
pub enum Shown {
    Value(u32, BTreeMap<usize, Stamp>),
    Error(String),
    /// With the message of its progress.
    InProgress(String),
}

impl Shown {
    pub fn of(state: State<'_, Datum>) -> Self {
        match state {
            State::Value(datum) => {
                datum.token.check_alive();
                Self::Value(datum.number, datum.origins.clone())
            }
            State::Error(error) => {
                let has_cause = books(|books| match error.fault() {
                    Some(Fault::Stopped) => books.may_stop,
                    Some(Fault::Panicked(_)) | None => true,
                    Some(_) => books.may_abandon,
                });
                require!(has_cause, WrongOutcome, "a value shows \"{error}\" with no cause");
                Self::Error(error.to_string())
            }
            State::InProgress(progress) => Self::InProgress(progress.message()),
        }
    }

    pub fn is_settled(&self) -> bool {
        !matches!(self, Self::InProgress(_))
    }
}

#[derive(Default)]
struct Write {
    /// By then it had its place among the writes, so any write that begins later replaces it.
    placed: Option<Moment>,
    /// The state that it must directly follow.
    follows: Option<Shown>,
    was_refused: bool,
    version: Option<u64>,
}

#[derive(Default)]
pub struct History {
    now: Moment,
    writes: Vec<Write>,
    /// For each source, when the newest write that has returned began.
    floors: BTreeMap<usize, Moment>,
    /// By value and version.
    seen: BTreeMap<(usize, u64), Shown>,
    /// A value, its version once a wait had begun, and the version that the wait returned.
    waits: Vec<(usize, u64, u64)>,
}

fn history<R>(f: impl FnOnce(&mut History) -> R) -> R {
    books(|books| f(&mut books.history))
}

impl Stamp {
    pub fn new() -> Self {
        history(|history| {
            history.writes.push(Write::default());
            Self(history.writes.len() - 1)
        })
    }

    pub fn place(self) {
        let now = History::now();
        history(|history| _ = history.writes[self.0].placed.get_or_insert(now));
    }

    pub fn must_follow(self, state: Shown) {
        history(|history| history.writes[self.0].follows = Some(state));
    }

    /// The kit said that it did not make this write.
    pub fn refuse(self) {
        history(|history| history.writes[self.0].was_refused = true);
    }
}

impl History {
    pub fn now() -> Moment {
        history(|history| {
            history.now += 1;
            history.now
        })
    }

    /// Records that a write to `source`, which began at `began`, was made and has returned.
    pub fn wrote(source: usize, began: Moment) {
        history(|history| {
            let floor = history.floors.entry(source).or_default();
            *floor = began.max(*floor);
        });
    }

    pub fn floors() -> BTreeMap<usize, Moment> {
        history(|history| history.floors.clone())
    }

    /// Checks that `shown` comes from no write that had been replaced when `floors` was taken.
    pub fn check_fresh(shown: &Shown, floors: &BTreeMap<usize, Moment>) {
        let Shown::Value(_, origins) = shown else { return };
        for (source, stamp) in origins {
            let placed = history(|history| history.writes[stamp.0].placed);
            let is_stale =
                placed.zip(floors.get(source)).is_some_and(|(placed, &floor)| placed < floor);
            require!(!is_stale, StaleState, "{stamp:?} of value {source} had been replaced");
        }
    }

    /// Records that `value` had `state` at `version`.
    pub fn see(value: usize, version: u64, state: State<'_, Datum>) -> Shown {
        let shown = Shown::of(state);
        trace(format_args!("  value {value} at version {version} is {shown:?}"));
        let before = history(|history| history.seen.insert((value, version), shown.clone()));
        let is_same = before.as_ref().is_none_or(|before| *before == shown);
        require!(
            is_same,
            WrongState,
            "version {version} of value {value} was {before:?}, and is {shown:?}"
        );
        if let Shown::Value(_, origins) = &shown
            && let Some(stamp) = origins.get(&value)
        {
            let first = history(|history| *history.writes[stamp.0].version.get_or_insert(version));
            require!(
                first == version,
                WrongState,
                "{stamp:?} is at versions {first} and {version}"
            );
        }
        shown
    }

    pub fn waited(value: usize, began_by: u64, got: u64) {
        history(|history| history.waits.push((value, began_by, got)));
    }

    /// Checks what needs the whole history.
    pub fn check_order() {
        if let Some(detail) = history(|history| history.find_disorder()) {
            books(|books| books.fail(super::Rule::WrongState, detail));
        }
    }

    fn find_disorder(&self) -> Option<String> {
        for (&(value, version), shown) in &self.seen {
            let Shown::Value(_, origins) = shown else { continue };
            if let Some(stamp) = origins.values().find(|stamp| self.writes[stamp.0].was_refused) {
                return Some(format!("{stamp:?} was refused, but shows in value {value}"));
            }
            let stamp = origins.get(&value);
            let Some(follows) = stamp.and_then(|stamp| self.writes[stamp.0].follows.as_ref())
            else {
                continue;
            };
            let before = self.seen.get(&(value, version - 1));
            if before.is_some_and(|before| before != follows) {
                return Some(format!(
                    "in value {value}, {shown:?} follows {before:?} and not {follows:?}"
                ));
            }
        }
        self.waits.iter().find_map(|&(value, began_by, got)| {
            let is_outcome =
                |version| self.seen.get(&(value, version)).is_some_and(Shown::is_settled);
            let missed = (began_by..got).find(|&version| is_outcome(version))?;
            Some(format!("a wait for value {value} missed version {missed}, and got {got}"))
        })
    }
}
