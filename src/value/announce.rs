//! What a write does after it has released its value's lock.

use std::sync::Arc;

use super::graph::{Link, run_rounds};
use super::listeners::Audience;
use crate::common::nesting::Step;

/// Values that have changed, and whose followers have yet to hear of it.
#[derive(Default)]
#[must_use = "call `announce`"]
pub(super) struct News {
    /// Vertices that were marked as stale, graph by graph.
    pub(super) links: Vec<Vec<Link>>,
    /// Listeners that have become this thread's duty.
    pub(super) audiences: Vec<Arc<dyn Audience>>,
}

impl News {
    pub(super) fn of_link(link: Link) -> Self {
        Self { links: vec![vec![link]], audiences: Vec::new() }
    }

    /// Recomputes the derived values, and then calls the listeners.
    pub(super) fn announce(self) {
        if !self.links.is_empty() || !self.audiences.is_empty() {
            Step::Change.nest(move || self.announce_now());
        }
    }

    pub(super) fn announce_now(self) {
        let Self { links, mut audiences } = self;
        links.iter().for_each(|links| run_rounds(links, &mut audiences));
        // A policy may panic, so policies hear only once every duty is done.
        let mut reports = Vec::new();
        for audience in &audiences {
            reports.extend(audience.deliver().into_iter().map(|violation| (audience, violation)));
        }
        for (audience, violation) in reports {
            audience.reporter().report(violation);
        }
    }
}
