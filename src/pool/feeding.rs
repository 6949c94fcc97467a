//! Which pools wait for room in which others.
//!
//! A job that submits to a full pool waits, and keeps its slot, so that back-pressure reaches its
//! own pool's queue. But if the full pool is waiting for the job's pool, directly or through others,
//! neither might ever move. So the wait that would close a cycle is not made, and the work goes in.

use crate::shim::{Mutex, global};

/// A pool that waits and the pool that it waits for, by address.
type Edge = (usize, usize);

/// Each edge, with the number of jobs that wait on it. They form no cycle.
fn edges() -> &'static Mutex<Vec<(Edge, usize)>> {
    global!(Mutex<Vec<(Edge, usize)>> = Mutex::new(Vec::new()))
}

/// One job's wait for room.
pub(super) struct Feeding(Edge);

impl Feeding {
    /// `None` if the wait would close a cycle.
    pub(super) fn begin(from: usize, to: usize) -> Option<Self> {
        let mut edges = edges().lock();
        if let Some((_, jobs)) = edges.iter_mut().find(|(edge, _)| *edge == (from, to)) {
            *jobs += 1;
        } else if leads_to(&edges, to, from) {
            return None;
        } else {
            edges.push(((from, to), 1));
        }
        Some(Self((from, to)))
    }
}

fn leads_to(edges: &[(Edge, usize)], start: usize, goal: usize) -> bool {
    let (mut reached, mut visited) = (vec![start], 0);
    while let Some(&pool) = reached.get(visited) {
        visited += 1;
        for &((from, to), _) in edges {
            if from == pool && !reached.contains(&to) {
                reached.push(to);
            }
        }
    }
    reached.contains(&goal)
}

impl Drop for Feeding {
    fn drop(&mut self) {
        edges().lock().retain_mut(|(edge, jobs)| {
            *jobs -= usize::from(*edge == self.0);
            *jobs > 0
        });
    }
}
