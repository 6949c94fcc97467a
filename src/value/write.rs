//! The one way in which a value's state changes.
//!
//! | From | To | By | The run that was in progress |
//! |---|---|---|---|
//! | any | value or error | `set_value`, `set_error`, `replace` | is asked to stop |
//! | any | in progress | `restart` | is asked to stop, for a rerun |
//! | any | any | a round, for a derived value | is asked to stop, if it was the value's own |
//! | value or error | in progress | `start` | |
//! | value or error | in progress | `start_if`, if the version is the one it tested | |
//! | value | value | `update`, if the version is the one it read | |
//! | in progress | value or error | the run's `Completion`, if the version is its own | has ended |
//!
//! One critical section publishes the state, serves the waiters and queues the state for the
//! followers, so all three see one order. Locks nest only from a value's to those of its followers
//! and its progress.

use std::sync::Arc as StdArc;

use super::announce::News;
use super::backlog::Skipped;
use super::batch;
use super::followers::Followers;
use super::graph::Refresh;
use super::node::{Body, Node};
use super::reservation::Reservation;
use super::shared::{Hold, Locked, Shared};
use super::snapshot::Snapshot;
use super::waiters;
use crate::Violation;
use crate::common::guest::Occupant;
use crate::raw::{Counted, Publisher, Wakers, Writer, discard};
use crate::shim::Arc;

/// When a change applies.
#[derive(Clone, Copy)]
pub(super) enum When {
    Always,
    NotRunning,
    VersionIs(u64),
    /// The same, for a value that differs from that state. Listeners may skip what it replaces, or
    /// two values that mirror each other could pass old states back and forth for ever.
    Unequal(u64),
    /// If the run that began at this version is in progress. The change is its outcome.
    Ends(u64),
    /// Always. The change is computed from the value's sources, and any run is theirs.
    Computed,
}

impl When {
    #[inline]
    fn allows<T, E, P>(self, current: &Node<T, E, P>) -> bool {
        match self {
            Self::Always | Self::Computed => true,
            Self::NotRunning => current.run().is_none(),
            Self::VersionIs(version) | Self::Unequal(version) | Self::Ends(version) => {
                current.version == version
            }
        }
    }
}

/// A change that was made, and that the followers have yet to hear.
#[must_use = "call `announce`"]
pub(super) struct Change {
    pub(super) version: u64,
    aftermath: Option<Aftermath>,
}

#[derive(Default)]
struct Aftermath {
    news: News,
    is_reentrant: bool,
}

impl Change {
    pub(super) fn has_followers(&self) -> bool {
        self.aftermath.is_some()
    }
}

/// What became of a write to a value with extras.
enum Attempt<T, E, P> {
    Made(Change, Option<Hold<T, E, P>>),
    Refused(Body<T, E, P>),
    HeldBack(Body<T, E, P>, StdArc<Reservation>),
}

impl<T, E, P> Shared<T, E, P> {
    /// Changes the state and tells the followers. Returns whether the change applied.
    #[inline]
    pub(super) fn write(this: &Arc<Self>, body: Body<T, E, P>, when: When) -> bool {
        Self::write_locked(this, this.cell.lock(), body, when)
    }

    /// As [`write`](Self::write). It is quicker if a value replaces a value, with nobody to tell.
    #[inline(always)]
    pub(super) fn write_value(this: &Arc<Self>, value: T, when: When) -> bool {
        let writer = this.cell.lock();
        let (current, locked) = (writer.current(), writer.state());
        let is_plain = matches!(current.body, Body::Value(_))
            && locked.extras.is_none()
            && locked.waiters.is_empty();
        if !is_plain || !when.allows(current) {
            return Self::write_locked(this, writer, Body::Value(value), when);
        }
        let version = current.version + 1;
        match writer.replace(|| Node { version, body: Body::Value(value) }).map(|old| old.body) {
            // Apart, so that a value with no destructor is not even moved out.
            Some(Body::Value(old)) => discard(old),
            Some(other) => discard(other),
            None => {}
        }
        true
    }

    #[inline(never)]
    fn write_locked(
        this: &Arc<Self>,
        writer: Writer<'_, Node<T, E, P>, Locked<T, E, P>>,
        body: Body<T, E, P>,
        when: When,
    ) -> bool {
        let change = Self::commit_locked(this, writer, body, when, |_| ());
        change.map(|change| this.announce(change)).map_err(discard).is_ok()
    }

    /// Changes the state if `when` allows it, showing `replaced` the one before, under the lock.
    #[inline]
    pub(super) fn commit(
        this: &Arc<Self>,
        body: Body<T, E, P>,
        when: When,
        replaced: impl FnMut(&Counted<Node<T, E, P>>),
    ) -> Result<Change, Body<T, E, P>> {
        Self::commit_locked(this, this.cell.lock(), body, when, replaced)
    }

    #[inline]
    fn commit_locked(
        this: &Arc<Self>,
        writer: Writer<'_, Node<T, E, P>, Locked<T, E, P>>,
        body: Body<T, E, P>,
        when: When,
        mut replaced: impl FnMut(&Counted<Node<T, E, P>>),
    ) -> Result<Change, Body<T, E, P>> {
        let mut unwritten = None;
        let (version, has_extras) = writer.write(|publisher, locked, wakers| {
            let has_extras = locked.extras.is_some();
            if has_extras || !when.allows(publisher.current()) {
                unwritten = Some(body);
            } else {
                replaced(publisher.current());
                this.publish(publisher, locked, body, when, wakers);
            }
            (publisher.current().version, has_extras)
        });
        match unwritten {
            None => Ok(Change { version, aftermath: None }),
            Some(body) if has_extras => Self::commit_with_extras(this, body, when, replaced),
            Some(body) => Err(body),
        }
    }

    #[inline]
    pub(super) fn announce(&self, change: Change) {
        if let Some(aftermath) = change.aftermath {
            self.announce_aftermath(aftermath);
        }
    }

    #[inline(never)]
    fn announce_aftermath(&self, Aftermath { news, is_reentrant }: Aftermath) {
        news.announce();
        if is_reentrant {
            self.report(Violation::ReentrantWrite);
        }
    }

    #[inline(never)]
    fn commit_with_extras(
        this: &Arc<Self>,
        mut body: Body<T, E, P>,
        when: When,
        mut replaced: impl FnMut(&Counted<Node<T, E, P>>),
    ) -> Result<Change, Body<T, E, P>> {
        // Any other state ends an update anyway.
        let mut yields = matches!(body, Body::Value(_));
        loop {
            let mut skipped = Skipped::new();
            let (attempt, spent) = this.cell.write(|publisher, locked, wakers| {
                if !when.allows(publisher.current()) {
                    return (Attempt::Refused(body), None);
                }
                let reservation = &mut locked.extras().reservation;
                if let Some(reservation) = reservation
                    && yields
                    && reservation.holds_back_this_thread()
                {
                    return (Attempt::HeldBack(body, StdArc::clone(reservation)), None);
                }
                // Either this is the try that it was for, or that try has now lost.
                reservation.take().inspect(|reservation| reservation.end(wakers));
                replaced(publisher.current());
                locked.extras().followers.before_write(publisher.current());
                let attempt = if batch::is_open() && !locked.extras().followers.is_empty() {
                    this.publish_in_batch(publisher, locked, body, when, &mut skipped, wakers)
                } else {
                    this.publish_to_followers(publisher, locked, body, when, &mut skipped, wakers)
                };
                (attempt, locked.take_spent_extras())
            });
            drop((skipped, spent));
            match attempt {
                Attempt::Made(change, hold) => {
                    hold.into_iter().for_each(|hold| batch::hold(hold(this)));
                    return Ok(change);
                }
                Attempt::Refused(body) => return Err(body),
                Attempt::HeldBack(kept, reservation) => {
                    reservation.wait();
                    // Giving way only once, a write cannot starve in its turn.
                    (body, yields) = (kept, false);
                }
            }
        }
    }

    fn publish_to_followers(
        &self,
        publisher: &mut Publisher<'_, Node<T, E, P>>,
        locked: &mut Locked<T, E, P>,
        body: Body<T, E, P>,
        when: When,
        skipped: &mut Skipped<T, E, P>,
        wakers: &mut Wakers,
    ) -> Attempt<T, E, P> {
        let port = locked.extras().followers.port.take();
        let publish = |skipped: &mut Skipped<T, E, P>, wakers: &mut Wakers| {
            self.publish(publisher, locked, body, when, wakers);
            locked.extras().followers.take_news(Snapshot::of(publisher.current()), skipped)
        };
        let mut news = News::default();
        let states = match &port {
            // Under the graph's lock, so whoever has seen the state finds the dependents marked.
            Some(port) => port.link.within(wakers, |books, wakers| {
                let states = publish(skipped, wakers);
                states.iter().flatten().for_each(|state| port.write(books, state, skipped));
                news.links.push(vec![port.link.clone()]);
                states
            }),
            None => publish(skipped, wakers),
        };
        let (followers, may_skip) =
            (&mut locked.extras().followers, matches!(when, When::Unequal(_)));
        followers.port = port;
        let is_reentrant = followers.post_news(&states, may_skip, &mut news, skipped, wakers);
        let [held_outcome, _current] = states;
        skipped.extend(held_outcome);
        let aftermath = Some(Aftermath { news, is_reentrant });
        Attempt::Made(Change { version: publisher.current().version, aftermath }, None)
    }

    fn publish_in_batch(
        &self,
        publisher: &mut Publisher<'_, Node<T, E, P>>,
        locked: &mut Locked<T, E, P>,
        body: Body<T, E, P>,
        when: When,
        skipped: &mut Skipped<T, E, P>,
        wakers: &mut Wakers,
    ) -> Attempt<T, E, P> {
        let was_running = publisher.current().run().is_some();
        self.publish(publisher, locked, body, when, wakers);
        let new = publisher.current();

        let extras = locked.extras();
        let Followers { held_outcome, batchers, .. } = &mut extras.followers;
        if new.run().is_none() && (was_running || held_outcome.is_some()) {
            skipped.extend(held_outcome.replace(Snapshot::of(new)));
        }
        let me = Occupant::current();
        let hold = extras.hold.filter(|_| !batchers.contains(&me));
        if hold.is_some() {
            batchers.push(me);
            // The batch is a feeder, so the followers stay until they have heard.
            locked.feeders += 1;
        }
        Attempt::Made(Change { version: new.version, aftermath: None }, hold)
    }

    /// Ends a derived value's turn in a round, with a new state if there is a `body` for one.
    #[inline]
    pub(super) fn publish_computed(&self, body: Option<Body<T, E, P>>, refresh: Refresh<'_>) {
        let Refresh { as_of, is_follow_up, audiences } = refresh;
        let mut skipped = Skipped::new();
        self.cell.write(|publisher, locked, wakers| {
            let followers = &mut locked.extras().followers;
            let is_awaited = followers.awaited > followers.as_of;
            followers.as_of = followers.as_of.max(as_of);
            let Some(body) = body else {
                if is_awaited {
                    let as_of = followers.as_of;
                    waiters::serve(&mut locked.waiters, publisher.current(), false, as_of, wakers);
                }
                return;
            };
            self.publish(publisher, locked, body, When::Computed, wakers);
            let followers = &mut locked.extras().followers;
            if followers.listeners.is_some() || followers.is_written {
                let state = Snapshot::of(publisher.current());
                followers.post(&state, is_follow_up, audiences, &mut skipped, wakers);
                let port = followers.port.as_ref().filter(|_| followers.is_written);
                skipped.extend(port.and_then(|port| port.show(state)));
            }
        });
    }

    /// Makes `body` the state, ends the run before it, and serves the waiters.
    #[inline(always)]
    fn publish(
        &self,
        publisher: &mut Publisher<'_, Node<T, E, P>>,
        locked: &mut Locked<T, E, P>,
        body: Body<T, E, P>,
        when: When,
        wakers: &mut Wakers,
    ) {
        let had_own_run = locked.has_own_run;
        locked.has_own_run =
            matches!(body, Body::InProgress(..)) && !matches!(when, When::Computed);
        publisher.publish(Node { version: 0, body }, |new, old| {
            new.version = old.version + 1;
            if old.run().is_some() {
                end_run(old, &new.body, had_own_run, when, wakers);
            }
            let keeps_last =
                || self.settings.as_ref().is_none_or(|settings| settings.keep_last_value);
            if !matches!(new.body, Body::Value(_)) && keeps_last() {
                new.body.remember(old);
            }
        });
        if !locked.waiters.is_empty() {
            let as_of = locked.as_of();
            waiters::serve(&mut locked.waiters, publisher.current(), true, as_of, wakers);
        }
    }
}

/// Before the new state shows, so that whoever sees it also sees the old run stopped.
fn end_run<T, E, P>(
    old: &Node<T, E, P>,
    new: &Body<T, E, P>,
    is_own: bool,
    when: When,
    wakers: &mut Wakers,
) {
    let Some(run) = old.run() else { return };
    if let Body::InProgress(next, _) = new {
        if !StdArc::ptr_eq(&next.trail, &run.trail) {
            // Workers that wait on the value now wait for other work.
            run.trail.wake_followers(wakers);
        }
        // A run that takes over the same progress would only stop itself.
        if next.control.is_same(&run.control) {
            return;
        }
    }
    if !is_own {
        return;
    }
    match (when, new) {
        (When::Ends(_), _) => {}
        (When::Always, Body::InProgress(..)) => run.control.request_rerun_within(wakers),
        _ => run.control.request_stop_within(wakers),
    }
    run.control.finish_within(wakers);
}
