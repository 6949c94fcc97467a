//! Turns looks at a job into events. A watcher keeps only what it has told, so a replay is a first
//! look, and a watcher that falls behind costs no memory.

use std::task::Context;

use super::shared::{Pauses, Shared};
use super::store::Cursor;
use crate::raw::Place;
use crate::{Fault, Progress};

/// How many results a watcher announces before it lets its executor do something else.
const BATCH: usize = 64;

/// What a [`Watcher`](super::Watcher) tells its handler.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The work has begun. A job that ends in the queue never starts.
    Started,
    /// The progress has changed. These are throttled, and the last one always arrives.
    #[non_exhaustive]
    Progress {
        /// The steps that are done, and their total.
        steps: (u64, u64),
        /// The part that is done, if that is known.
        fraction: Option<f32>,
        /// The progress's message.
        message: String,
    },
    /// The result at this index was reported. Another reader may have taken it since.
    ResultReady(usize),
    /// The job has begun, and has been asked to suspend.
    Suspending,
    /// The suspension has taken effect.
    Suspended,
    /// The suspension is over. One that a stop ends has no such event.
    Resumed,
    /// The job has been asked to stop.
    Stopping,
    /// The job has ended, with the outcome that its waiters get. It comes once, and last.
    Finished(Result<(), Fault>),
}

#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
enum Suspension {
    #[default]
    None,
    Requested,
    InEffect,
}

/// A job at one moment.
pub(super) struct Look {
    has_started: bool,
    pauses: Pauses,
    suspension: Suspension,
    is_stopping: bool,
    arrivals: Vec<usize>,
    outcome: Option<Result<(), Fault>>,
}

impl Look {
    /// Whether there may be more results than this look holds.
    pub(super) fn is_partial(&self) -> bool {
        self.arrivals.len() == BATCH
    }

    pub(super) fn is_suspending(&self) -> bool {
        self.suspension == Suspension::Requested
    }
}

/// A job of any result type.
pub(super) trait Watched: Send + Sync {
    fn progress(&self) -> &Progress;
    /// Looks, and has the next change wake the task. With no cursor it passes over the results.
    fn look(&self, cursor: Option<&mut Cursor>, place: &mut Place, context: &Context<'_>) -> Look;
    fn mark_read(&self, index: usize);
    fn leave(&self, place: &mut Place);
}

impl<T: Send> Watched for Shared<T> {
    fn progress(&self) -> &Progress {
        &self.progress
    }

    fn look(&self, cursor: Option<&mut Cursor>, place: &mut Place, context: &Context<'_>) -> Look {
        self.locked.poll(context, |locked, wakers| {
            locked.watchers.sleep(place, wakers);
            let has_ended = locked.outcome.is_some();
            let suspension = if !locked.has_started
                || locked.pauses.resuming > 0
                || !self.progress.is_suspend_requested()
            {
                Suspension::None
            } else if self.progress.is_suspended() {
                Suspension::InEffect
            } else {
                Suspension::Requested
            };
            let arrivals = cursor.map_or_else(Vec::new, |cursor| {
                std::iter::from_fn(|| locked.store.next_arrival(cursor)).take(BATCH).collect()
            });
            Look {
                has_started: locked.has_started,
                pauses: locked.pauses,
                suspension,
                // Read after the suspension, which a stop clears.
                is_stopping: locked.was_stopped || !has_ended && self.progress.is_stop_requested(),
                arrivals,
                outcome: locked.outcome.clone(),
            }
        })
    }

    fn mark_read(&self, index: usize) {
        self.locked.with(|locked, wakers| {
            locked.store.mark_read(index);
            locked.wake_those_who_can_go_on(wakers);
        });
    }

    fn leave(&self, place: &mut Place) {
        self.locked.leave(place, |locked| &mut locked.watchers);
    }
}

/// What a handler has been told of one job.
#[derive(Default)]
pub(super) struct Told {
    has_started: bool,
    pauses: u64,
    suspension: Suspension,
    is_stopping: bool,
    progress: ((u64, u64), Option<f32>, String),
    /// Whether the throttle lets the progress be told.
    pub(super) is_progress_due: bool,
}

impl Told {
    /// The events that bring the handler up to `look`.
    pub(super) fn catch_up(&mut self, look: Look, progress: &Progress) -> Vec<Event> {
        let mut events = Vec::new();
        if look.has_started && !self.has_started {
            self.has_started = true;
            events.push(Event::Started);
        }
        if look.pauses.count != self.pauses {
            self.pauses = look.pauses.count;
            let took_effect = look.pauses.last_took_effect;
            let reached = if took_effect { Suspension::InEffect } else { Suspension::Requested };
            self.suspend(reached, &mut events);
            self.resume(&mut events);
        } else if look.suspension == Suspension::None && !look.is_stopping {
            self.resume(&mut events);
        }
        events.extend(look.arrivals.iter().copied().map(Event::ResultReady));
        if look.is_partial() {
            return events;
        }

        let comes_to_rest =
            look.suspension == Suspension::InEffect && self.suspension < look.suspension;
        if self.is_progress_due && self.has_started || comes_to_rest || look.outcome.is_some() {
            self.tell_progress(progress, &mut events);
        }
        if look.outcome.is_none() {
            self.suspend(look.suspension, &mut events);
        }
        if look.is_stopping && !self.is_stopping {
            self.is_stopping = true;
            events.push(Event::Stopping);
        }
        events.extend(look.outcome.map(Event::Finished));
        events
    }

    fn suspend(&mut self, reached: Suspension, events: &mut Vec<Event>) {
        for (step, event) in
            [(Suspension::Requested, Event::Suspending), (Suspension::InEffect, Event::Suspended)]
        {
            if self.suspension < step && step <= reached {
                self.suspension = step;
                events.push(event);
            }
        }
    }

    fn resume(&mut self, events: &mut Vec<Event>) {
        if std::mem::take(&mut self.suspension) != Suspension::None {
            events.push(Event::Resumed);
        }
    }

    fn tell_progress(&mut self, progress: &Progress, events: &mut Vec<Event>) {
        self.is_progress_due = false;
        let now = (progress.steps(), progress.fraction(), progress.message());
        if now != self.progress {
            self.progress = now.clone();
            events.push(Event::Progress { steps: now.0, fraction: now.1, message: now.2 });
        }
    }
}
