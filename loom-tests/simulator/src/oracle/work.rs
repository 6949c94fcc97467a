//! Payloads and pieces of work, each followed from its making to its drop.

use super::{Activity, Books, Finally, Rule, books, note, note_if, require};
use crate::events::Event;

/// A payload that must be dropped once, and not under a lock.
#[derive(Debug)]
pub struct Token(usize);

impl Token {
    pub fn new() -> Self {
        books(|books| {
            books.tokens.push(true);
            Self(books.tokens.len() - 1)
        })
    }

    pub fn check_alive(&self) {
        let is_alive = books(|books| books.tokens.get(self.0) == Some(&true));
        require!(is_alive, Memory, "a payload was used after it was dropped");
    }
}

impl Clone for Token {
    fn clone(&self) -> Self {
        self.check_alive();
        require!(machine::locks_held() == 0, UnderLock, "a payload was cloned");
        Self::new()
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        require!(machine::locks_held() == 0, UnderLock, "a payload was dropped");
        books(|books| match books.tokens.get_mut(self.0) {
            Some(is_alive @ true) => *is_alive = false,
            _ => books.fail(Rule::Memory, "a payload was dropped twice"),
        });
    }
}

/// Wraps each call from the kit to the program's code.
pub fn foreign<R>(code: impl FnOnce() -> R) -> R {
    require!(machine::locks_held() == 0, UnderLock, "a closure was called");
    books(|books| {
        books.has_held_timer_thread |= machine::thread::is_named("tercet-timer");
        books.me().callbacks += 1;
        books.me().callback_depth += 1;
    });
    let _leave = Finally(|| books(|books| books.me().callback_depth -= 1));
    machine::step();
    code()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    Submitted,
    /// It began, and panicked or has yet to return.
    Began,
    Succeeded,
    Failed,
    Dropped,
}

impl Fate {
    pub fn has_begun(self) -> bool {
        !matches!(self, Self::Submitted | Self::Dropped)
    }
}

/// What a closure that is submitted carries with it.
pub struct Work {
    pub id: usize,
    /// The pool that it is for, and the number of its slots.
    pool: Option<(usize, usize)>,
    _token: Token,
}

impl Work {
    pub fn new(pool: Option<(usize, usize)>) -> Self {
        let id = books(|books| {
            books.work.push(Fate::Submitted);
            books.work.len() - 1
        });
        Self { id, pool, _token: Token::new() }
    }

    pub fn fate(id: usize) -> Fate {
        books(|books| books.work[id])
    }

    pub fn run<T, E>(self, body: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let is_nested = books(|books| {
            books.work[self.id] = Fate::Began;
            let is_nested = books.me().callback_depth > 0;
            if let Some((pool, slots)) = self.pool.filter(|_| !is_nested) {
                books.take_slot(pool, slots);
            }
            is_nested
        });
        note_if(is_nested, Event::WorkRanInsideWork);
        let _leave = Finally(|| books(Books::may_lend_slot));
        let result = foreign(body);
        let fate = if result.is_ok() { Fate::Succeeded } else { Fate::Failed };
        books(|books| books.work[self.id] = fate);
        result
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        if Self::fate(self.id) == Fate::Submitted {
            books(|books| books.work[self.id] = Fate::Dropped);
            note(Event::WorkDroppedUnrun);
        }
    }
}

impl Books {
    fn take_slot(&mut self, pool: usize, slots: usize) {
        self.me().slot = Some(pool);
        let in_use = self.slots_in_use.entry(pool).or_default();
        *in_use += 1;
        if *in_use > slots {
            self.fail(Rule::OverLimit, format!("pool {pool} runs more than {slots} jobs"));
        }
    }

    /// Stops counting this thread's job. A slot that was lent is taken back without waiting, so
    /// from here on the job may be one over the limit.
    pub fn may_lend_slot(&mut self) {
        if let Some(pool) = self.me().slot.take() {
            *self.slots_in_use.entry(pool).or_default() -= 1;
        }
        self.most_blocked = self.most_blocked.max(self.blockable());
    }

    /// How many threads are in a callback that may be waiting.
    fn blockable(&self) -> usize {
        let may_block = |thread: &&Activity| thread.callback_depth > 0 && thread.slot.is_none();
        self.threads.values().filter(may_block).count()
    }

    pub fn live_tokens(&self) -> usize {
        self.tokens.iter().filter(|&&is_alive| is_alive).count()
    }
}
