//! The writes that were made to values, and the states that were seen in them.

use std::collections::BTreeMap;
use std::mem;

use tercet::{Fault, State};

use super::{Finally, Token, books, note, note_if, require, trace};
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

/// By number alone, so that different writes can be equal.
impl PartialEq for Datum {
    fn eq(&self, other: &Self) -> bool {
        self.token.check_alive();
        other.token.check_alive();
        require!(machine::locks_held() == 0, UnderLock, "payloads were compared");
        self.number == other.number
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
    /// A number that the state before it must not have.
    differs_from: Option<u32>,
    was_refused: bool,
    /// It is a pass that `max_wait` may show after newer requests.
    may_be_overtaken: bool,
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

fn raise(floors: &mut BTreeMap<usize, Moment>, source: usize, began: Moment) {
    let floor = floors.entry(source).or_default();
    *floor = began.max(*floor);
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

    pub fn must_differ_from(self, number: u32) {
        history(|history| history.writes[self.0].differs_from = Some(number));
    }

    pub fn may_be_overtaken(self) {
        history(|history| history.writes[self.0].may_be_overtaken = true);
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
        let is_batched = books(|books| match &mut books.me().batch {
            Some(batch) => {
                batch.push((source, began));
                true
            }
            None => {
                raise(&mut books.history.floors, source, began);
                false
            }
        });
        note_if(is_batched, Event::WriteBatched);
    }

    /// Other threads need not hear of the writes in `batch` until it returns.
    pub fn batched<R>(batch: impl FnOnce() -> R) -> R {
        let outer = books(|books| books.me().batch.replace(Vec::new()));
        let mut outer = Some(outer);
        let _leave = Finally(|| {
            let writes = books(|books| mem::replace(&mut books.me().batch, outer.take().flatten()));
            writes.into_iter().flatten().for_each(|(source, began)| Self::wrote(source, began));
        });
        batch()
    }

    /// For each source, when the newest write began that this thread must see.
    pub fn floors() -> BTreeMap<usize, Moment> {
        books(|books| {
            let mut floors = books.history.floors.clone();
            for &(source, began) in books.me().batch.iter().flatten() {
                raise(&mut floors, source, began);
            }
            floors
        })
    }

    /// From here on, no pass is excused for being overtaken.
    pub fn come_to_rest() {
        history(|history| {
            history.writes.iter_mut().for_each(|write| write.may_be_overtaken = false)
        });
    }

    /// Checks that `shown` comes from no write that had been replaced when `floors` was taken.
    pub fn check_fresh(shown: &Shown, floors: &BTreeMap<usize, Moment>) {
        let Shown::Value(_, origins) = shown else { return };
        for (source, stamp) in origins {
            let placed = history(|history| {
                let write = &history.writes[stamp.0];
                write.placed.filter(|_| !write.may_be_overtaken)
            });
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
            let write = origins.get(&value).map(|stamp| &self.writes[stamp.0]);
            let before = version.checked_sub(1).and_then(|before| self.seen.get(&(value, before)));
            let Some((write, before)) = write.zip(before) else { continue };
            let is_equal =
                matches!(before, Shown::Value(number, _) if Some(*number) == write.differs_from);
            if is_equal || write.follows.as_ref().is_some_and(|follows| follows != before) {
                return Some(format!("in value {value}, {shown:?} cannot follow {before:?}"));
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
