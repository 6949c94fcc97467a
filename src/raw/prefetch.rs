//! Asks the processor for memory ahead of its use.

/// Begins to load the cache line where `value` starts, and does not wait for it. It does nothing on
/// a processor other than x86-64.
#[inline]
pub(crate) fn prefetch<T>(value: &T) {
    prefetch_at(std::ptr::from_ref(value).addr());
}

/// As [`prefetch`], for an address that need not be valid.
#[inline]
pub(super) fn prefetch_at(address: usize) {
    let address = std::ptr::without_provenance::<i8>(address);
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: the target has SSE, and a prefetch is only a hint, which accesses nothing.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
    let _ = address;
}

/// As [`prefetch`], for all of a `T` at an address that need not be valid.
#[inline]
pub(crate) fn prefetch_whole<T>(address: usize) {
    const LINE: usize = 64;
    (0..=size_of::<T>().div_ceil(LINE))
        .for_each(|line| prefetch_at(address.wrapping_add(line * LINE)));
}
