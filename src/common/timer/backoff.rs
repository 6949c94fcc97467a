//! The pauses between retries.

use std::time::Duration;

use crate::shim::random;

/// Delays that double.
#[derive(Clone, Copy)]
pub(crate) struct RetryDelays {
    pub(crate) first: Duration,
    pub(crate) longest: Duration,
    /// The largest part of a delay that chance can take off, in `0.0..=1.0`.
    pub(crate) jitter: f64,
}

impl RetryDelays {
    pub(crate) fn new(first: Duration) -> Self {
        Self { first, longest: Duration::MAX, jitter: 0.0 }
    }

    /// The delay that follows `retried` earlier retries.
    pub(crate) fn after(self, retried: u32) -> Duration {
        // Any delay but zero has saturated after this many doublings.
        let doublings = 0..retried.min(u128::BITS);
        let delay = doublings.fold(self.first, |delay, _| delay.saturating_mul(2));
        let delay = delay.min(self.longest);
        let chance = random() as f64 / u64::MAX as f64;
        let cut = Duration::try_from_secs_f64(delay.as_secs_f64() * self.jitter * chance);
        delay.saturating_sub(cut.unwrap_or(delay))
    }
}
