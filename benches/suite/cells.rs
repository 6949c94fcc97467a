//! Shared cells of a 64-byte value, each used as its own documentation advises.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};

use arc_swap::ArcSwap;
use crossbeam_epoch::{self as epoch, Atomic, Owned};
use hazarc::AtomicArc;
use parking_lot::RwLock;
use tercet::AsyncValue;
use tokio::sync::watch;

pub type Payload = [u64; 8];

/// What a reader does with the value. It touches both ends.
#[inline(always)]
pub fn look(payload: &Payload) -> u64 {
    payload[0].wrapping_add(payload[7])
}

pub trait Cell: Send + Sync + 'static {
    const NAME: &'static str;

    fn create(payload: Payload) -> Self;
    fn look(&self) -> u64;
    fn publish(&self, payload: Payload);
}

/// An array of `$function::<C>($arguments)` for every cell, ours first and the `RwLock` last.
#[macro_export]
macro_rules! for_each_cell {
    ($function:ident($($argument:expr),*)) => {{
        use $crate::suite::cells::{EpochCell, Payload, WatchCell};
        [
            $function::<tercet::AsyncValue<Payload>>($($argument),*),
            $function::<arc_swap::ArcSwap<Payload>>($($argument),*),
            $function::<hazarc::AtomicArc<Payload>>($($argument),*),
            $function::<EpochCell>($($argument),*),
            $function::<WatchCell>($($argument),*),
            $function::<parking_lot::RwLock<Payload>>($($argument),*),
        ]
    }};
}

impl Cell for AsyncValue<Payload> {
    const NAME: &'static str = "tercet";

    fn create(payload: Payload) -> Self {
        Self::new(payload)
    }

    #[inline(always)]
    fn look(&self) -> u64 {
        self.read().value().map_or(0, look)
    }

    #[inline(always)]
    fn publish(&self, payload: Payload) {
        self.set_value(payload);
    }
}

impl Cell for ArcSwap<Payload> {
    const NAME: &'static str = "arc-swap";

    fn create(payload: Payload) -> Self {
        Self::from_pointee(payload)
    }

    #[inline(always)]
    fn look(&self) -> u64 {
        look(&self.load())
    }

    #[inline(always)]
    fn publish(&self, payload: Payload) {
        self.store(Arc::new(payload));
    }
}

impl Cell for AtomicArc<Payload> {
    const NAME: &'static str = "hazarc";

    fn create(payload: Payload) -> Self {
        Self::new(Arc::new(payload))
    }

    #[inline(always)]
    fn look(&self) -> u64 {
        look(&self.load())
    }

    #[inline(always)]
    fn publish(&self, payload: Payload) {
        self.store(Arc::new(payload));
    }
}

/// Its pointer is never null, and what it replaces is destroyed only through the collector.
pub struct EpochCell(Atomic<Payload>);

impl Cell for EpochCell {
    const NAME: &'static str = "crossbeam-epoch";

    fn create(payload: Payload) -> Self {
        Self(Atomic::new(payload))
    }

    #[inline(always)]
    fn look(&self) -> u64 {
        let guard = epoch::pin();
        // SAFETY: the pointer is not null, and the pin keeps its target alive.
        look(unsafe { self.0.load(Acquire, &guard).deref() })
    }

    #[inline(always)]
    fn publish(&self, payload: Payload) {
        let guard = epoch::pin();
        let old = self.0.swap(Owned::new(payload), AcqRel, &guard);
        // SAFETY: the swap unlinked `old`, and gave it to this thread alone.
        unsafe { guard.defer_destroy(old) }
    }
}

impl Drop for EpochCell {
    fn drop(&mut self) {
        // SAFETY: `&mut self` shows that no reader is left, and the pointer is not null.
        drop(unsafe { std::mem::replace(&mut self.0, Atomic::null()).into_owned() });
    }
}

pub struct WatchCell(watch::Sender<Payload>);

impl Cell for WatchCell {
    const NAME: &'static str = "tokio watch";

    fn create(payload: Payload) -> Self {
        Self(watch::Sender::new(payload))
    }

    #[inline(always)]
    fn look(&self) -> u64 {
        look(&self.0.borrow())
    }

    #[inline(always)]
    fn publish(&self, payload: Payload) {
        self.0.send_replace(payload);
    }
}

impl Cell for RwLock<Payload> {
    const NAME: &'static str = "parking_lot RwLock";

    fn create(payload: Payload) -> Self {
        Self::new(payload)
    }

    #[inline(always)]
    fn look(&self) -> u64 {
        look(&self.read())
    }

    #[inline(always)]
    fn publish(&self, payload: Payload) {
        *self.write() = payload;
    }
}
