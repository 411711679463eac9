//! Keeps the process about as large as its cache.
//!
//! Neither allocator does that alone. In the C library's, small entries that stay in the cache pin
//! the holes between them, and one grep takes ten times the cache's size. mimalloc keeps pages of
//! large blocks for each thread, and copies a growing table where the C library remaps it.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use mimalloc::MiMalloc;

/// Above an inflate checkpoint, which lives long, and below the pieces that are read and dropped.
const LARGE: usize = 56 << 10;

pub struct BySize;

fn owner(size: usize) -> &'static dyn GlobalAlloc {
    if size > LARGE { &System } else { &MiMalloc }
}

// SAFETY: a block's size says which allocator made it, and it goes back to that one. Both keep
// the trait's contract, and every call passes on the caller's guarantees unchanged.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe { owner(layout.size()).alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see above.
        unsafe { owner(layout.size()).alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: see above.
        unsafe { owner(layout.size()).dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see above. The caller vouches that `size` suits the alignment, and a block that
        // changes hands is copied, no further than either ends, before it is freed.
        unsafe {
            if (layout.size() > LARGE) == (size > LARGE) {
                return owner(size).realloc(block, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

/// Has glibc reuse blocks across threads, and not map and unmap each one.
pub fn tune() {
    crate::work::gate::AFTER_WORK.get_or_init(|| release_now_and_then);
    #[cfg(target_env = "gnu")]
    for (parameter, value) in [
        (libc::M_MMAP_THRESHOLD, 3 * crate::blob::BLOCK),
        (libc::M_TRIM_THRESHOLD, 16 * crate::blob::BLOCK),
        (libc::M_ARENA_MAX, 1),
    ] {
        // SAFETY: `mallopt` takes two integers, and no other thread is allocating yet.
        unsafe { libc::mallopt(parameter, value as libc::c_int) };
    }
}

/// glibc keeps scraps for each thread. Those of dozens split the heap's holes, so it grows with
/// each vCon.
fn release_now_and_then() {
    static CALLS: AtomicUsize = AtomicUsize::new(1);
    if CALLS.fetch_add(1, Ordering::Relaxed).is_multiple_of(16) {
        release_unused();
    }
}

/// Returns free pages to the system, or each allocator would keep what the other now needs.
pub fn release_unused() {
    // SAFETY: neither call takes a pointer, and any thread may make them at any time.
    unsafe {
        #[cfg(target_env = "gnu")]
        libc::malloc_trim(8 * crate::blob::BLOCK);
        libmimalloc_sys::mi_collect(true);
    }
}
