//! Reading and publishing a shared value.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use arc_swap::ArcSwap;
use crossbeam_utils::CachePadded;
use hazarc::AtomicArc;
use tercet::AsyncValue;

use super::cells::{Cell, look};
use super::threads::{beside, cores, share};
use super::{Contender, Workload, contender, repeat, workload};
use crate::for_each_cell;

pub fn workloads() -> Vec<Workload> {
    let (cores, crowd) = (cores(), 4 * cores());
    let mut all = vec![
        workload("set_value, alone", || lock_unranked(for_each_cell!(write_among(0)))),
        workload("set_value, beside a reader flat out", || {
            lock_unranked(for_each_cell!(write_beside_reader()))
        }),
        workload("read, beside a writer flat out", || {
            lock_unranked(for_each_cell!(read_beside_writer()))
        }),
        workload("read, 1 thread", || for_each_cell!(read_on(1)).into()),
        workload(format!("read, {cores} threads"), move || for_each_cell!(read_on(cores)).into()),
        workload(format!("read, {crowd} threads and a 1 kHz writer"), move || {
            for_each_cell!(read_with_steady_writer(crowd)).into()
        }),
        workload("reader().read()", cached_reads),
    ];
    all.extend([10, 100, 1000].map(|threads| {
        workload(format!("set_value, after {threads} live threads have read"), move || {
            lock_unranked(for_each_cell!(write_among(threads)))
        })
    }));
    all.push(workload("set_value, when 100 threads read between writes", || {
        lock_unranked(for_each_cell!(write_between_reads(100)))
    }));
    all.push(workload("set_value of a hot state, beside its reader", || {
        lock_unranked(for_each_cell!(write_hot()))
    }));
    // 20,000 is about the worst case: the state turns hot just before it is replaced.
    all.extend([1, 10, 100, 1000, 10_000, 20_000, 100_000, 1_000_000].map(|reads| {
        workload(format!("sweep: 2 threads, 1 write to {reads} reads"), move || {
            lock_unranked(for_each_cell!(mix(reads)))
        })
    }));
    all
}

/// A bare `RwLock` writes in place and tells nobody, so it does less than publishing does.
fn lock_unranked([ranked @ .., lock]: [Contender; 6]) -> Vec<Contender> {
    ranked.into_iter().chain([lock.unranked()]).collect()
}

fn with_cell<C: Cell>(run: impl Fn(&C, u64) -> Duration + 'static) -> Contender {
    contender(C::NAME, move |count| run(black_box(&CachePadded::new(C::create([1; 8]))), count))
}

fn reads(cell: &impl Cell, count: u64) -> Duration {
    repeat(count, |_| _ = black_box(cell.look()))
}

fn writes(cell: &impl Cell, count: u64) -> Duration {
    repeat(count, |index| cell.publish([index; 8]))
}

fn read_on<C: Cell>(threads: usize) -> Contender {
    with_cell(move |cell: &C, count| share(threads, count, |batch| _ = reads(cell, batch)))
}

fn read_with_steady_writer<C: Cell>(threads: usize) -> Contender {
    with_cell(move |cell: &C, count| {
        let write = || {
            cell.publish([2; 8]);
            thread::sleep(Duration::from_millis(1));
        };
        beside(write, || share(threads, count, |batch| _ = reads(cell, batch)))
    })
}

fn read_beside_writer<C: Cell>() -> Contender {
    with_cell(|cell: &C, count| beside(|| _ = writes(cell, 4096), || reads(cell, count)))
}

fn write_beside_reader<C: Cell>() -> Contender {
    with_cell(|cell: &C, count| beside(|| _ = reads(cell, 4096), || writes(cell, count)))
}

/// Writes while `threads` other threads, which have each read once, are asleep.
fn write_among<C: Cell>(threads: usize) -> Contender {
    with_cell(move |cell: &C, count| {
        let barrier = Barrier::new(threads + 1);
        thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| {
                    reads(cell, 1);
                    barrier.wait();
                    barrier.wait();
                });
            }
            reads(cell, 1);
            barrier.wait();
            // Lets them all go back to sleep.
            thread::sleep(Duration::from_micros(20) * threads as u32);
            let elapsed = writes(cell, count);
            barrier.wait();
            elapsed
        })
    })
}

/// Times only the writes. Between two of them, each of `threads` threads wakes and reads once.
fn write_between_reads<C: Cell>(threads: usize) -> Contender {
    with_cell(move |cell: &C, count| {
        let barrier = Barrier::new(threads + 1);
        let round = |read: &dyn Fn()| {
            barrier.wait();
            read();
            barrier.wait();
        };
        thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| (0..count).for_each(|_| round(&|| _ = reads(cell, 1))));
            }
            let write = |_| {
                round(&|| ());
                writes(cell, 1)
            };
            (0..count).map(write).sum()
        })
    })
}

fn write_hot<C: Cell>() -> Contender {
    with_cell(|cell: &C, count| spaced_writes(cell, 32_768, count).into_iter().sum())
}

/// The time of each of `count` writes, while another thread reads flat out. Each state is read at
/// least `reads_between` times before it is replaced.
pub fn spaced_writes(cell: &impl Cell, reads_between: u64, count: u64) -> Vec<Duration> {
    const BATCH: u64 = 4096;
    let done = CachePadded::new(AtomicU64::new(0));
    let read = || {
        reads(cell, BATCH);
        done.fetch_add(BATCH, Relaxed);
    };
    let write = |_| {
        let enough = done.load(Relaxed) + reads_between;
        while reads_between > 0 && done.load(Relaxed) <= enough {
            std::hint::spin_loop();
        }
        writes(cell, 1)
    };
    beside(read, || (0..count).map(write).collect())
}

/// Both threads write once after each `period` reads. The time is for a read and its share of a write.
fn mix<C: Cell>(period: u64) -> Contender {
    with_cell(move |cell: &C, count| {
        let cycles = count.div_ceil(period).max(2);
        let elapsed = share(2, cycles, |batch| {
            for index in 0..batch {
                (0..period).for_each(|_| _ = black_box(cell.look()));
                cell.publish([index; 8]);
            }
        });
        elapsed.mul_f64(count as f64 / (cycles * period) as f64)
    })
}

fn cached_reads() -> Vec<Contender> {
    let mut reader = AsyncValue::create([1; 8]).reader();
    let mut arc_swap = arc_swap::Cache::new(Arc::new(ArcSwap::create([1; 8])));
    let mut hazarc = hazarc::Cache::new(Arc::new(AtomicArc::create([1; 8])));
    let word = AtomicU64::new(1);
    vec![
        unrolled("tercet", move || reader.read().value().map_or(0, look)),
        unrolled("arc-swap Cache", move || look(arc_swap.load())),
        unrolled("hazarc Cache", move || look(hazarc.load())),
        unrolled("a bare atomic load", move || word.load(Acquire)).unranked(),
    ]
}

/// These take a cycle or two, so with one to a pass the loop's alignment would pick the winner.
fn unrolled(name: &'static str, mut read: impl FnMut() -> u64 + 'static) -> Contender {
    contender(name, move |count| repeat(count, |_| (0..8).for_each(|_| _ = black_box(read()))) / 8)
}
