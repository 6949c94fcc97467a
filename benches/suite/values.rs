//! Keeping a state, changing one, and making a value.

use std::hint::black_box;
use std::sync::Arc;

use arc_swap::ArcSwap;
use crossbeam_utils::CachePadded;
use hazarc::AtomicArc;
use parking_lot::RwLock;
use tercet::AsyncValue;
use tokio::sync::watch;

use super::cells::{Cell, Payload, look};
use super::threads::share;
use super::{Contender, Workload, contender, repeat, workload};

const START: Payload = [1; 8];

pub fn workloads() -> Vec<Workload> {
    vec![
        workload("snapshot(), 2 threads", snapshots),
        workload("update(), 2 threads", updates),
        workload("create and drop a value", lifetimes),
    ]
}

fn on_two_threads<C: Sync + 'static, R>(
    name: &'static str,
    cell: C,
    operation: impl Fn(&C) -> R + Sync + 'static,
) -> Contender {
    let cell = CachePadded::new(cell);
    contender(name, move |count| {
        share(2, count, |batch| _ = repeat(batch, |_| drop(black_box(operation(&cell)))))
    })
}

/// Each takes a counted reference, which could outlive the cell.
fn snapshots() -> Vec<Contender> {
    let shared = || Arc::new(START);
    vec![
        on_two_threads("tercet", AsyncValue::create(START), |cell| {
            cell.snapshot().value().map_or(0, look)
        }),
        on_two_threads("arc-swap", ArcSwap::new(shared()), |cell| look(&cell.load_full())),
        on_two_threads("hazarc", AtomicArc::create(START), |cell| look(&cell.load_owned())),
        on_two_threads("parking_lot RwLock", RwLock::new(shared()), |cell| {
            let kept = Arc::clone(&cell.read());
            look(&kept)
        }),
    ]
}

/// Each computes the next value from the current one, and loses no update.
fn updates() -> Vec<Contender> {
    let next = |payload: &Payload| payload.map(|word| word + 1);
    vec![
        on_two_threads("tercet", AsyncValue::create(START), move |cell| cell.update(next)),
        on_two_threads("arc-swap", ArcSwap::create(START), move |cell| cell.rcu(|old| next(old))),
        on_two_threads("tokio watch", watch::Sender::new(START), move |cell| {
            cell.send_modify(|payload| *payload = next(payload));
        }),
    ]
}

/// Each makes a handle that can be cloned and shared.
fn lifetimes() -> Vec<Contender> {
    fn making<C>(name: &'static str, create: impl Fn() -> C + 'static) -> Contender {
        contender(name, move |count| repeat(count, |_| drop(black_box(create()))))
    }
    vec![
        making("tercet", || AsyncValue::create(START)),
        making("tokio watch", || watch::Sender::new(START)),
        making("arc-swap, in an Arc", || Arc::new(ArcSwap::create(START))),
    ]
}
