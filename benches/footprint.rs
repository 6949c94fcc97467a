//! Bytes and allocations. It is a binary of its own, since counting them would slow the timed rows.

#[allow(dead_code)]
#[path = "../tests/support/allocator.rs"]
mod allocator;
mod suite;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use allocator::{Counting, measure, total_allocations};
use tercet::{AsyncValue, Progress, Semaphore};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const WAITERS: usize = 1024;

fn main() {
    let filters: Vec<_> = std::env::args().skip(1).filter(|text| !text.starts_with("--")).collect();
    if filters.is_empty() || filters.iter().any(|text| "footprint".contains(text)) {
        print_idle_bytes();
        print_waiter_bytes();
        print_allocations();
    }
}

fn print_idle_bytes() {
    fn print<T>(name: &str, create: impl Fn() -> T) {
        println!("| {name} | {} |", measure(|| Box::new(create())).1.net_bytes);
    }
    println!("\n| Idle, handle and heap | Bytes |\n|---|--:|");
    print("tercet `AsyncValue<u64>`", || AsyncValue::new(0_u64));
    print("the same, once written to", || {
        let value = AsyncValue::new(0_u64);
        value.set_value(1);
        value
    });
    print("tokio watch", || tokio::sync::watch::Sender::new(0_u64));
    print("arc-swap, in an `Arc`", || Arc::new(arc_swap::ArcSwap::from_pointee(0_u64)));
    print("parking_lot RwLock, in an `Arc`", || Arc::new(parking_lot::RwLock::new(0_u64)));
    print("tercet `Semaphore`", || Semaphore::new(1));
    print("tokio `Semaphore`", || tokio::sync::Semaphore::new(1));
    print("async-lock `Semaphore`", || async_lock::Semaphore::new(1));
}

fn print_waiter_bytes() {
    fn print<F: Future>(name: &str, mut wait: impl FnMut() -> F) {
        let mut pending = |_| {
            let mut future = Box::pin(wait());
            assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
            future
        };
        let mut futures: Vec<Pin<Box<F>>> = Vec::with_capacity(WAITERS);
        let ((), usage) = measure(|| futures.extend((0..WAITERS).map(&mut pending)));
        println!("| {name} | {} |", usage.net_bytes as usize / WAITERS);
    }
    println!("\n| A pending future and its place in the queue | Bytes |\n|---|--:|");
    let (value, _completion) = AsyncValue::<u64>::pending(Progress::default());
    print("tercet value", || value.wait_async());
    let sender = tokio::sync::watch::Sender::new(0_u64);
    print("tokio watch", || async { sender.subscribe().changed().await });
    let event = event_listener::Event::new();
    print("event-listener", || event.listen());
    let semaphore = Semaphore::new(0);
    print("tercet `Semaphore`", || semaphore.acquire_async(1));
    let semaphore = tokio::sync::Semaphore::new(0);
    print("tokio `Semaphore`", || semaphore.acquire());
    let semaphore = async_lock::Semaphore::new(0);
    print("async-lock `Semaphore`", || semaphore.acquire());
}

/// Counts on all threads. Subtracting a short run from a long one leaves the set-up out.
fn print_allocations() {
    let rows = [
        ("read, 1 thread", 100_000),
        ("set_value, alone", 100_000),
        ("semaphore, ping-pong", 10_000),
        ("wake 16", 1000),
        ("a progress tick", 100_000),
        ("run_on", 10_000),
        ("100,000 empty jobs", 1),
        ("a tree of 100,000 trivial", 1),
    ];
    println!("\n| Workload | Allocations for each operation |\n|---|---|");
    let workloads = suite::workloads();
    for (prefix, count) in rows {
        let workload = workloads.iter().find(|row| row.name.starts_with(prefix)).expect(prefix);
        let counted = (workload.contenders)().into_iter().map(|mut contender| {
            let [_warm_up, short, long] = [count, count, 2 * count].map(|count| {
                let before = total_allocations();
                (contender.run)(count);
                total_allocations() - before
            });
            let each = long.saturating_sub(short) as f64 / count as f64;
            format!("{} {}", contender.name, (each * 10.0).round() / 10.0)
        });
        println!("| {} | {} |", workload.name, counted.collect::<Vec<_>>().join(", "));
    }
}
