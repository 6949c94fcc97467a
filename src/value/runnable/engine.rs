//! The requests of a runnable.
//!
//! A request restarts the value, which supersedes every earlier pass, and leaves the new run in a
//! slot. One [`Shift`] at a time empties that slot until it finds it empty, and ends under the same
//! lock. So passes never overlap, and no request is left behind.
//!
//! With a `max_wait`, the oldest unanswered request sets a *limit*. No debounce ends after it, and a
//! pass that is running after it is *shielded*: superseded like any other, but not asked to stop.
//! Its result is the *interim*, which the next request shows before it restarts the value. If no
//! request comes, the interim is never shown, so a wait that follows the last request gets the
//! result of that request.

use std::mem;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crate::common::drive;
use crate::common::lending::Trail;
use crate::common::span::Span;
use crate::common::timer::{Clock, RetryDelays, is_due};
use crate::raw::{contain, discard};
use crate::shim::Mutex;
use crate::{AsyncValue, Completion, Fault, Inline, Progress, Subscription};

pub(super) struct Pacing {
    pub(super) clock: Clock,
    pub(super) debounce: Duration,
    pub(super) max_wait: Duration,
    pub(super) retries: u32,
    pub(super) retry_delays: RetryDelays,
}

pub(super) type RetryIf<E> = Box<dyn FnMut(&E) -> bool + Send>;
/// Who asks for a pass.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Caller,
    /// It comes from a timer thread, which must not wait for room in a queue.
    Refresh,
}

/// Hands a shift to whatever does the passes.
pub(super) type Starter<T, E, P> = Box<dyn Fn(Shift<T, E, P>) + Send + Sync>;
/// Given the time at which a run ended, plans the next. A stop of the progress calls that off.
pub(super) type Refresher = Box<dyn Fn(Duration, Progress) + Send + Sync>;

pub(super) struct Engine<T, E, P> {
    pub(super) pacing: Pacing,
    progress: Box<dyn Fn() -> P + Send + Sync>,
    start: Starter<T, E, P>,
    /// Leads the waiters of every run to the shift, if a pool has queued it.
    trail: Arc<Trail>,
    refresher: Option<Refresher>,
    slots: Mutex<Slots<T, E, P>>,
}

struct Slots<T, E, P> {
    /// The newest request, until a shift takes it.
    request: Option<Request<T, E, P>>,
    /// The run of the newest request, wherever that is.
    newest: Weak<Run<T, E, P>>,
    /// `None` while a shift has it.
    retry_if: Option<RetryIf<E>>,
    /// The limit of the requests that no running pass will answer.
    limit: Option<Duration>,
    pass: Option<Pass>,
    interim: Option<Result<T, E>>,
    refresh: Option<Subscription>,
}

impl<T, E, P> Slots<T, E, P> {
    /// The progress of each pass, running or to come, that no rerun will stop.
    fn shielded(&self) -> impl Iterator<Item = &Progress> {
        let running = self.pass.iter().filter(|pass| pass.is_shielded);
        let waiting = self.request.iter().filter(|request| request.is_shielded);
        let waiting = waiting.map(|request| request.run.completion.control());
        running.map(|pass| &pass.control).chain(waiting)
    }
}

pub(super) struct Run<T, E, P> {
    pub(super) completion: Completion<T, E, P>,
    pub(super) span: Span,
}

struct Request<T, E, P> {
    run: Arc<Run<T, E, P>>,
    /// When its debounce, or its delay before a retry, ends.
    due: Duration,
    retried: u32,
    /// Whether it was made after the limit.
    is_shielded: bool,
}

/// The pass that is running.
struct Pass {
    control: Progress,
    /// The limit of the requests that it answers.
    limit: Duration,
    is_shielded: bool,
}

impl Pass {
    fn shield_if_overdue(&mut self, now: Duration) {
        if !self.is_shielded && is_due(self.limit, now) {
            self.is_shielded = true;
            self.control.shield();
        }
    }
}

impl<T, E: From<Fault>, P: AsRef<Progress>> Engine<T, E, P> {
    pub(super) fn new(
        pacing: Pacing,
        retry_if: RetryIf<E>,
        progress: Box<dyn Fn() -> P + Send + Sync>,
        start: Starter<T, E, P>,
        refresher: Option<Refresher>,
    ) -> Arc<Self> {
        let slots = Mutex::new(Slots {
            request: None,
            newest: Weak::new(),
            retry_if: Some(retry_if),
            limit: None,
            pass: None,
            interim: None,
            refresh: None,
        });
        Arc::new(Self { pacing, progress, start, trail: Arc::new(Trail::new()), refresher, slots })
    }

    pub(super) fn request(self: &Arc<Self>, value: &AsyncValue<T, E, P>, cause: Cause) {
        let debounce = if cause == Cause::Refresh { Duration::ZERO } else { self.pacing.debounce };
        let progress = (self.progress)();
        let now = self.pacing.clock.now();
        let is_shielded = self.make_way(now);
        if is_shielded {
            // Otherwise requests without pause could stop each one before its pass begins.
            progress.as_ref().shield();
        }
        let completion = value.restart_on_trail(progress, Arc::clone(&self.trail)).quiet();
        let run = Run { completion, span: Span::current() };
        let control = run.completion.control().clone();
        let request = Request {
            run: Arc::new(run),
            due: now.saturating_add(debounce),
            retried: 0,
            is_shielded,
        };

        let mut slots = self.slots.lock();
        // Racing requests can get here in either order, and only the newest may stay.
        let (outdated, refresh, retry_if) = if request.run.completion.is_superseded() {
            (Some(request), None, None)
        } else {
            slots.newest = Arc::downgrade(&request.run);
            slots.limit.get_or_insert(now.saturating_add(self.pacing.max_wait));
            (slots.request.replace(request), slots.refresh.take(), slots.retry_if.take())
        };
        let shielded =
            Vec::from_iter(slots.shielded().filter(|other| !other.is_same(&control)).cloned());
        drop(slots);

        discard((outdated, refresh));
        for shielded in shielded {
            drive::spawn(Inline, pass_on_stop(control.clone(), shielded));
        }
        if retry_if.is_some() {
            let engine = Arc::clone(self);
            (self.start)(Shift {
                engine,
                cause,
                retry_if,
                request: None,
                must_yield: false,
                ended: now,
            });
        }
    }

    /// Before a restart: shields a pass that is overdue, and shows the interim. Returns whether the
    /// limit has passed.
    fn make_way(&self, now: Duration) -> bool {
        let mut slots = self.slots.lock();
        if let Some(pass) = &mut slots.pass {
            pass.shield_if_overdue(now);
        }
        let is_overdue = slots.limit.is_some_and(|limit| is_due(limit, now));
        let Some(run) = slots.interim.as_ref().and_then(|_| slots.newest.upgrade()) else {
            return is_overdue;
        };
        let (completion, control) = (&run.completion, run.completion.control());
        let is_called_off = control.is_called_off();
        // If a racing request has superseded the run, a later one shows the interim.
        let interim = slots.interim.take_if(|_| is_called_off || !completion.is_superseded());
        drop(slots);
        match interim {
            Some(interim) if !is_called_off => {
                // A policy that panics must not cost the caller its request.
                contain(|| _ = completion.publish(interim));
                // The run has ended, so the restart will not tell its pass.
                control.request_rerun();
            }
            unwanted => discard(unwanted),
        }
        is_overdue
    }
}

impl<T, E, P> Engine<T, E, P> {
    fn plan_refresh(&self, ended: Duration) {
        let Some(refresher) = &self.refresher else { return };
        let wanted = Progress::default();
        let mut slots = self.slots.lock();
        // If a request has come since, the shift that serves it plans the refresh.
        if slots.retry_if.is_some() {
            let call_off = wanted.clone();
            let older = slots.refresh.replace(Subscription::new(move || call_off.request_stop()));
            drop(slots);
            drop(older);
            refresher(ended, wanted);
        }
    }
}

/// A stop reaches only the value's newest run, and a shielded pass belongs to an older one.
async fn pass_on_stop(newest: Progress, shielded: Progress) {
    newest.stopped_or_finished().await;
    if newest.is_called_off() {
        shielded.request_stop();
    }
}

/// The right to do passes, from a request until there is none left. Its owner calls
/// [`next_pass`](Self::next_pass) and [`end_pass`](Self::end_pass) in turn.
pub(super) struct Shift<T, E, P> {
    engine: Arc<Engine<T, E, P>>,
    /// Of the request that began it.
    pub(super) cause: Cause,
    /// `None` once the shift is over.
    retry_if: Option<RetryIf<E>>,
    request: Option<Request<T, E, P>>,
    /// Whether it has done a pass since the executor last had a say.
    must_yield: bool,
    /// When it last ended a run.
    ended: Duration,
}

impl<T, E: From<Fault>, P> Shift<T, E, P> {
    pub(super) fn trail(&self) -> &Arc<Trail> {
        &self.engine.trail
    }

    /// Waits until a pass is due, and returns its run. `None` ends the shift.
    pub(super) async fn next_pass(&mut self) -> Option<Arc<Run<T, E, P>>> {
        loop {
            if self.request.is_none() {
                self.request = self.next_request();
            }
            let Request { run, due, .. } = self.request.as_ref()?;
            let (run, pause) = (Arc::clone(run), self.engine.pacing.clock.sleep_until(*due));
            if mem::take(&mut self.must_yield) {
                drive::yield_now().await;
            }
            match run.completion.control().unless_stopped(pause).await.flatten() {
                Ok(()) => {
                    self.begin_pass(run.completion.control());
                    return Some(run);
                }
                Err(fault) => self.end_pass(Err(fault)),
            }
        }
    }

    fn next_request(&mut self) -> Option<Request<T, E, P>> {
        let mut slots = self.engine.slots.lock();
        let Some(mut request) = slots.request.take() else {
            slots.retry_if = self.retry_if.take();
            return None;
        };
        if mem::take(&mut request.is_shielded) {
            // Its pass counts from here, so that later requests pass a stop on to it.
            let control = request.run.completion.control().clone();
            slots.pass = Some(Pass { control, limit: Duration::ZERO, is_shielded: true });
            (request.due, slots.limit) = (Duration::ZERO, None);
        }
        request.due = request.due.min(slots.limit.unwrap_or(Duration::MAX));
        Some(request)
    }

    fn begin_pass(&mut self, control: &Progress) {
        let now = self.engine.pacing.clock.now();
        let mut slots = self.engine.slots.lock();
        if slots.pass.is_none() {
            let fresh = now.saturating_add(self.engine.pacing.max_wait);
            let limit = slots.limit.take().unwrap_or(fresh);
            let pass = Pass { control: control.clone(), limit, is_shielded: false };
            slots.pass.insert(pass).shield_if_overdue(now);
        }
        self.must_yield = true;
    }

    /// Shows the outcome, keeps it as the interim, or plans a retry.
    pub(super) fn end_pass(&mut self, outcome: Result<Result<T, E>, Fault>) {
        let pass = self.engine.slots.lock().pass.take();
        let Some(pass) = pass else { return self.conclude(outcome, None) };
        let was_spared = pass.is_shielded && !pass.control.is_stop_requested();
        if pass.is_shielded {
            pass.control.unshield();
        }
        let request = self.request.as_mut().expect("a pass has a request");
        if was_spared && request.run.completion.is_superseded() {
            self.request = None;
            return contain(|| {
                let interim = outcome.unwrap_or_else(|fault| Err(fault.into()));
                let older = self.engine.slots.lock().interim.replace(interim);
                drop(older);
            });
        }

        let Pacing { clock, retries, retry_delays, .. } = &self.engine.pacing;
        let is_retried = match (&outcome, &mut self.retry_if) {
            (Ok(Err(error)), Some(retry_if))
                if request.retried < *retries && !pass.control.is_stop_requested() =>
            {
                Fault::catch(|| retry_if(error))
            }
            _ => Ok(false),
        };
        match is_retried {
            Ok(false) => return self.conclude(outcome, Some(pass.limit)),
            Ok(true) => {
                request.due = clock.deadline_after(retry_delays.after(request.retried));
                request.retried += 1;
            }
            Err(panic) => self.conclude(Err(panic), Some(pass.limit)),
        }
        discard(outcome);
    }

    /// Ends the request's run. If that was superseded, its successor inherits `limit`.
    fn conclude(&mut self, outcome: Result<Result<T, E>, Fault>, limit: Option<Duration>) {
        let Request { run, .. } = self.request.take().expect("it has a request");
        let completion = &run.completion;
        self.ended = self.engine.pacing.clock.now();
        let is_called_off = completion.control().is_called_off();
        if is_called_off || !completion.is_superseded() {
            let mut slots = self.engine.slots.lock();
            // A request that is waiting has set a limit of its own.
            slots.limit = slots.limit.filter(|_| slots.request.is_some());
            let interim = slots.interim.take();
            drop(slots);
            discard(interim);
        }
        // A policy that panics must not cost the next request its pass.
        let mut is_superseded = false;
        contain(|| {
            is_superseded = !completion.publish(outcome.unwrap_or_else(|fault| Err(fault.into())));
        });
        if is_superseded && !is_called_off && limit.is_some() {
            self.engine.slots.lock().limit = limit;
        }
    }
}

impl<T, E, P> Drop for Shift<T, E, P> {
    fn drop(&mut self) {
        let engine = &self.engine;
        if self.retry_if.is_some() {
            // The executor dropped it, so its requests end in a fault and the next one starts anew.
            self.ended = engine.pacing.clock.now();
            let mut slots = engine.slots.lock();
            (slots.retry_if, slots.limit) = (self.retry_if.take(), None);
            let abandoned = (slots.request.take(), slots.interim.take(), slots.pass.take());
            drop(slots);
            discard((self.request.take(), abandoned));
        }
        engine.plan_refresh(self.ended);
    }
}
