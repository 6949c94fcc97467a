//! The tails that a mean would hide, and the CPU that waiting uses.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use crate::rounds::quantile;
use crate::suite::cells::Cell;
use crate::suite::reading::spaced_writes;
use crate::suite::threads::beside;
use crate::suite::wakeups::Signal;
use crate::table::time;
use crate::{for_each_cell, for_each_signal};

const ROUNDS: usize = 5;

/// A contender's name, and its latencies in nanoseconds.
type Samples = (&'static str, Vec<f64>);

pub fn print_all() {
    print_tails("A read, beside a writer flat out", || for_each_cell!(reads()));
    print_tails("A write, beside a reader flat out", || for_each_cell!(writes(0, 100_000)));
    print_tails("A write of a hot state", || for_each_cell!(writes(32_768, 200)));
    print_tails("Waking a thread that is asleep", || for_each_signal!(wakeups()));
    #[cfg(unix)]
    {
        println!("\n| CPU time in an idle second, with 16 threads waiting | |\n|---|--:|");
        for (name, used) in for_each_signal!(idle_cpu()) {
            println!("| {name} | {} |", time(used.as_nanos() as f64));
        }
    }
}

fn print_tails<const N: usize>(title: &str, round: impl Fn() -> [Samples; N]) {
    let mut all = round();
    for _ in 1..ROUNDS {
        all.iter_mut().zip(round()).for_each(|(kept, new)| kept.1.extend(new.1));
    }
    println!("\n| {title} | p50 | p99 | p99.9 | Worst |\n|---|--:|--:|--:|--:|");
    for (name, mut samples) in all {
        let cells = [0.5, 0.99, 0.999, 1.0].map(|share| time(quantile(&mut samples, share)));
        println!("| {name} | {} |", cells.join(" | "));
    }
}

/// Each sample includes one reading of the clock.
fn reads<C: Cell>() -> Samples {
    let cell = C::create([1; 8]);
    let timed_read = |_| {
        let start = Instant::now();
        black_box(cell.look());
        start.elapsed().as_nanos() as f64
    };
    (C::NAME, beside(|| cell.publish([2; 8]), || (0..400_000).map(timed_read).collect()))
}

fn writes<C: Cell>(reads_between: u64, count: u64) -> Samples {
    let times = spaced_writes(&C::create([1; 8]), reads_between, count);
    (C::NAME, times.iter().map(|time| time.as_nanos() as f64).collect())
}

fn wakeups<S: Signal>() -> Samples {
    let (signal, rounds) = (S::create(), 1..=400);
    thread::scope(|scope| {
        let waiter = scope.spawn(|| {
            let mut wait = signal.waiter();
            let woken = |round| {
                wait(round);
                Instant::now()
            };
            rounds.clone().map(woken).collect::<Vec<_>>()
        });
        let raise = |round| {
            thread::sleep(Duration::from_micros(500));
            let raised = Instant::now();
            signal.raise(round);
            raised
        };
        let raised: Vec<_> = rounds.clone().map(raise).collect();
        let pairs = waiter.join().unwrap().into_iter().zip(raised);
        (S::NAME, pairs.map(|(woken, raised)| (woken - raised).as_nanos() as f64).collect())
    })
}

/// What it reports is the cost of this thread's own sleep, unless the waiters use some too.
#[cfg(unix)]
fn idle_cpu<S: Signal>() -> (&'static str, Duration) {
    let signal = S::create();
    thread::scope(|scope| {
        (0..16).for_each(|_| drop(scope.spawn(|| signal.waiter()(1))));
        thread::sleep(Duration::from_millis(100));
        let used = crate::suite::threads::cpu_time(|| thread::sleep(Duration::from_secs(1)));
        signal.raise(1);
        (S::NAME, used)
    })
}
