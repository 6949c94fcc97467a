//! Runs a recipe, one small step at a time.
//!
//! The engine belongs to whoever polls it, so handlers never run beside each other and need no
//! lock. Other threads reach it only through a task's waker and through the `Progress`.
//!
//! A *turn* is the start of the tree, or one asynchronous ending, with all that follows from it.
//! During a turn the cursor is on the one group that has something to do. It moves down when a
//! group is entered, and up when a group ends or has been started as far as it can be. Between any
//! two steps the engine can be cancelled, suspended or made to yield, and lose nothing. In a long
//! turn, a trigger that ends can also take the cursor away, which comes back afterwards.

mod bindings;
mod endings;
mod frames;
mod owner;
mod walk;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::mem;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::outcome::Ending;
use super::scope::{Id, Position};
use super::{Event, Failure, Mode, Outcome, Recipe, Scope};
use crate::common::teardown;
use crate::common::timer::Clock;
use crate::raw;
use endings::{Endings, Ticket};
use frames::{Frames, Seat};
use owner::Owner;

/// The steps in one poll.
const BUDGET: u32 = 1024;

pub(super) struct Engine<M: Mode> {
    pub(super) clock: Clock,
    pub(super) owner: Owner<M>,
    /// Kept until the engine goes, so that no step runs the destructor of a handler.
    root: Option<Recipe<M>>,
    frames: Frames<M>,
    endings: Endings,
    /// Where a timer that is being started leaves its duration.
    alarm: Cell<Option<Duration>>,
    cursor: Option<Id>,
    /// The groups that lost the cursor to a trigger.
    interrupted: BTreeSet<Id>,
    is_in_turn: bool,
    /// The passes that uncounted loops have begun in this turn, since triggers were last looked at.
    open_passes: u32,
    /// From the root's ending until it is returned.
    result: Option<Ending>,
    /// Whether a task was cancelled whose work may still be running on another thread.
    has_left_work: bool,
    has_started: bool,
    has_ended: bool,
}

impl<M: Mode> Engine<M> {
    pub(super) fn new(root: Recipe<M>) -> Self {
        Self {
            clock: Clock::Real,
            owner: Owner::new(root.tasks),
            root: Some(root),
            frames: Frames::new(),
            endings: Endings::new(),
            alarm: Cell::new(None),
            cursor: None,
            interrupted: BTreeSet::new(),
            is_in_turn: false,
            open_passes: 0,
            result: None,
            has_left_work: false,
            has_started: false,
            has_ended: false,
        }
    }

    pub(super) fn task_count(&self) -> u64 {
        self.owner.total
    }

    pub(super) fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Runs until the root has ended. The caller then calls [`conclude`](Self::conclude).
    pub(super) fn poll(&mut self, context: &mut Context<'_>) -> Poll<Ending> {
        assert!(!self.has_ended, "the tree has already returned its result");
        for _ in 0..BUDGET {
            if let Some(result) = self.result.take() {
                return Poll::Ready(self.owner.breakdown.take().map_or(result, Err));
            }
            ready!(self.owner.poll_resumed(context));
            if !mem::replace(&mut self.has_started, true) {
                self.begin();
            } else if let Some(failure) = self.owner.interruption() {
                self.cancel(Frames::<M>::ROOT, true);
                self.result = Some(Err(failure));
            } else if let Some(group) = self.cursor {
                self.advance(group);
            } else if let Some(group) = self.interrupted.pop_last() {
                self.cursor = Some(group);
            } else if mem::take(&mut self.is_in_turn) {
                self.open_passes = 0;
                self.owner.async_count += 1;
                self.owner.emit(Event::AsyncCount(self.owner.async_count));
            } else {
                ready!(self.poll_endings(context));
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }

    /// Sends the last event.
    pub(super) fn conclude(&mut self, outcome: Outcome) {
        self.has_ended = true;
        self.owner.emit(Event::Done(outcome));
        self.owner.release();
        self.endings = Endings::new();
    }

    fn begin(&mut self) {
        let root = self.root.clone().expect("only the destructor takes it");
        self.is_in_turn = true;
        self.owner.emit(Event::Started);
        self.owner.publish_progress();
        let hooked = &self.owner.hooked;
        let declared = if hooked.is_empty() { None } else { root.declared_keys() };
        let undeclared =
            declared.and_then(|keys| hooked.iter().find(|(key, _)| !keys.contains(key)));
        let refusal = undeclared.map(|(_, storage)| {
            Failure::new(format!("the tree's owner uses a {storage} that no group declares"))
        });
        match self.owner.interruption().or(refusal).or_else(|| root.validate().err()) {
            Some(failure) => {
                self.owner.count(root.tasks);
                self.result = Some(Err(failure));
            }
            None => {
                let Recipe { name, tasks: share, kind } = root;
                self.start(
                    Seat { parent: None, position: None, name, share, is_trigger: false },
                    kind,
                );
            }
        }
    }

    /// Ready when it has looked at a task, or the tree must end.
    fn poll_endings(&mut self, context: &mut Context<'_>) -> Poll<()> {
        match self.endings.poll_next(&self.clock, context) {
            Poll::Ready(Ok(ticket)) => self.is_in_turn = self.look_at(ticket),
            Poll::Ready(Err(fault)) => self.owner.breakdown = Some(Failure::new(fault)),
            Poll::Pending => {
                // No task has news, but a stop must still wake the tree.
                return self.owner.poll_stopped(context);
            }
        }
        Poll::Ready(())
    }

    /// Polls a task, unless it has ended since it got its ticket. Returns whether it ends now.
    fn look_at(&mut self, ticket: Ticket) -> bool {
        self.frames.task_mut(ticket.id).is_some_and(|task| task.waker.ticket == ticket)
            && self.poll_task(ticket.id).is_ready()
    }

    /// Drops foreign values. They may own the pool that runs cancelled work, and must not wait for it.
    #[inline]
    fn let_go<R>(&self, drop_values: impl FnOnce() -> R) -> R {
        if self.has_left_work { teardown::without_waiting(drop_values) } else { drop_values() }
    }

    fn scope(&self, position: Option<Position>) -> Scope<'_> {
        Scope {
            groups: &self.frames,
            position,
            clock: &self.clock,
            progress: &self.owner.progress,
            alarm: &self.alarm,
            outcome: Outcome::Success,
            failure: None,
        }
    }
}

impl<M: Mode> Drop for Engine<M> {
    fn drop(&mut self) {
        if self.frames.get(Frames::<M>::ROOT).is_some() {
            self.cancel(Frames::<M>::ROOT, false);
        }
        let root = self.root.take();
        self.let_go(|| raw::discard(root));
    }
}
