//! An allocator that counts. A binary turns it on with
//! `#[global_allocator] static ALLOCATOR: Counting = Counting;`.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

pub struct Counting;

/// What one thread allocated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    pub allocations: usize,
    /// Bytes allocated less bytes freed.
    pub net_bytes: isize,
    pub peak_bytes: isize,
}

static LIVE_BYTES: AtomicIsize = AtomicIsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static USAGE: Cell<Usage> = const { Cell::new(Usage { allocations: 0, net_bytes: 0, peak_bytes: 0 }) };
}

fn record(allocations: usize, bytes: isize) {
    LIVE_BYTES.fetch_add(bytes, Relaxed);
    ALLOCATIONS.fetch_add(allocations, Relaxed);
    let old = USAGE.get();
    let net_bytes = old.net_bytes + bytes;
    let peak_bytes = old.peak_bytes.max(net_bytes);
    USAGE.set(Usage { allocations: old.allocations + allocations, net_bytes, peak_bytes });
}

// SAFETY: every call goes to `System` unchanged, and the counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(1, layout.size() as isize);
        // SAFETY: the caller's contract is `System`'s.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        record(0, -(layout.size() as isize));
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The bytes that the whole process holds. Only a binary with one test can rely on it.
pub fn live_bytes() -> isize {
    assert_installed();
    LIVE_BYTES.load(Relaxed)
}

/// How often any thread of the process has allocated.
pub fn total_allocations() -> usize {
    ALLOCATIONS.load(Relaxed)
}

/// What this thread allocates during `f`. Calls do not nest.
pub fn measure<R>(f: impl FnOnce() -> R) -> (R, Usage) {
    assert_installed();
    USAGE.set(Usage::default());
    let result = f();
    (result, USAGE.get())
}

fn assert_installed() {
    let before = USAGE.get().allocations;
    drop(std::hint::black_box(Box::new(0_u8)));
    assert!(USAGE.get().allocations > before, "`Counting` is not the global allocator");
}
