//! Runs seeded scripts on real threads, and stamps the start and end of each call.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::checker::{Call, Specification, is_linearizable};
use crate::support::{PATIENCE, setting, watchdog};

pub const THREADS: usize = 4;
pub const CALLS: usize = 12;
/// How many histories one set of threads records.
const BATCH: u64 = 100;
/// How long a thread waits for another to join it in a history. On a busy machine none may.
const LINGER: Duration = Duration::from_micros(50);

/// An implementation, to be compared with the specification `S`.
pub trait Subject<S: Specification>: Sync {
    fn new(start: &S) -> Self;
    fn call(&self, thread: usize, request: S::Request) -> S::Reply;
}

/// Makes a thread's requests.
pub type Script<S> = fn(&mut Rng, usize) -> [<S as Specification>::Request; CALLS];

pub fn assert_linearizable<S, T>(start: S, script: Script<S>)
where
    S: Specification + Send + 'static,
    T: Subject<S>,
{
    let wanted = setting("TERCET_HISTORIES", 1000);
    if let Some(report) = find_violation::<S, T>(start, script, wanted) {
        panic!("{report}");
    }
}

/// Checks that `T` is right when calls take turns, and is found out when they overlap.
pub fn assert_rejected<S, T>(start: S, script: Script<S>)
where
    S: Specification + Send + 'static,
    T: Subject<S>,
{
    for seed in 0..BATCH {
        let round = Round::<S, T>::new(&start, script, seed);
        let history: Vec<_> = (0..THREADS).flat_map(|thread| round.play(thread)).collect();
        assert!(is_linearizable(&start, &history), "it is wrong even on one thread");
    }
    assert!(find_violation::<S, T>(start, script, 100_000).is_some(), "the wrong one passed");
}

/// Checks `wanted` histories, and more if too few of them had calls that overlap.
fn find_violation<S, T>(start: S, script: Script<S>, wanted: u64) -> Option<String>
where
    S: Specification + Send + 'static,
    T: Subject<S>,
{
    // On one core, two calls that never sleep almost never overlap.
    let is_parallel = thread::available_parallelism().is_ok_and(|cores| cores.get() > 1);
    let least_overlapping = if is_parallel { 10 } else { 0 };
    let (first_seed, mut checked, mut overlapping) = (setting("TERCET_SEED", 0), 0, 0);
    let mut last_overlap = Instant::now();
    while checked < wanted || overlapping < least_overlapping {
        let is_stuck = checked >= wanted && last_overlap.elapsed() > PATIENCE;
        assert!(!is_stuck, "the threads' calls never overlap");
        let (state, seed) = (start.clone(), first_seed + checked);
        for history in watchdog(move || record_batch::<S, T>(&state, script, seed)) {
            if !is_linearizable(&start, &history) {
                let seed = first_seed + checked;
                let lines: Vec<_> = history.iter().map(|call| format!("{call:?}")).collect();
                return Some(format!("no order explains seed {seed}:\n{}", lines.join("\n")));
            }
            if history.windows(2).any(|pair| pair[1].began < pair[0].ended) {
                (overlapping, last_overlap) = (overlapping + 1, Instant::now());
            }
            checked += 1;
        }
    }
    println!("{checked} histories, {overlapping} of them with calls that overlap");
    None
}

/// Returns each history in the order that its calls began.
fn record_batch<S: Specification, T: Subject<S>>(
    start: &S,
    script: Script<S>,
    first_seed: u64,
) -> Vec<Vec<Call<S>>> {
    let seeds = first_seed..first_seed + BATCH;
    let rounds: Vec<_> = seeds.map(|seed| Round::<S, T>::new(start, script, seed)).collect();
    let mut histories: Vec<_> = rounds.iter().map(|_| Vec::new()).collect();
    thread::scope(|scope| {
        let play_all = |thread| {
            let rounds = rounds.iter().inspect(|round| round.gather());
            scope.spawn(move || rounds.map(|round| round.play(thread)).collect::<Vec<_>>())
        };
        for thread in (0..THREADS).map(play_all).collect::<Vec<_>>() {
            for (history, calls) in histories.iter_mut().zip(thread.join().unwrap()) {
                history.extend(calls);
            }
        }
    });
    histories.iter_mut().for_each(|history| history.sort_by_key(|call| call.began));
    histories
}

struct Round<S: Specification, T> {
    subject: T,
    scripts: [[S::Request; CALLS]; THREADS],
    arrived: AtomicUsize,
    clock: AtomicU64,
}

impl<S: Specification, T: Subject<S>> Round<S, T> {
    fn new(start: &S, script: Script<S>, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        Self {
            subject: T::new(start),
            scripts: std::array::from_fn(|thread| script(&mut rng, thread)),
            arrived: AtomicUsize::new(0),
            clock: AtomicU64::new(0),
        }
    }

    /// Threads set off in pairs, spinning, since a script is over before a sleeper could wake.
    fn gather(&self) {
        let pair_complete = (self.arrived.fetch_add(1, SeqCst) | 1) + 1;
        let began = Instant::now();
        while self.arrived.load(SeqCst) < pair_complete && began.elapsed() < LINGER {
            std::hint::spin_loop();
        }
    }

    fn play(&self, thread: usize) -> [Call<S>; CALLS] {
        self.scripts[thread].map(|request| {
            let began = self.clock.fetch_add(1, SeqCst);
            let reply = self.subject.call(thread, request);
            Call { began, ended: self.clock.fetch_add(1, SeqCst), request, reply }
        })
    }
}

/// Lets another thread in, in the middle of a call, even on one core.
pub fn dawdle() {
    thread::sleep(Duration::from_micros(1));
}
