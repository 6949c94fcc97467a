//! A thread pool beside a plain model. Every job stays on its worker until the scenario ends it, so
//! the outcome is fixed although the threads are real. Futures are polled and dropped in the order
//! given.

use std::cmp::Reverse;
use std::panic::resume_unwind;
use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use arbitrary::Arbitrary;
use tercet::job::JobState;
use tercet::pool::{ReservedSlot, Ticket};
use tercet::{Fault, Job, ThreadPool};

#[derive(Clone, Debug, Arbitrary)]
pub struct Scenario {
    pub max_threads: u8,
    pub steps: Vec<Step>,
}

/// Priorities and limits are folded into a few values, and indices are taken modulo what there is.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub enum Step {
    StartForNoTime(i8),
    Enqueue(i8),
    Spawn(i8),
    TryStart,
    TryTake(u8),
    RequestStop(u8),
    Clear,
    Finish(u8),
    Panic(u8),
    LendOrReclaim(u8),
    Reserve,
    Unreserve,
    SetMaxThreads(u8),
    SetMaxExtraThreads(u8),
    SetQueueLimit(u8),
    SetExpiry {
        at_once: bool,
    },
    NewStart(i8),
    NewWaitForDone,
    Poll(u8),
    DropFuture(u8),
    /// From inside a job, where it does not block. It is final, so most of these are skipped.
    Shutdown(u8),
}

pub fn check(scenario: &Scenario) {
    let mut machine = Machine::new(scenario.max_threads);
    scenario.steps.iter().for_each(|&step| machine.apply(step));
    machine.finish();
}

/// What a running job is told to do. It returns when its channel closes.
enum Order {
    LendOrReclaim(ThreadPool),
    Shutdown(ThreadPool),
    Panic,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    /// Its future has not handed it over.
    Offered,
    Queued(i32),
    Running {
        is_lending: bool,
    },
    Returned,
    Panicked,
    Dropped,
}

struct Entry {
    fate: Fate,
    orders: Option<mpsc::Sender<Order>>,
    /// Rises when the work starts, and after each order. The work holds the other reference.
    acts: Arc<AtomicUsize>,
    ticket: Option<Ticket>,
    job: Option<Job<usize>>,
    was_stopped: bool,
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

#[derive(Clone, Copy, Debug)]
enum Goal {
    Start { id: usize, priority: i32 },
    Done { was_reached: bool },
}

struct Waiter {
    /// Gives `false` if it hands work back.
    future: Pin<Box<dyn Future<Output = bool>>>,
    goal: Goal,
    /// `None` until the first poll.
    woken: Option<Arc<Woken>>,
}

pub struct Machine {
    entries: Vec<Entry>,
    /// In order of submission.
    queue: Vec<usize>,
    waiters: Vec<Waiter>,
    wakers: Vec<Arc<Woken>>,
    reserved: Vec<ReservedSlot>,
    max_threads: usize,
    max_extra_threads: usize,
    queue_limit: usize,
    is_shut_down: bool,
    /// Last, so that a failed check lets the jobs go before it joins them.
    pool: ThreadPool,
}

fn pick<T>(items: &[T], index: u8) -> Option<usize> {
    usize::from(index).checked_rem(items.len())
}

/// Waits for what a worker is about to do.
#[track_caller]
fn soon(what: &str, condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "never happened: {what}");
        if start.elapsed() > Duration::from_micros(20) {
            std::thread::sleep(Duration::from_micros(20));
        }
    }
}

impl Machine {
    pub fn new(max_threads: u8) -> Self {
        let max_threads = usize::from(max_threads % 3);
        Self {
            entries: Vec::new(),
            queue: Vec::new(),
            waiters: Vec::new(),
            wakers: Vec::new(),
            reserved: Vec::new(),
            max_threads: max_threads.max(1),
            max_extra_threads: 2,
            queue_limit: usize::MAX,
            is_shut_down: false,
            pool: ThreadPool::builder().max_threads(max_threads).max_extra_threads(2).build(),
        }
    }

    pub fn apply(&mut self, step: Step) {
        let fold = |priority: i8| i32::from(priority % 3);
        let would_block = !self.is_shut_down && !self.has_room();
        match step {
            Step::StartForNoTime(priority) => {
                let (id, work) = self.new_work();
                let pool = self.pool.with_priority(fold(priority));
                let accepted = pool.start_timeout(work, Duration::ZERO).is_ok();
                assert_eq!(accepted, self.submit(id, fold(priority)));
            }
            Step::Enqueue(_) | Step::Spawn(_) if would_block => {}
            Step::Enqueue(priority) => {
                let (id, work) = self.new_work();
                let ticket = self.pool.with_priority(fold(priority)).enqueue(work);
                self.entries[id].ticket = Some(ticket);
                self.submit(id, fold(priority));
            }
            Step::Spawn(priority) => {
                let (id, work) = self.new_work();
                let job = self.pool.with_priority(fold(priority)).spawn(move || {
                    work();
                    id
                });
                self.entries[id].job = Some(job);
                self.submit(id, fold(priority));
            }
            Step::TryStart => {
                let (id, work) = self.new_work();
                let starts = !self.is_shut_down && self.has_free_slot();
                assert_eq!(self.pool.try_start(work).is_ok(), starts);
                self.entries[id].fate =
                    if starts { Fate::Running { is_lending: false } } else { Fate::Dropped };
            }
            Step::TryTake(index) => self.try_take(index),
            Step::RequestStop(index) => self.request_stop(index),
            Step::Clear => {
                self.pool.clear();
                self.drop_queued(|_| true);
            }
            Step::Finish(index) => self.end(index, Fate::Returned),
            Step::Panic(index) => self.end(index, Fate::Panicked),
            Step::LendOrReclaim(index) => {
                self.pick_running(index).into_iter().for_each(|id| self.lend_or_reclaim(id));
            }
            Step::Reserve => self.reserved.push(self.pool.reserve_slot()),
            Step::Unreserve => drop(self.reserved.pop()),
            Step::SetMaxThreads(threads) => {
                self.pool.set_max_threads(usize::from(threads % 4));
                self.max_threads = usize::from(threads % 4).max(1);
            }
            Step::SetMaxExtraThreads(threads) => {
                self.max_extra_threads = usize::from(threads % 3);
                self.pool.set_max_extra_threads(self.max_extra_threads);
            }
            Step::SetQueueLimit(jobs) => {
                self.queue_limit = [0, 1, 3, usize::MAX][usize::from(jobs % 4)];
                self.pool.set_queue_limit(self.queue_limit);
            }
            Step::SetExpiry { at_once } => {
                self.pool.set_expiry(if at_once { Duration::ZERO } else { Duration::MAX });
            }
            Step::NewStart(priority) => {
                let ((id, work), priority) = (self.new_work(), fold(priority));
                let pool = self.pool.with_priority(priority);
                let future = Box::pin(async move { pool.start_async(work).await.is_ok() });
                self.waiters.push(Waiter {
                    future,
                    goal: Goal::Start { id, priority },
                    woken: None,
                });
            }
            Step::NewWaitForDone => {
                let done = self.pool.wait_for_done_async();
                let future = Box::pin(async move {
                    done.await;
                    true
                });
                let goal = Goal::Done { was_reached: false };
                self.waiters.push(Waiter { future, goal, woken: None });
            }
            Step::Poll(index) => {
                pick(&self.waiters, index).into_iter().for_each(|index| self.poll(index));
            }
            Step::DropFuture(index) => {
                let goal = pick(&self.waiters, index).map(|index| self.waiters.remove(index).goal);
                if let Some(Goal::Start { id, .. }) = goal {
                    self.entries[id].fate = Fate::Dropped;
                }
            }
            Step::Shutdown(index) => {
                if let Some(id) = self.pick_running(index).filter(|_| index >= 224) {
                    self.order(id, Order::Shutdown(self.pool.clone()));
                    self.is_shut_down = true;
                    self.drop_queued(|_| true);
                }
            }
        }
        self.settle();
    }

    /// Dropping the pool runs what is queued, and leaves no work and no waker behind.
    pub fn finish(mut self) {
        while !self.waiters.is_empty() {
            self.apply(Step::DropFuture(0));
        }
        self.entries.iter_mut().for_each(|entry| entry.orders = None);
        drop(self.pool);
        for (id, entry) in self.entries.iter_mut().enumerate() {
            if matches!(entry.fate, Fate::Queued(_) | Fate::Running { .. }) {
                entry.fate = Fate::Returned;
            }
            entry.compare();
            if let Some(job) = entry.job.take().filter(|_| entry.outcome() == Some(Ok(()))) {
                assert_eq!(job.wait_timeout(Duration::ZERO), Some(Ok(id)));
            }
        }
        assert!(self.wakers.iter().all(|waker| Arc::strong_count(waker) == 1), "a waker was kept");
    }

    fn new_work(&mut self) -> (usize, impl FnOnce() + Send + use<>) {
        let (orders, received) = mpsc::channel();
        let acts = Arc::new(AtomicUsize::new(0));
        self.entries.push(Entry {
            fate: Fate::Offered,
            orders: Some(orders),
            acts: Arc::clone(&acts),
            ticket: None,
            job: None,
            was_stopped: false,
        });
        let work = move || {
            let mut lent = None;
            acts.fetch_add(1, SeqCst);
            for order in received {
                match order {
                    Order::LendOrReclaim(pool) => lent = lent.is_none().then(|| pool.lend_slot()),
                    Order::Shutdown(pool) => pool.shutdown(),
                    Order::Panic => resume_unwind(Box::new("ordered")),
                }
                acts.fetch_add(1, SeqCst);
            }
        };
        (self.entries.len() - 1, work)
    }

    fn ids(&self, filter: impl Fn(&Entry) -> bool) -> Vec<usize> {
        (0..self.entries.len()).filter(|&id| filter(&self.entries[id])).collect()
    }

    fn pick_id(&self, index: u8, filter: impl Fn(&Entry) -> bool) -> Option<usize> {
        let ids = self.ids(filter);
        pick(&ids, index).map(|index| ids[index])
    }

    fn pick_running(&self, index: u8) -> Option<usize> {
        self.pick_id(index, Entry::is_running)
    }

    /// How many slots running jobs hold.
    fn held(&self) -> usize {
        let lending = self.ids(|entry| entry.fate == Fate::Running { is_lending: true }).len();
        self.ids(Entry::is_running).len() - lending.min(self.max_extra_threads)
    }

    fn has_free_slot(&self) -> bool {
        self.held() == 0 || self.held() + self.reserved.len() < self.max_threads
    }

    fn has_room(&self) -> bool {
        self.has_free_slot() || self.queue.len() < self.queue_limit
    }

    fn is_done(&self) -> bool {
        self.queue.is_empty() && self.ids(Entry::is_running).is_empty()
    }

    fn submit(&mut self, id: usize, priority: i32) -> bool {
        let accepted = !self.is_shut_down && self.has_room();
        self.entries[id].fate = if accepted { Fate::Queued(priority) } else { Fate::Dropped };
        self.queue.extend(accepted.then_some(id));
        accepted
    }

    fn drop_queued(&mut self, filter: impl Fn(usize) -> bool) {
        for id in self.queue.extract_if(.., |id| filter(*id)) {
            self.entries[id].fate = Fate::Dropped;
        }
    }

    fn try_take(&mut self, index: u8) {
        let Some(id) = self.pick_id(index, |entry| entry.ticket.is_some()) else { return };
        let work = self.pool.try_take(self.entries[id].ticket.as_ref().unwrap());
        assert_eq!(work.is_some(), self.queue.contains(&id));
        self.drop_queued(|queued| queued == id);
    }

    fn request_stop(&mut self, index: u8) {
        let Some(id) = self.pick_id(index, |entry| entry.job.is_some()) else { return };
        let entry = &mut self.entries[id];
        let is_live = entry.outcome().is_none();
        assert_eq!(entry.job.as_ref().unwrap().request_stop(), is_live);
        entry.was_stopped |= is_live;
        self.drop_queued(|queued| queued == id);
    }

    fn order(&self, id: usize, order: Order) {
        let Entry { orders, acts, .. } = &self.entries[id];
        let before = acts.load(SeqCst);
        orders.as_ref().unwrap().send(order).unwrap();
        soon("a job obeys", || acts.load(SeqCst) > before);
    }

    fn lend_or_reclaim(&mut self, id: usize) {
        self.order(id, Order::LendOrReclaim(self.pool.clone()));
        let is_lending = self.entries[id].fate == Fate::Running { is_lending: false };
        self.entries[id].fate = Fate::Running { is_lending };
    }

    fn end(&mut self, index: u8, fate: Fate) {
        let Some(id) = self.pick_running(index) else { return };
        // A job that ends with its slot lent would change no count, so nothing could wait for it.
        if self.entries[id].fate == (Fate::Running { is_lending: true }) {
            self.lend_or_reclaim(id);
        }
        let orders = self.entries[id].orders.take().unwrap();
        if fate == Fate::Panicked {
            orders.send(Order::Panic).unwrap();
        }
        self.entries[id].fate = fate;
    }

    fn is_ready(&self, goal: Goal) -> bool {
        match goal {
            Goal::Start { .. } => self.is_shut_down || self.has_room(),
            Goal::Done { was_reached } => was_reached || self.is_done(),
        }
    }

    fn poll(&mut self, index: usize) {
        // A new waker for every poll: only the newest counts.
        let woken = Arc::<Woken>::default();
        self.wakers.push(Arc::clone(&woken));
        let waiter = &mut self.waiters[index];
        let (goal, waker) = (waiter.goal, Waker::from(Arc::clone(waiter.woken.insert(woken))));
        let poll = waiter.future.as_mut().poll(&mut Context::from_waker(&waker));
        assert_eq!(poll.is_ready(), self.is_ready(goal), "a future for {goal:?}");
        if let Poll::Ready(accepted) = poll {
            self.waiters.remove(index);
            if let Goal::Start { id, priority } = goal {
                assert_eq!(accepted, self.submit(id, priority));
            }
        }
    }

    /// Fills the model's free slots, and waits for the pool to agree.
    fn settle(&mut self) {
        while self.has_free_slot() && !self.queue.is_empty() {
            let rank = |&place: &usize| match self.entries[self.queue[place]].fate {
                Fate::Queued(priority) => (Reverse(priority), place),
                fate => unreachable!("{fate:?} in the queue"),
            };
            let id = self.queue.remove((0..self.queue.len()).min_by_key(rank).unwrap());
            self.entries[id].fate = Fate::Running { is_lending: false };
        }
        let counts = (self.held() + self.reserved.len(), self.queue.len());
        soon("the counts agree", || (self.pool.active_count(), self.pool.queued_count()) == counts);
        self.entries.iter().for_each(Entry::compare);
        assert!(self.pool.thread_count() >= self.ids(Entry::is_running).len());

        let is_done = self.is_done();
        for waiter in self.waiters.iter_mut().filter(|waiter| waiter.woken.is_some()) {
            if let Goal::Done { was_reached } = &mut waiter.goal {
                *was_reached |= is_done;
            }
        }
        for waiter in self.waiters.iter().filter(|waiter| self.is_ready(waiter.goal)) {
            soon("a wake-up", || waiter.woken.as_ref().is_none_or(|woken| woken.0.load(SeqCst)));
        }
        // Last, because it would wake those that the step had forgotten.
        assert_eq!(self.pool.wait_for_done_timeout(Duration::ZERO), is_done);
    }
}

impl Entry {
    fn is_running(&self) -> bool {
        matches!(self.fate, Fate::Running { .. })
    }

    fn outcome(&self) -> Option<Result<(), Fault>> {
        Some(match self.fate {
            Fate::Offered | Fate::Queued(_) | Fate::Running { .. } => return None,
            Fate::Panicked => Err(Fault::Panicked("ordered".to_owned())),
            _ if self.was_stopped => Err(Fault::Stopped),
            Fate::Returned => Ok(()),
            Fate::Dropped => Err(Fault::Abandoned),
        })
    }

    fn compare(&self) {
        let (fate, has_started) = (self.fate, || self.acts.load(SeqCst) > 0);
        if self.is_running() {
            soon("the right job starts", has_started);
        }
        let must_not_start = matches!(fate, Fate::Offered | Fate::Queued(_) | Fate::Dropped);
        assert_eq!(has_started(), !must_not_start, "work that is {fate:?}");
        let is_kept = Arc::strong_count(&self.acts) > 1;
        assert_eq!(is_kept, self.outcome().is_none(), "work that is {fate:?}");
        if let Some(job) = &self.job {
            let state = match self.outcome() {
                Some(outcome) => JobState::Finished(outcome),
                None if self.was_stopped => JobState::Stopping,
                None if self.is_running() => JobState::Running,
                None => JobState::Queued,
            };
            assert_eq!(job.state(), state);
        }
    }
}
