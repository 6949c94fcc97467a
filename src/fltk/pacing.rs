//! When the busy look comes and goes, so that it never flickers.
//!
//! | Phase | With a run | With none |
//! |---|---|---|
//! | `Settled` | `Waiting` | stays |
//! | `Waiting` | `Busy` after the delay | `Settled` |
//! | `Busy` | stays | `Settled` after the minimum |

use std::time::{Duration, Instant};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The value or the error shows.
    Settled,
    /// A run has begun, and what showed before it still does.
    Waiting,
    /// The progress shows.
    Busy,
}

pub(super) struct Pacing {
    pub(super) delay: Duration,
    pub(super) minimum: Duration,
    phase: Phase,
    since: Instant,
}

impl Pacing {
    pub(super) fn new() -> Self {
        Self {
            delay: Duration::from_millis(150),
            minimum: Duration::from_millis(300),
            phase: Phase::Settled,
            since: Instant::now(),
        }
    }

    pub(super) fn reset(&mut self) {
        self.phase = Phase::Settled;
    }

    /// Returns the phase at `now`, and when time alone will next change it.
    pub(super) fn advance(&mut self, running: bool, now: Instant) -> (Phase, Option<Instant>) {
        loop {
            let (next, after) = match (self.phase, running) {
                (Phase::Settled, false) | (Phase::Busy, true) => return (self.phase, None),
                (Phase::Settled, true) => (Phase::Waiting, Duration::ZERO),
                (Phase::Waiting, true) => (Phase::Busy, self.delay),
                (Phase::Waiting, false) => (Phase::Settled, Duration::ZERO),
                (Phase::Busy, false) => (Phase::Settled, self.minimum),
            };
            if now.saturating_duration_since(self.since) < after {
                return (self.phase, self.since.checked_add(after));
            }
            (self.phase, self.since) = (next, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Phase::{Busy, Settled, Waiting};
    use super::*;

    /// Each step is a time, whether a run is in progress, the phase, and the time of the next.
    #[track_caller]
    fn play(steps: &[(u64, bool, Phase, Option<u64>)]) {
        let mut pacing = Pacing::new();
        let start = Instant::now();
        let at = |millis| start + Duration::from_millis(millis);
        for &(time, running, phase, next) in steps {
            assert_eq!(pacing.advance(running, at(time)), (phase, next.map(at)), "at {time} ms");
        }
    }

    #[test]
    fn a_quick_run_never_shows_and_the_next_waits_afresh() {
        play(&[
            (0, true, Waiting, Some(150)),
            (149, false, Settled, None),
            (200, true, Waiting, Some(350)),
        ]);
    }

    #[test]
    fn the_minimum_counts_from_when_the_look_appeared() {
        play(&[
            (0, true, Waiting, Some(150)),
            (100, true, Waiting, Some(150)),
            (200, true, Busy, None),
            (210, false, Busy, Some(500)),
            (300, true, Busy, None),
            (499, false, Busy, Some(500)),
            (500, false, Settled, None),
        ]);
    }
}
