//! The allocator of the program and of the Python package: the system's, with huge pages asked for under large arrays.
//!
//! Touching a fresh array of 16 MiB otherwise costs four thousand page faults, and a column pass misses the address
//! cache at every row. With huge pages, `deconv` of 2048² takes about a fifth less time.

use std::alloc::{GlobalAlloc, Layout, System};

const HUGE_PAGE: usize = 2 << 20;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn advised(start: *mut u8, len: usize) -> *mut u8 {
    let skipped = start.align_offset(HUGE_PAGE);
    if !start.is_null() && len >= skipped + HUGE_PAGE {
        let whole_pages = (len - skipped) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within the allocation that was just made, and this advice changes neither its
        // contents nor its validity. A refusal only means ordinary pages.
        _ = unsafe { rustix::mm::madvise(start.add(skipped).cast(), whole_pages, rustix::mm::Advice::LinuxHugepage) };
    }
    start
}

// SAFETY: every call goes unchanged to the system's allocator, which keeps the contract.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, len: usize) -> *mut u8 {
        unsafe { System.realloc(start, layout, len) }
    }

    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        unsafe { System.dealloc(start, layout) }
    }
}
