//! The workloads, which the criterion benchmark and the comparison both run.

// Each benchmark binary uses a part of this.
#![allow(dead_code)]

pub mod cells;
mod derived;
mod jobs;
mod pools;
mod progress;
pub mod reading;
mod search;
mod semaphores;
pub mod threads;
mod tree;
mod values;
pub mod wakeups;

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// One job, done by us and by each peer.
pub struct Workload {
    pub name: String,
    /// Called only if the workload is chosen, since some take a while to set up.
    pub contenders: Box<dyn Fn() -> Vec<Contender>>,
}

/// One way to do a workload.
pub struct Contender {
    pub name: &'static str,
    pub role: Role,
    /// Does this many operations, and returns what they cost with the set-up left out.
    pub run: Box<dyn FnMut(u64) -> Duration>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Ours,
    Peer,
    /// Shown but not ranked, because it does a different job.
    Reference,
}

/// Writes come first: some peers' writes slow down for good once many threads have read.
pub fn workloads() -> Vec<Workload> {
    let mut all = reading::workloads();
    all.extend(values::workloads());
    all.extend(derived::workloads());
    all.extend(semaphores::workloads());
    all.extend(pools::workloads());
    all.extend(jobs::workloads());
    all.extend(wakeups::workloads());
    all.push(progress::workload());
    all.extend(search::workloads());
    all.extend(tree::workloads());
    all
}

fn workload(
    name: impl Into<String>,
    contenders: impl Fn() -> Vec<Contender> + 'static,
) -> Workload {
    Workload { name: name.into(), contenders: Box::new(contenders) }
}

/// Ours if it is named so, and otherwise a peer.
fn contender(name: &'static str, run: impl FnMut(u64) -> Duration + 'static) -> Contender {
    let role = if name == "tercet" { Role::Ours } else { Role::Peer };
    Contender { name, role, run: Box::new(run) }
}

impl Contender {
    fn unranked(self) -> Self {
        Self { role: Role::Reference, ..self }
    }
}

/// Times `count` calls on this thread. Out of line, so that each loop is compiled by itself.
#[inline(never)]
fn repeat(count: u64, mut operation: impl FnMut(u64)) -> Duration {
    let start = Instant::now();
    for index in 0..count {
        operation(index);
    }
    start.elapsed()
}
