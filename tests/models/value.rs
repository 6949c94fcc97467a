//! The async value beside a plain model. Futures are polled and dropped in the order given.

use std::collections::BTreeSet;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use arbitrary::Arbitrary;
use tercet::policy::Record;
use tercet::{
    AsyncValue, Builder, Completion, Fault, Progress, ReadGuard, Reader, Snapshot, State,
    Subscription, Violation,
};

#[derive(Clone, Debug, Arbitrary)]
pub struct Scenario {
    pub keep_last_value: bool,
    pub steps: Vec<Step>,
}

/// Indices are taken modulo the number of runs, holders, futures or listeners.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Step {
    SetValue,
    SetError,
    Update,
    Replace,
    SetIfChanged { equal: bool },
    TryUpdate { decline: bool },
    Start,
    Restart,
    RequestStop,
    Complete { run: u8, succeed: bool },
    Stage { run: u8, succeed: bool },
    DropRun(u8),
    Hold(Holder),
    ReadAgain(u8),
    Release(u8),
    Wait(Until),
    Poll(u8),
    DropWait(u8),
    Subscribe,
    Unsubscribe(u8),
}

#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Holder {
    Guard,
    Snapshot,
    Reader,
}

#[derive(Clone, Copy, Debug, PartialEq, Arbitrary)]
pub enum Until {
    Settled,
    Stopped,
    Changed,
}

/// Checks every step, and that everything is freed at the end.
pub fn check(scenario: &Scenario) {
    let (alive, record) = (Alive::default(), Record::new());
    let builder = Builder::new().policy(record.clone()).keep_last_value(scenario.keep_last_value);
    let value = builder.value(Payload::new(0, &alive));
    let mut machine = Machine {
        value: &value,
        alive: alive.clone(),
        record,
        keep_last_value: scenario.keep_last_value,
        current: Seen { version: 0, kind: Kind::Value(0), last: Some(0) },
        payloads: 0,
        lingering: BTreeSet::new(),
        violations: Vec::new(),
        runs: Vec::new(),
        holders: Vec::new(),
        waits: Vec::new(),
        listeners: Vec::new(),
    };
    for &step in &scenario.steps {
        machine.apply(step);
        machine.compare();
    }
    drop(machine);
    drop(value);
    assert_eq!(*alive.lock().unwrap(), BTreeSet::new(), "payloads were leaked");
}

type Value = AsyncValue<Payload, String>;
type Alive = Arc<Mutex<BTreeSet<u32>>>;

struct Payload {
    id: Box<u32>,
    alive: Alive,
    equals_any: bool,
}

/// Only `set_if_changed` compares, and it puts the new value on the right.
impl PartialEq for Payload {
    fn eq(&self, new: &Self) -> bool {
        new.equals_any
    }
}

impl Payload {
    fn new(id: u32, alive: &Alive) -> Self {
        alive.lock().unwrap().insert(id);
        Self { id: Box::new(id), alive: Arc::clone(alive), equals_any: false }
    }
}

impl Drop for Payload {
    fn drop(&mut self) {
        assert!(self.alive.lock().unwrap().remove(&*self.id), "dropped twice");
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Value(u32),
    Error(String),
    InProgress,
}

/// All that one state shows.
#[derive(Clone, Debug, PartialEq)]
struct Seen {
    version: u64,
    kind: Kind,
    last: Option<u32>,
}

fn see(snapshot: &Snapshot<Payload, String>) -> Seen {
    let kind = match snapshot.state() {
        State::Value(payload) => Kind::Value(*payload.id),
        State::Error(error) => Kind::Error(error.clone()),
        State::InProgress(_) => Kind::InProgress,
    };
    Seen {
        version: snapshot.version(),
        kind,
        last: snapshot.last_value().map(|payload| *payload.id),
    }
}

struct Run {
    completion: Completion<Payload, String>,
    version: u64,
    stopped: bool,
    staged: Option<Kind>,
}

enum Held<'a> {
    Guard(ReadGuard<'a, Payload, String>),
    Snapshot(Snapshot<Payload, String>),
    Reader(Reader<Payload, String>),
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

struct Wait {
    future: Pin<Box<dyn Future<Output = Snapshot<Payload, String>>>>,
    until: Until,
    /// The state that ended the wait.
    outcome: Option<Seen>,
    /// The waker of its last poll.
    woken: Option<Arc<Woken>>,
}

struct Listener {
    _subscription: Subscription,
    heard: Arc<Mutex<Vec<Seen>>>,
    expected: Vec<Seen>,
}

struct Machine<'a> {
    value: &'a Value,
    alive: Alive,
    record: Record,
    keep_last_value: bool,
    current: Seen,
    payloads: u32,
    /// Payloads that a guard held at the last write, which may stay until the next.
    lingering: BTreeSet<u32>,
    violations: Vec<Violation>,
    runs: Vec<Run>,
    holders: Vec<(Held<'a>, Seen)>,
    waits: Vec<Wait>,
    listeners: Vec<Listener>,
}

fn pick<T>(items: &mut [T], index: u8) -> Option<&mut T> {
    usize::from(index).checked_rem(items.len()).map(|index| &mut items[index])
}

fn remove<T>(items: &mut Vec<T>, index: u8) -> Option<T> {
    usize::from(index).checked_rem(items.len()).map(|index| items.remove(index))
}

impl Machine<'_> {
    fn apply(&mut self, step: Step) {
        let running = self.current.kind == Kind::InProgress;
        match step {
            Step::SetValue | Step::SetError => {
                let (result, kind) = self.new_result(matches!(step, Step::SetValue));
                result.map_or_else(
                    |error| self.value.set_error(error),
                    |payload| self.value.set_value(payload),
                );
                self.supersede(kind);
            }
            Step::Update => {
                let id = self.new_id();
                let applied = self.value.update(|_| Payload::new(id, &self.alive));
                assert_eq!(applied, matches!(self.current.kind, Kind::Value(_)));
                if applied {
                    self.change(Kind::Value(id));
                }
            }
            Step::Replace => {
                let id = self.new_id();
                let replaced = self.value.replace(Payload::new(id, &self.alive));
                assert_eq!(see(&replaced), self.current);
                self.supersede(Kind::Value(id));
            }
            Step::SetIfChanged { equal } => {
                let id = self.new_id();
                let mut payload = Payload::new(id, &self.alive);
                payload.equals_any = equal;
                let is_skipped = equal && matches!(self.current.kind, Kind::Value(_));
                assert_eq!(self.value.set_if_changed(payload), !is_skipped);
                if !is_skipped {
                    self.supersede(Kind::Value(id));
                }
            }
            Step::TryUpdate { decline } => {
                let id = self.new_id();
                let result =
                    self.value.try_update(|_| (!decline).then(|| Payload::new(id, &self.alive)));
                let applies = !decline && matches!(self.current.kind, Kind::Value(_));
                assert_eq!(result.is_ok(), applies);
                assert_eq!(see(&result.unwrap_or_else(|state| state)), self.current);
                if applies {
                    self.change(Kind::Value(id));
                }
            }
            Step::Start => {
                let started = self.value.start(Progress::default());
                assert_eq!(started.is_err(), running);
                match started {
                    Ok(completion) => self.begin(completion),
                    Err(_) => self.violations.push(Violation::AlreadyInProgress),
                }
            }
            Step::Restart => self.begin(self.value.restart(Progress::default())),
            Step::RequestStop => {
                assert_eq!(self.value.request_stop(), running);
                self.stop_current();
            }
            Step::Complete { run, succeed } => self.complete(run, succeed),
            Step::Stage { run, succeed } => {
                let (result, kind) = self.new_result(succeed);
                if let Some(run) = pick(&mut self.runs, run) {
                    run.completion.stage(result);
                    run.staged = Some(kind);
                }
            }
            Step::DropRun(run) => self.drop_run(run),
            Step::Hold(holder) => {
                let held = match holder {
                    Holder::Guard => Held::Guard(self.value.read()),
                    Holder::Snapshot => Held::Snapshot(self.value.snapshot()),
                    Holder::Reader => Held::Reader(self.value.reader()),
                };
                self.holders.push((held, self.current.clone()));
            }
            Step::ReadAgain(index) => {
                if let Some((Held::Reader(reader), seen)) = pick(&mut self.holders, index) {
                    assert_eq!(reader.has_changed(), *seen != self.current);
                    let changed = reader.changed_timeout(Duration::ZERO).flatten();
                    assert_eq!(changed.is_some(), *seen != self.current);
                    assert!(!reader.has_changed());
                    *seen = see(reader.read());
                    assert_eq!(*seen, self.current);
                }
            }
            Step::Release(index) => drop(remove(&mut self.holders, index)),
            Step::Wait(until) => self.wait(until),
            Step::Poll(index) => self.poll(index),
            Step::DropWait(index) => {
                let woken = remove(&mut self.waits, index).and_then(|wait| wait.woken);
                assert!(
                    woken.is_none_or(|woken| Arc::strong_count(&woken) == 1),
                    "a waker was kept"
                );
            }
            Step::Subscribe => {
                let heard = Arc::<Mutex<Vec<Seen>>>::default();
                let log = Arc::clone(&heard);
                let _subscription =
                    self.value.subscribe(move |state| log.lock().unwrap().push(see(state)));
                self.listeners.push(Listener {
                    _subscription,
                    heard,
                    expected: vec![self.current.clone()],
                });
            }
            Step::Unsubscribe(index) => {
                let heard = remove(&mut self.listeners, index).map(|listener| listener.heard);
                assert!(
                    heard.is_none_or(|heard| Arc::strong_count(&heard) == 1),
                    "a listener was kept"
                );
            }
        }
    }

    fn new_id(&mut self) -> u32 {
        self.payloads += 1;
        self.payloads
    }

    fn new_result(&mut self, succeed: bool) -> (Result<Payload, String>, Kind) {
        let id = self.new_id();
        if succeed {
            (Ok(Payload::new(id, &self.alive)), Kind::Value(id))
        } else {
            (Err(id.to_string()), Kind::Error(id.to_string()))
        }
    }

    fn change(&mut self, kind: Kind) {
        let last = match kind {
            Kind::Value(id) => Some(id),
            _ => self.current.last.filter(|_| self.keep_last_value),
        };
        self.current = Seen { version: self.current.version + 1, kind, last };
        let guards = self.holders.iter().filter(|(held, _)| matches!(held, Held::Guard(_)));
        self.lingering = guards.filter_map(|(_, seen)| seen.last).collect();
        for wait in &mut self.waits {
            if wait.until == Until::Changed || self.current.kind != Kind::InProgress {
                wait.outcome.get_or_insert_with(|| self.current.clone());
            }
        }
        self.listeners.iter_mut().for_each(|listener| listener.expected.push(self.current.clone()));
    }

    fn supersede(&mut self, kind: Kind) {
        self.stop_current();
        self.change(kind);
    }

    fn stop_current(&mut self) {
        self.runs
            .iter_mut()
            .filter(|run| run.version == self.current.version)
            .for_each(|run| run.stopped = true);
    }

    fn begin(&mut self, completion: Completion<Payload, String>) {
        self.supersede(Kind::InProgress);
        let stopped =
            self.waits.iter().any(|wait| wait.until == Until::Stopped && wait.outcome.is_none());
        self.runs.push(Run { completion, version: self.current.version, stopped, staged: None });
    }

    fn complete(&mut self, index: u8, succeed: bool) {
        let Some(run) = remove(&mut self.runs, index) else { return };
        let (result, kind) = self.new_result(succeed);
        let is_current = run.version == self.current.version;
        assert_eq!(run.completion.complete(result), is_current);
        if is_current {
            self.change(kind)
        } else {
            self.violations.push(Violation::StaleCompletion)
        }
    }

    fn drop_run(&mut self, index: u8) {
        let Some(run) = remove(&mut self.runs, index) else { return };
        drop(run.completion);
        if run.version == self.current.version {
            self.violations.extend(run.staged.is_none().then_some(Violation::IncompleteProgress));
            let fault = if run.stopped { Fault::Stopped } else { Fault::Abandoned };
            self.change(run.staged.unwrap_or(Kind::Error(fault.into())));
        }
    }

    fn wait(&mut self, until: Until) {
        let future: Pin<Box<dyn Future<Output = _>>> = match until {
            Until::Settled => Box::pin(self.value.wait_async()),
            Until::Stopped => Box::pin(self.value.stop_and_wait_async()),
            Until::Changed => Box::pin(self.value.wait_changed_async(self.current.version)),
        };
        if until == Until::Stopped {
            self.stop_current();
        }
        let over = until != Until::Changed && self.current.kind != Kind::InProgress;
        self.waits.push(Wait {
            future,
            until,
            outcome: over.then(|| self.current.clone()),
            woken: None,
        });
    }

    fn poll(&mut self, index: u8) {
        let Some(mut wait) = remove(&mut self.waits, index) else { return };
        let waker = Waker::from(Arc::clone(wait.woken.insert(Arc::default())));
        let poll =
            wait.future.as_mut().poll(&mut Context::from_waker(&waker)).map(|state| see(&state));
        let newest = |outcome: &Seen| {
            if wait.until == Until::Changed { &self.current } else { outcome }.clone()
        };
        assert_eq!(poll, wait.outcome.as_ref().map(newest).map_or(Poll::Pending, Poll::Ready));
        if poll.is_pending() {
            self.waits.push(wait);
        }
    }

    fn compare(&mut self) {
        assert_eq!(see(&self.value.snapshot()), self.current);
        assert_eq!(self.record.take(), std::mem::take(&mut self.violations));
        for run in &self.runs {
            assert_eq!(run.completion.progress().is_stop_requested(), run.stopped);
            assert_eq!(run.completion.is_superseded(), run.version != self.current.version);
        }
        for (held, seen) in &self.holders {
            match held {
                Held::Guard(guard) => assert_eq!(see(&guard.snapshot()), *seen),
                Held::Snapshot(snapshot) => assert_eq!(see(snapshot), *seen),
                Held::Reader(_) => {}
            }
        }
        for wait in &self.waits {
            assert!(
                wait.woken
                    .as_ref()
                    .is_none_or(|woken| woken.0.load(Relaxed) == wait.outcome.is_some())
            );
        }
        for listener in &mut self.listeners {
            assert_eq!(
                std::mem::take(&mut *listener.heard.lock().unwrap()),
                std::mem::take(&mut listener.expected)
            );
        }
        self.compare_memory();
    }

    fn compare_memory(&self) {
        let held = self.holders.iter().map(|(_, seen)| seen).chain([&self.current]);
        let mut needed: BTreeSet<u32> = held.filter_map(|seen| seen.last).collect();
        for run in &self.runs {
            if let Some(Kind::Value(id)) = run.staged {
                needed.insert(id);
            }
        }
        let mut allowed = &needed | &self.lingering;
        allowed.extend(self.waits.iter().filter_map(|wait| wait.outcome.as_ref()?.last));
        let alive = self.alive.lock().unwrap().clone();
        assert!(
            needed.is_subset(&alive),
            "freed too early: {needed:?} are needed, {alive:?} are alive"
        );
        assert!(
            alive.is_subset(&allowed),
            "freed too late: {alive:?} are alive, {allowed:?} may be"
        );
    }
}
