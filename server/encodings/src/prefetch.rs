//! Hints that start loading memory before it is needed, so that the cache misses of a batch overlap.

pub(crate) const CACHE_LINE_BYTES: usize = 64;

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults and has no visible effect.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

/// Starts loading `items`, or as much of their start as is worth it: past that the processor follows by itself.
#[inline]
pub fn prefetch_slice<T>(items: &[T]) {
    const MOST_BYTES: usize = 12 * CACHE_LINE_BYTES;
    prefetch_bytes(items.as_ptr().cast(), size_of_val(items).min(MOST_BYTES));
}

/// Starts loading all of `items`, for a reader that jumps about in them.
#[inline]
pub(crate) fn prefetch_all<T>(items: &[T]) {
    prefetch_bytes(items.as_ptr().cast(), size_of_val(items));
}

#[inline]
fn prefetch_bytes(start: *const u8, length: usize) {
    let lead = start.addr() % CACHE_LINE_BYTES;
    for offset in (0..lead + length).step_by(CACHE_LINE_BYTES) {
        prefetch(start.wrapping_add(offset));
    }
}
