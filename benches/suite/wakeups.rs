//! Waking threads that wait for a change.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use event_listener::{Event, Listener, listener};
use futures_lite::StreamExt;
use futures_lite::future::block_on;
use tercet::AsyncValue;
use tokio::sync::watch;

use super::{Contender, Workload, contender, repeat, workload};

/// A round number that one thread raises and others wait for.
pub trait Signal: Sync + 'static {
    const NAME: &'static str;

    fn create() -> Self;
    fn raise(&self, round: u64);
    /// One thread's way to block until a round has been raised.
    fn waiter(&self) -> impl FnMut(u64);
}

/// An array of `$function::<S>($arguments)` for every signal, ours first.
#[macro_export]
macro_rules! for_each_signal {
    ($function:ident($($argument:expr),*)) => {{
        use $crate::suite::wakeups::{EventSignal, ParkingLotSignal, StdSignal};
        [
            $function::<tercet::AsyncValue<u64>>($($argument),*),
            $function::<tokio::sync::watch::Sender<u64>>($($argument),*),
            $function::<EventSignal>($($argument),*),
            $function::<StdSignal>($($argument),*),
            $function::<ParkingLotSignal>($($argument),*),
        ]
    }};
}

pub fn workloads() -> Vec<Workload> {
    let mut all = Vec::from([(1, ""), (16, "s"), (256, "s")].map(|(waiters, plural)| {
        workload(format!("wake {waiters} waiter{plural}"), move || {
            for_each_signal!(back_to_back(waiters)).into()
        })
    }));
    all.push(workload("wake 1,000 tokio tasks", || vec![our_tasks(), tokio_tasks()]));
    #[cfg(unix)]
    all.extend([1, 16 * super::threads::cores()].map(|waiters| {
        workload(format!("CPU time: wake {waiters} once a millisecond"), move || {
            for_each_signal!(now_and_then(waiters)).into()
        })
    }));
    all
}

/// Keeps `waiters` threads following the signal for `count` rounds. `drive` gets a closure that
/// raises a round, and one that returns once every waiter has seen that round.
fn with_waiters<S: Signal>(
    waiters: u64,
    count: u64,
    drive: impl FnOnce(&dyn Fn(u64), &dyn Fn(u64)) -> Duration,
) -> Duration {
    let (signal, seen) = (CachePadded::new(S::create()), CachePadded::new(AtomicU64::new(0)));
    let until_seen = |round| {
        while seen.load(Relaxed) < round * waiters {
            thread::yield_now();
        }
    };
    thread::scope(|scope| {
        for _ in 0..waiters {
            scope.spawn(|| {
                let mut wait = signal.waiter();
                // The first round and the last keep the threads' starts and exits out of the figure.
                for round in 1..=count + 2 {
                    wait(round);
                    seen.fetch_add(1, Relaxed);
                }
            });
        }
        signal.raise(1);
        until_seen(1);
        let cost = drive(&|index| signal.raise(index + 2), &|index| until_seen(index + 2));
        signal.raise(count + 2);
        cost
    })
}

fn back_to_back<S: Signal>(waiters: u64) -> Contender {
    contender(S::NAME, move |count| {
        with_waiters::<S>(waiters, count, |raise, until_seen| {
            repeat(count, |index| {
                raise(index);
                until_seen(index);
            })
        })
    })
}

/// The waiters have time to fall asleep, so any spinning before that is pure cost.
#[cfg(unix)]
fn now_and_then<S: Signal>(waiters: usize) -> Contender {
    contender(S::NAME, move |count| {
        with_waiters::<S>(waiters as u64, count, |raise, _| {
            super::threads::cpu_time(|| {
                for index in 0..count {
                    raise(index);
                    thread::sleep(Duration::from_millis(1));
                }
            })
        })
    })
}

const TASKS: u64 = 1000;

fn our_tasks() -> Contender {
    with_tasks(|value: &AsyncValue<u64>, seen| {
        let mut changes = value.changes();
        async move {
            while let Some(state) = changes.next().await {
                seen.report(*state.value().unwrap());
            }
        }
    })
}

fn tokio_tasks() -> Contender {
    with_tasks(|sender: &watch::Sender<u64>, seen| {
        let mut receiver = sender.subscribe();
        receiver.mark_changed();
        async move {
            while receiver.changed().await.is_ok() {
                let round = *receiver.borrow_and_update();
                seen.report(round);
            }
        }
    })
}

/// Counts the tasks' reads. The last of a round wakes the thread that raised it.
struct Seen(CachePadded<AtomicU64>, thread::Thread);

impl Seen {
    fn report(&self, round: u64) {
        if self.0.fetch_add(1, Relaxed) + 1 == (round + 1) * TASKS {
            self.1.unpark();
        }
    }

    fn wait(&self, round: u64) {
        while self.0.load(Relaxed) < (round + 1) * TASKS {
            thread::park();
        }
    }
}

/// Each operation raises a round from outside the runtime, and waits until every task has read it.
fn with_tasks<S: Signal, F: Future<Output = ()> + Send + 'static>(
    follow: impl Fn(&S, Arc<Seen>) -> F + 'static,
) -> Contender {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    contender(S::NAME, move |count| {
        let (signal, seen) = (S::create(), Arc::new(Seen(Default::default(), thread::current())));
        let tasks: Vec<_> =
            (0..TASKS).map(|_| runtime.spawn(follow(&signal, Arc::clone(&seen)))).collect();
        seen.wait(0);
        let elapsed = repeat(count, |index| {
            signal.raise(index + 1);
            seen.wait(index + 1);
        });
        drop(signal);
        tasks.into_iter().for_each(|task| block_on(task).unwrap());
        elapsed
    })
}

impl Signal for AsyncValue<u64> {
    const NAME: &'static str = "tercet";

    fn create() -> Self {
        Self::new(0)
    }

    fn raise(&self, round: u64) {
        self.set_value(round);
    }

    fn waiter(&self) -> impl FnMut(u64) {
        |round| drop(self.wait_for(|state| state.value() >= Some(&round)))
    }
}

impl Signal for watch::Sender<u64> {
    const NAME: &'static str = "tokio watch";

    fn create() -> Self {
        Self::new(0)
    }

    fn raise(&self, round: u64) {
        self.send_replace(round);
    }

    fn waiter(&self) -> impl FnMut(u64) {
        let mut receiver = self.subscribe();
        move |round| drop(block_on(receiver.wait_for(|raised| *raised >= round)).unwrap())
    }
}

pub struct EventSignal(AtomicU64, Event);

impl Signal for EventSignal {
    const NAME: &'static str = "event-listener";

    fn create() -> Self {
        Self(AtomicU64::new(0), Event::new())
    }

    fn raise(&self, round: u64) {
        self.0.store(round, Release);
        self.1.notify(usize::MAX);
    }

    fn waiter(&self) -> impl FnMut(u64) {
        |round| {
            while self.0.load(Acquire) < round {
                listener!(self.1 => listener);
                if self.0.load(Acquire) < round {
                    listener.wait();
                }
            }
        }
    }
}

pub struct StdSignal(std::sync::Mutex<u64>, std::sync::Condvar);

impl Signal for StdSignal {
    const NAME: &'static str = "std Condvar";

    fn create() -> Self {
        Self(0.into(), std::sync::Condvar::new())
    }

    fn raise(&self, round: u64) {
        *self.0.lock().unwrap() = round;
        self.1.notify_all();
    }

    fn waiter(&self) -> impl FnMut(u64) {
        |round| drop(self.1.wait_while(self.0.lock().unwrap(), |raised| *raised < round).unwrap())
    }
}

pub struct ParkingLotSignal(parking_lot::Mutex<u64>, parking_lot::Condvar);

impl Signal for ParkingLotSignal {
    const NAME: &'static str = "parking_lot Condvar";

    fn create() -> Self {
        Self(0.into(), parking_lot::Condvar::new())
    }

    fn raise(&self, round: u64) {
        *self.0.lock() = round;
        self.1.notify_all();
    }

    fn waiter(&self) -> impl FnMut(u64) {
        |round| self.1.wait_while(&mut self.0.lock(), |raised| *raised < round)
    }
}
