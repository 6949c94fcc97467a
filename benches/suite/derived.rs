//! Change flowing to derived values and listeners.

use std::hint::black_box;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use incremental::{Incr, IncrState};
use tercet::AsyncValue;

use super::threads::share;
use super::{Contender, Workload, contender, repeat, workload};

#[derive(Clone, Copy)]
enum Shape {
    Chain,
    Fan,
    Diamonds,
}

const SHAPES: [(&str, Shape, usize); 3] = [
    ("a chain of 1,000", Shape::Chain, 1000),
    ("a fan of 1,000", Shape::Fan, 1000),
    ("12 stacked diamonds", Shape::Diamonds, 12),
];

pub fn workloads() -> Vec<Workload> {
    let mut all = Vec::new();
    for (name, shape, size) in SHAPES {
        all.push(workload(format!("derived: a write through {name}"), move || {
            vec![write_ours("tercet", shape, size, 1), write_incremental(shape, size)]
        }));
    }
    all.push(workload("derived: read(), 2 threads, against a plain value", || {
        vec![read("tercet", |value| value.map(|&n| n)), read("a plain value", Clone::clone)]
    }));
    for (name, shape, size) in SHAPES {
        all.push(workload(format!("derived: ten times {name}, against ten writes"), move || {
            vec![write_ours("tercet", shape, 10 * size, 1), write_ours("a tenth", shape, size, 10)]
        }));
    }
    all.push(workload("listeners: 20,000 come and go, against 2,000 ten times", || {
        vec![subscribe("tercet", 20_000, 1), subscribe("a tenth", 2000, 10)]
    }));
    all.push(workload(
        "listeners: p99 of set_value past a blocked one, against an idle one",
        || vec![p99_of_writes("tercet", true), p99_of_writes("an idle listener", false)],
    ));
    all
}

/// The ends of a shape, made with any library's `map` and `combine`.
fn build<V: Clone>(
    source: &V,
    (shape, size): (Shape, usize),
    map: impl Fn(&V) -> V,
    combine: impl Fn(&V, &V) -> V,
) -> Vec<V> {
    let stack = |layer: &dyn Fn(&V) -> V| (0..size).fold(source.clone(), |top, _| layer(&top));
    match shape {
        Shape::Chain => vec![stack(&map)],
        Shape::Fan => (0..size).map(|_| map(source)).collect(),
        Shape::Diamonds => vec![stack(&|below| combine(&map(below), &map(below)))],
    }
}

/// Every step keeps the value changing, so that no library can cut a write short.
fn step(n: &u64) -> u64 {
    n + 1
}

fn join(a: &u64, b: &u64) -> u64 {
    *a.max(b)
}

fn write_ours(name: &'static str, shape: Shape, size: usize, writes: u64) -> Contender {
    let (source, mut next) = (AsyncValue::new(0), 0);
    let ends = build(&source, (shape, size), |v| v.map(step), |a, b| a.combine(b, join));
    contender(name, move |count| {
        repeat(count * writes, |_| {
            next += 1;
            source.set_value(next);
            ends.iter().for_each(|end| assert!(*end.read().value().unwrap() > next));
        })
    })
}

fn write_incremental(shape: Shape, size: usize) -> Contender {
    let (state, mut next) = (IncrState::new_with_height(4 * size), 0);
    let source = state.var(0);
    let map = |v: &Incr<u64>| v.map(step);
    let ends = build(&source.watch(), (shape, size), map, |a, b| a.map2(b, join));
    let ends: Vec<_> = ends.iter().map(Incr::observe).collect();
    contender("incremental", move |count| {
        repeat(count, |_| {
            next += 1;
            source.set(next);
            state.stabilise();
            ends.iter().for_each(|end| assert!(end.value() > next));
        })
    })
}

fn read(name: &'static str, make: fn(&AsyncValue<u64>) -> AsyncValue<u64>) -> Contender {
    let source = AsyncValue::new(1);
    let value = make(&source);
    contender(name, move |count| {
        black_box(&source);
        share(2, count, |reads| _ = repeat(reads, |_| _ = black_box(value.read().value().copied())))
    })
}

fn subscribe(name: &'static str, listeners: usize, times: u64) -> Contender {
    contender(name, move |count| {
        repeat(count * times, |_| {
            let value = AsyncValue::new(0);
            drop((0..listeners).map(|_| value.subscribe(|_| {})).collect::<Vec<_>>());
        })
    })
}

/// Charges every write what the slowest in a hundred took.
fn p99_of_writes(name: &'static str, is_blocked: bool) -> Contender {
    contender(name, move |count| {
        let value = AsyncValue::new(0);
        let ((enter, entered), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
        let _subscription = value.subscribe(move |state| {
            if state.version() == 1 {
                enter.send(()).unwrap();
                is_blocked.then(|| released.recv());
            }
        });
        thread::scope(|scope| {
            let first = scope.spawn(|| value.set_value(0));
            entered.recv().unwrap();
            (!is_blocked).then(|| first.join());
            let time = |n| {
                let start = Instant::now();
                value.set_value(n);
                start.elapsed()
            };
            let mut times: Vec<Duration> = (0..count).map(time).collect();
            drop(release);
            let rank = times.len() * 99 / 100;
            *times.select_nth_unstable(rank).1 * count as u32
        })
    })
}
