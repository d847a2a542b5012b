//! jemalloc, with a count of the bytes in use that is cheap enough to read before every command.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use keelkv_encodings::size_class;
use tikv_jemalloc_sys as jemalloc;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

/// jemalloc's options. A container is charged for every page, so freed ones go back within a second, not ten. One
/// arena lets the loop reuse the space of keys that the loading thread has allocated.
#[unsafe(export_name = "_rjem_malloc_conf")]
static OPTIONS: &u8 = &b"dirty_decay_ms:1000,narenas:1\0"[0];

/// Up to here an allocation cannot change size in place, and jemalloc's `realloc` is slow to find that out.
const MOST_SLAB_BYTES: usize = 14 * 1024;

/// On a cache line of its own.
#[repr(align(128))]
struct Counter(AtomicIsize);

/// Only the loop's thread writes this one, so it needs no locked instruction.
static LOOP_BYTES: Counter = Counter(AtomicIsize::new(0));
static OTHER_BYTES: Counter = Counter(AtomicIsize::new(0));
/// What is in use but is no data, and must not count against `maxmemory`.
static BUFFER_BYTES: Counter = Counter(AtomicIsize::new(0));

#[derive(Clone, Copy)]
enum Account {
    Loop,
    Other,
    Buffers,
}

thread_local! {
    static ACCOUNT: Cell<Account> = const { Cell::new(Account::Other) };
}

#[inline]
fn count(allocated_bytes: usize, freed_bytes: usize) {
    let change = size_class(allocated_bytes) as isize - size_class(freed_bytes) as isize;
    match ACCOUNT.get() {
        Account::Loop => LOOP_BYTES.0.store(LOOP_BYTES.0.load(Relaxed) + change, Relaxed),
        Account::Other => _ = OTHER_BYTES.0.fetch_add(change, Relaxed),
        Account::Buffers => _ = BUFFER_BYTES.0.fetch_add(change, Relaxed),
    }
}

/// Counts what `work` allocates on this thread as buffers, until it ends. One thread at a time may.
pub fn as_buffers<R>(work: impl FnOnce() -> R) -> R {
    let result = on_account(Account::Buffers, work);
    // What it has passed to other threads, or freed for them.
    OTHER_BYTES.0.fetch_add(BUFFER_BYTES.0.swap(0, Relaxed), Relaxed);
    result
}

/// For freeing, inside [`as_buffers`], what the loop has allocated.
pub fn as_data<R>(work: impl FnOnce() -> R) -> R {
    on_account(Account::Other, work)
}

fn on_account<R>(account: Account, work: impl FnOnce() -> R) -> R {
    let before = ACCOUNT.replace(account);
    let result = work();
    ACCOUNT.set(before);
    result
}

/// The size and flags to ask for. jemalloc takes its fast path only with no flags, and they are seldom needed: every size
/// class is aligned to 8 bytes, and one for a multiple of 16, as Lua asks for, is aligned to 16.
#[inline]
fn request(size: usize, align: usize) -> (usize, c_int) {
    match align {
        ..=8 => (size, 0),
        16 => (size.next_multiple_of(16), 0),
        _ => (size, jemalloc::MALLOCX_ALIGN(align)),
    }
}

// SAFETY: each call passes jemalloc the size and alignment that the caller promises, and a size is never zero.
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (size, flags) = request(layout.size(), layout.align());
        count(size, 0);
        match flags {
            // SAFETY: see above.
            0 => unsafe { jemalloc::malloc(size) }.cast(),
            // SAFETY: see above.
            flags => unsafe { jemalloc::mallocx(size, flags) }.cast(),
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        let (size, flags) = request(layout.size(), layout.align());
        count(size, 0);
        // SAFETY: see above.
        unsafe { jemalloc::mallocx(size, flags | jemalloc::MALLOCX_ZERO) }.cast()
    }

    #[inline]
    unsafe fn realloc(&self, address: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        if new_size > MOST_SLAB_BYTES {
            let (size, flags) = request(new_size, layout.align());
            count(size, request(layout.size(), layout.align()).0);
            // SAFETY: see above.
            return unsafe { jemalloc::rallocx(address.cast(), size, flags) }.cast();
        }
        // SAFETY: the caller promises a valid new layout, and both allocations hold the bytes that are copied.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
            if !moved.is_null() {
                ptr::copy_nonoverlapping(address, moved, layout.size().min(new_size));
                self.dealloc(address, layout);
            }
            moved
        }
    }

    #[inline]
    unsafe fn dealloc(&self, address: *mut u8, layout: Layout) {
        let (size, flags) = request(layout.size(), layout.align());
        count(0, size);
        // SAFETY: see above.
        unsafe { jemalloc::sdallocx(address.cast(), size, flags) }
    }
}

#[inline]
pub fn used_bytes() -> usize {
    bytes_but_for_buffers().saturating_add_signed(BUFFER_BYTES.0.load(Relaxed))
}

#[inline]
pub fn bytes_but_for_buffers() -> usize {
    (LOOP_BYTES.0.load(Relaxed) + OTHER_BYTES.0.load(Relaxed)).max(0) as usize
}

/// Call once, on the loop's thread, after any `fork`.
pub fn prepare_for_loop() {
    ACCOUNT.set(Account::Loop);
    // Otherwise whichever thread allocates next gives freed pages back, which can take the loop milliseconds.
    set(c"background_thread", true);
}

/// jemalloc's own figures.
pub struct Totals {
    pub allocated_bytes: usize,
    pub active_bytes: usize,
    pub resident_bytes: usize,
}

pub fn totals() -> Totals {
    // The figures are a snapshot, which a write to the epoch renews.
    set(c"epoch", 1u64);
    Totals {
        allocated_bytes: get(c"stats.allocated"),
        active_bytes: get(c"stats.active"),
        resident_bytes: get(c"stats.resident"),
    }
}

/// Gives every unused page back to the system now.
pub fn purge() {
    // SAFETY: the control takes and gives nothing. Arena 4096 stands for all of them.
    unsafe { jemalloc::mallctl(c"arena.4096.purge".as_ptr(), ptr::null_mut(), ptr::null_mut(), ptr::null_mut(), 0) };
}

pub fn report() -> String {
    unsafe extern "C" fn append(report: *mut c_void, text: *const c_char) {
        // SAFETY: `report` is the string below, and jemalloc passes a C string.
        unsafe { *report.cast::<String>() += &CStr::from_ptr(text).to_string_lossy() };
    }
    let mut report = String::new();
    // SAFETY: the callback and its argument outlive the call.
    unsafe { jemalloc::malloc_stats_print(Some(append), (&raw mut report).cast(), ptr::null()) };
    report
}

/// A control that this platform lacks is left as it is.
fn set<T: Copy>(name: &CStr, mut value: T) {
    // SAFETY: jemalloc checks the length against the control's type.
    unsafe {
        jemalloc::mallctl(name.as_ptr(), ptr::null_mut(), ptr::null_mut(), (&raw mut value).cast(), size_of::<T>())
    };
}

fn get(name: &CStr) -> usize {
    let (mut value, mut length) = (0usize, size_of::<usize>());
    // SAFETY: jemalloc writes at most `length` bytes.
    unsafe { jemalloc::mallctl(name.as_ptr(), (&raw mut value).cast(), &raw mut length, ptr::null_mut(), 0) };
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_options_are_in_force() {
        assert_eq!(get(c"opt.dirty_decay_ms"), 1000);
    }

    #[test]
    fn what_is_asked_for_with_no_flags_is_aligned() {
        for align in [8, 16] {
            let sizes = (1..20_000).map(|bytes| request(bytes, align));
            assert!(sizes.into_iter().all(|(size, flags)| flags == 0 && size_class(size).is_multiple_of(align)));
        }
    }

    #[test]
    fn the_size_classes_that_are_counted_are_the_allocators() {
        for bytes in (1..20_000).chain([1 << 20, (1 << 20) + 1, 300_000_000]) {
            // SAFETY: the size is not zero.
            assert_eq!(unsafe { jemalloc::nallocx(bytes, 0) }, size_class(bytes), "{bytes}");
        }
    }
}
