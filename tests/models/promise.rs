//! A promise, its job and a watcher beside a plain model, on one thread. Futures are polled and
//! dropped, and the watcher's executor is run, in the order given.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use arbitrary::Arbitrary;
use futures_core::Stream;
use tercet::job::{Event, JobState, ResultStream, Watcher};
use tercet::{Fault, Job, Promise, Work, executor};

#[derive(Clone, Debug, Arbitrary)]
pub struct Scenario {
    pub pending_limit: u8,
    pub steps: Vec<Step>,
}

/// Result indexes are taken modulo 8, and a future's index modulo the number of futures.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Step {
    /// Makes a future, and polls it unless it is lazy.
    Report {
        index: Option<u8>,
        is_lazy: bool,
    },
    ReportForNoTime(Option<u8>),
    Read {
        read: Read,
        is_lazy: bool,
    },
    Poll(u8),
    PollWoken,
    DropFuture(u8),
    SetPendingLimit(u8),
    Tick,
    Suspend,
    Resume,
    /// Replaces the watcher, or moves it to the job that it has, which replays that too.
    Watch {
        is_move: bool,
    },
    RunExecutor,
    /// These are final, so most are skipped.
    End(Ending, u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Arbitrary)]
pub enum Read {
    Take(u8),
    Get(u8),
    Stream,
    Wait,
    WaitForDone,
}

#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Ending {
    RequestStop,
    Finish,
    Fail,
    DropPromise,
}

pub fn check(scenario: &Scenario) {
    let mut machine = Machine::new(scenario.pending_limit);
    scenario.steps.iter().for_each(|&step| machine.apply(step));
    machine.finish();
}

/// A serial number, and a reference by which live results are counted.
type Item = (usize, Arc<()>);
/// The serial number of the result that a future gave, if it gave one.
type Output = Result<Option<usize>, Fault>;

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Goal {
    Report { index: Option<usize>, serial: usize },
    Read(Read),
}

enum Source {
    Future(Pin<Box<dyn Future<Output = Output>>>),
    Stream(ResultStream<Item>),
}

struct Waiter {
    source: Source,
    goal: Goal,
    /// `None` unless its last poll was pending.
    woken: Option<Arc<Woken>>,
    /// A reader that waits for a result, or a report that is held at a checkpoint.
    is_waiting: bool,
}

/// What the watcher's handler has heard since the replay began.
#[derive(Default)]
struct Heard {
    has_started: bool,
    results: Vec<usize>,
    steps: u64,
    suspension: Option<Event>,
    is_stopping: bool,
    outcome: Option<Result<(), Fault>>,
}

pub struct Machine {
    promise: Option<Promise<Item>>,
    job: Job<Item>,
    waiters: Vec<Waiter>,
    wakers: Vec<Arc<Woken>>,
    census: Arc<()>,
    serial: usize,
    watcher: Option<(Watcher<Item>, mpsc::Receiver<Event>)>,
    executor: (mpsc::Sender<Work>, mpsc::Receiver<Work>),
    heard: Heard,

    arrivals: Vec<usize>,
    /// By index: the serial number, and whether the result is pending.
    held: BTreeMap<usize, (usize, bool)>,
    pending_limit: usize,
    steps: u64,
    is_suspend_requested: bool,
    is_stopping: bool,
    outcome: Option<Result<(), Fault>>,
}

fn pick<T>(items: &[T], index: u8) -> Option<usize> {
    usize::from(index).checked_rem(items.len())
}

fn fold(index: u8) -> usize {
    usize::from(index % 8)
}

impl Machine {
    pub fn new(pending_limit: u8) -> Self {
        let (promise, job) = Promise::new();
        let mut machine = Self {
            promise: Some(promise),
            job,
            waiters: Vec::new(),
            wakers: Vec::new(),
            census: Arc::new(()),
            serial: 0,
            watcher: None,
            executor: mpsc::channel(),
            heard: Heard::default(),
            arrivals: Vec::new(),
            held: BTreeMap::new(),
            pending_limit: usize::MAX,
            steps: 0,
            is_suspend_requested: false,
            is_stopping: false,
            outcome: None,
        };
        machine.apply(Step::SetPendingLimit(pending_limit));
        machine
    }

    pub fn apply(&mut self, step: Step) {
        match step {
            Step::Report { index, is_lazy } => self.report(index.map(fold), is_lazy),
            Step::ReportForNoTime(index) => self.report_for_no_time(index.map(fold)),
            Step::Read { read, is_lazy } => self.read(read, is_lazy),
            Step::Poll(index) => {
                pick(&self.waiters, index).into_iter().for_each(|index| self.poll(index));
            }
            Step::PollWoken => {
                for index in (0..self.waiters.len()).rev() {
                    if self.waiters[index].is_woken() == Some(true) {
                        self.poll(index);
                        self.settle_if_abandoned();
                    }
                }
            }
            Step::DropFuture(index) => {
                drop(pick(&self.waiters, index).map(|index| self.waiters.remove(index)));
            }
            Step::SetPendingLimit(limit) => {
                self.pending_limit = [0, 1, 2, usize::MAX][usize::from(limit % 4)];
                self.job.set_pending_limit(self.pending_limit);
            }
            Step::Tick if self.outcome.is_none() => {
                self.steps += 1;
                self.job.progress().advance(1);
            }
            Step::Suspend => {
                self.job.suspend();
                self.is_suspend_requested = !self.is_stopping;
            }
            Step::Resume => {
                self.job.resume();
                self.is_suspend_requested = false;
            }
            Step::Watch { is_move } => self.watch(is_move),
            Step::RunExecutor => self.run_executor(),
            Step::End(ending, chance) if chance >= 160 => self.end(ending),
            Step::Tick | Step::End(..) => {}
        }
        self.settle_if_abandoned();
        self.compare();
    }

    /// The job ends with its last promise, and its last handle leaves nothing behind.
    pub fn finish(mut self) {
        self.apply(Step::End(Ending::DropPromise, u8::MAX));
        while !self.waiters.is_empty() {
            self.apply(Step::DropFuture(0));
        }
        self.apply(Step::RunExecutor);
        assert!(self.job.is_finished());
        drop((self.job, self.watcher));
        self.executor.1.try_iter().for_each(|work| work());
        assert_eq!(Arc::strong_count(&self.census), 1, "a result was kept");
        assert!(self.wakers.iter().all(|waker| Arc::strong_count(waker) == 1), "a waker was kept");
    }

    fn new_item(&mut self, index: Option<usize>) -> (Item, Goal) {
        self.serial += 1;
        ((self.serial, Arc::clone(&self.census)), Goal::Report { index, serial: self.serial })
    }

    fn report(&mut self, index: Option<usize>, is_lazy: bool) {
        let Some(promise) = self.promise.clone() else { return };
        let (item, goal) = self.new_item(index);
        let future = async move {
            match index {
                Some(index) => promise.report_at_async(index, item).await?,
                None => promise.report_async(item).await?,
            }
            Ok(None)
        };
        self.add(Source::Future(Box::pin(future)), goal, is_lazy);
    }

    fn report_for_no_time(&mut self, index: Option<usize>) {
        let (item, goal) = self.new_item(index);
        let Some(promise) = &self.promise else { return };
        let outcome = match index {
            Some(index) => promise.report_at_timeout(index, item, Duration::ZERO),
            None => promise.report_timeout(item, Duration::ZERO),
        };
        let output = outcome.ok().map(|outcome| outcome.map(|()| None));
        assert_eq!(output, self.expect(goal), "{goal:?}");
        if let Some(Ok(given)) = output {
            self.commit(goal, given);
        }
    }

    fn read(&mut self, read: Read, is_lazy: bool) {
        let one = |wait: tercet::job::Wait<Item>| {
            Source::Future(Box::pin(async { Ok(Some(wait.await?.0)) }))
        };
        let source = match read {
            Read::Take(index) => one(self.job.take_async(fold(index))),
            Read::Get(index) => one(self.job.get_async(fold(index))),
            Read::Wait => one(self.job.clone().wait_async()),
            Read::Stream => Source::Stream(self.job.stream()),
            Read::WaitForDone => {
                let done = self.job.wait_for_done_async();
                Source::Future(Box::pin(async { done.await.map(|()| None) }))
            }
        };
        self.add(source, Goal::Read(read), is_lazy);
    }

    fn add(&mut self, source: Source, goal: Goal, is_lazy: bool) {
        self.waiters.push(Waiter { source, goal, woken: None, is_waiting: false });
        if !is_lazy {
            self.poll(self.waiters.len() - 1);
        }
    }

    fn poll(&mut self, index: usize) {
        let goal = self.waiters[index].goal;
        let expected = self.expect(goal);
        // A new waker for every poll: only the newest counts.
        let woken = Arc::<Woken>::default();
        self.wakers.push(Arc::clone(&woken));
        let waker = Waker::from(Arc::clone(&woken));
        let context = &mut Context::from_waker(&waker);
        let waiter = &mut self.waiters[index];
        let poll = match &mut waiter.source {
            Source::Future(future) => future.as_mut().poll(context),
            Source::Stream(stream) => Pin::new(stream)
                .poll_next(context)
                .map(|item| Ok(item.transpose()?.map(|item| item.0))),
        };
        assert_eq!(poll, expected.map_or(Poll::Pending, Poll::Ready), "{goal:?}");
        let Poll::Ready(output) = poll else {
            waiter.woken = Some(woken);
            waiter.is_waiting = matches!(goal, Goal::Read(_)) || self.is_suspend_requested;
            return;
        };
        if goal == Goal::Read(Read::Stream) && matches!(output, Ok(Some(_))) {
            (waiter.woken, waiter.is_waiting) = (None, false);
        } else {
            self.waiters.remove(index);
        }
        if let Ok(given) = output {
            self.commit(goal, given);
        }
    }

    fn reports(&self) -> impl Iterator<Item = &Waiter> {
        self.waiters.iter().filter(|waiter| matches!(waiter.goal, Goal::Report { .. }))
    }

    fn first_gap(&self) -> usize {
        (0..usize::MAX).find(|index| !self.arrivals.contains(index)).unwrap()
    }

    fn next_index(&self) -> usize {
        self.arrivals.iter().max().map_or(0, |highest| highest + 1)
    }

    fn admits(&self, index: usize) -> bool {
        let is_awaited = |waiter: &Waiter| match waiter.goal {
            Goal::Read(Read::Take(awaited) | Read::Get(awaited)) => {
                index <= fold(awaited) && !self.arrivals.contains(&fold(awaited))
            }
            Goal::Read(Read::Stream) => index == self.first_gap(),
            Goal::Read(Read::Wait) => true,
            Goal::Read(Read::WaitForDone) | Goal::Report { .. } => false,
        };
        self.held.values().filter(|(_, is_pending)| *is_pending).count() < self.pending_limit
            || self.waiters.iter().filter(|waiter| waiter.is_waiting).any(is_awaited)
    }

    /// What a poll would give now, or `None` if it would be pending.
    fn expect(&self, goal: Goal) -> Option<Output> {
        let first = self.held.first_key_value().map(|(&index, &(serial, _))| (index, serial));
        let found = |serial: Option<usize>| serial.map(Some).ok_or(Fault::NoResult);
        let outcome = self.outcome.clone();
        Some(match goal {
            Goal::Report { .. } if self.is_stopping || outcome.is_some() => Err(Fault::Stopped),
            Goal::Report { index, .. } => match index.unwrap_or(self.next_index()) {
                index if self.arrivals.contains(&index) => Err(Fault::DuplicateResult(index)),
                index if !self.is_suspend_requested && self.admits(index) => Ok(None),
                _ => return None,
            },
            Goal::Read(Read::Take(index) | Read::Get(index)) => match fold(index) {
                index if self.arrivals.contains(&index) => {
                    found(self.held.get(&index).map(|held| held.0))
                }
                _ => outcome?.and(Err(Fault::NoResult)),
            },
            Goal::Read(Read::Stream) => match first {
                Some((index, serial)) if index < self.first_gap() || outcome.is_some() => {
                    Ok(Some(serial))
                }
                _ => outcome?.map(|()| None),
            },
            Goal::Read(Read::Wait) => outcome?.and(found(first.map(|first| first.1))),
            Goal::Read(Read::WaitForDone) => outcome?.map(|()| None),
        })
    }

    /// Records a report or a read that succeeded.
    fn commit(&mut self, goal: Goal, given: Option<usize>) {
        match goal {
            Goal::Report { index, serial } => {
                let index = index.unwrap_or(self.next_index());
                let fills_gap = index == self.first_gap();
                for waiter in &mut self.waiters {
                    waiter.is_waiting &= !(fills_gap && waiter.goal == Goal::Read(Read::Stream));
                }
                self.arrivals.push(index);
                self.held.insert(index, (serial, true));
            }
            Goal::Read(Read::Get(index)) => self.held.get_mut(&fold(index)).unwrap().1 = false,
            Goal::Read(_) => self.held.retain(|_, held| Some(held.0) != given),
        }
    }

    fn end(&mut self, ending: Ending) {
        match (ending, self.promise.clone()) {
            (Ending::RequestStop, _) => {
                assert_eq!(self.job.request_stop(), self.outcome.is_none());
                self.is_stopping |= self.outcome.is_none();
                self.is_suspend_requested &= !self.is_stopping;
            }
            (Ending::Finish, Some(promise)) => {
                promise.finish();
                self.settle(Ok(()));
            }
            (Ending::Fail, Some(promise)) => {
                promise.fail(Fault::Panicked("ordered".to_owned()));
                self.outcome.get_or_insert(Err(Fault::Panicked("ordered".to_owned())));
            }
            _ => self.promise = None,
        }
    }

    fn settle(&mut self, outcome: Result<(), Fault>) {
        self.outcome.get_or_insert(if self.is_stopping { Err(Fault::Stopped) } else { outcome });
    }

    /// Each pending report holds a clone of the promise.
    fn settle_if_abandoned(&mut self) {
        if self.promise.is_none() && self.reports().next().is_none() {
            self.settle(Err(Fault::Abandoned));
        }
    }

    fn watch(&mut self, is_move: bool) {
        self.heard = Heard::default();
        if let Some((watcher, _)) = self.watcher.as_ref().filter(|_| is_move) {
            return watcher.set_job(&self.job);
        }
        let ((sender, events), queue) = (mpsc::channel(), self.executor.0.clone());
        let executor = executor::from_fn(move |work| drop(queue.send(work)));
        // With no interval to wait out, no timer thread takes part.
        let handler = move |_: &_, event| drop(sender.send(event));
        self.watcher = Some((self.job.watch(executor, Duration::MAX, handler), events));
    }

    /// Once its executor is idle, the watcher has heard everything.
    fn run_executor(&mut self) {
        self.executor.1.try_iter().for_each(|work| work());
        let Some((_, events)) = &self.watcher else { return };
        for event in events.try_iter() {
            if let Event::ResultReady(index) = event {
                self.held.entry(index).and_modify(|held| held.1 = false);
            }
            self.heard.hear(event);
        }
        let heard = &self.heard;
        assert!(heard.has_started);
        assert_eq!(heard.results, self.arrivals);
        assert_eq!((heard.is_stopping, &heard.outcome), (self.is_stopping, &self.outcome));
        match self.state() {
            JobState::Running => assert_eq!(heard.suspension, None),
            JobState::Suspending => assert_ne!(heard.suspension, None),
            JobState::Suspended => assert_eq!(heard.suspension, Some(Event::Suspended)),
            JobState::Finished(_) => assert_eq!(heard.steps, self.steps, "the last tick"),
            _ => {}
        }
    }

    fn state(&self) -> JobState {
        match self.outcome.clone() {
            Some(outcome) => JobState::Finished(outcome),
            None if self.is_stopping => JobState::Stopping,
            None if !self.is_suspend_requested => JobState::Running,
            None if self.reports().any(|report| report.is_waiting) => JobState::Suspended,
            None => JobState::Suspending,
        }
    }

    /// Of more than 16 producers or streams, one free place or one result wakes only one. The rest
    /// wait until that one has been polled or dropped.
    fn is_behind_a_woken_rival(&self, waiter: &Waiter) -> bool {
        let is_report = |waiter: &Waiter| matches!(waiter.goal, Goal::Report { .. });
        let line = || self.waiters.iter().filter(|it| is_report(it) == is_report(waiter));
        let competes = is_report(waiter) || matches!(waiter.source, Source::Stream(_));
        let can_go_on = matches!(self.expect(waiter.goal), Some(Ok(_)));
        competes && can_go_on && line().count() > 16 && line().any(|it| it.is_woken() == Some(true))
    }

    fn compare(&self) {
        assert_eq!(self.job.state(), self.state());
        assert_eq!(self.job.result_count(), self.arrivals.len());
        let alive = Arc::strong_count(&self.census) - 1;
        assert_eq!(alive, self.held.len() + self.reports().count(), "live results");
        for waiter in self.waiters.iter().filter(|waiter| waiter.is_woken() == Some(false)) {
            if !self.is_behind_a_woken_rival(waiter) {
                assert_eq!(self.expect(waiter.goal), None, "{:?} lost a wake-up", waiter.goal);
            }
            let must_pause = self.is_suspend_requested && !waiter.is_waiting;
            assert!(!must_pause, "a producer that the limit holds missed a suspension");
        }
    }
}

impl Waiter {
    fn is_woken(&self) -> Option<bool> {
        self.woken.as_ref().map(|woken| woken.0.load(Relaxed))
    }
}

impl Heard {
    fn hear(&mut self, event: Event) {
        assert_eq!(self.outcome, None, "{event:?} came after the end");
        assert_eq!(self.has_started, event != Event::Started, "{event:?} is out of turn");
        match event {
            Event::Started => self.has_started = true,
            Event::Progress { steps, .. } => self.steps = steps.0,
            Event::ResultReady(index) => self.results.push(index),
            Event::Suspending => assert_eq!(self.suspension.replace(event), None),
            Event::Suspended => assert_eq!(self.suspension.replace(event), Some(Event::Suspending)),
            Event::Resumed => assert_ne!(self.suspension.take(), None),
            Event::Stopping => assert!(!std::mem::replace(&mut self.is_stopping, true)),
            Event::Finished(outcome) => self.outcome = Some(outcome),
            _ => panic!("the model does not know {event:?}"),
        }
    }
}
