//! The numbers of a progress. They order nothing else, so every access is relaxed.

use crate::shim::atomic::Ordering::Relaxed;
use crate::shim::atomic::{AtomicU32, AtomicU64};

/// Stands for the fraction while it follows from the steps. It is a NaN that is never stored otherwise.
const FROM_STEPS: u32 = u32::MAX;

pub(super) struct Gauge {
    /// The bits of an `f32`: in `0.0..=1.0`, `f32::NAN` for unknown, or `FROM_STEPS`.
    fraction: AtomicU32,
    done: AtomicU64,
    total: AtomicU64,
}

impl Gauge {
    pub(super) fn new() -> Self {
        Self {
            fraction: AtomicU32::new(FROM_STEPS),
            done: AtomicU64::new(0),
            total: AtomicU64::new(0),
        }
    }

    #[inline]
    pub(super) fn fraction(&self) -> Option<f32> {
        let fraction = match self.fraction.load(Relaxed) {
            FROM_STEPS => ratio(self.steps()),
            bits => f32::from_bits(bits),
        };
        (!fraction.is_nan()).then_some(fraction)
    }

    #[inline]
    pub(super) fn set_fraction(&self, fraction: f32) {
        // Adding zero turns -0.0 into 0.0.
        let fraction = if fraction.is_nan() { f32::NAN } else { fraction.clamp(0.0, 1.0) + 0.0 };
        self.fraction.store(fraction.to_bits(), Relaxed);
    }

    #[inline]
    pub(super) fn steps(&self) -> (u64, u64) {
        (self.done.load(Relaxed), self.total.load(Relaxed))
    }

    #[inline]
    pub(super) fn set_steps(&self, done: u64, total: u64) {
        // The fraction is stored whole, so that no reader divides an old count by a new total.
        self.fraction.store(ratio((done, total)).to_bits(), Relaxed);
        self.done.store(done, Relaxed);
        self.total.store(total, Relaxed);
    }

    #[inline]
    pub(super) fn advance(&self, steps: u64) {
        if self.done.fetch_add(steps, Relaxed).checked_add(steps).is_none() {
            self.done.store(u64::MAX, Relaxed);
        }
        if self.fraction.load(Relaxed) != FROM_STEPS {
            self.fraction.store(FROM_STEPS, Relaxed);
        }
    }
}

#[inline]
fn ratio((done, total): (u64, u64)) -> f32 {
    if total == 0 { f32::NAN } else { done.min(total) as f32 / total as f32 }
}
