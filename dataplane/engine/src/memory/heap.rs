//! Allocations of any size, from mimalloc: it tells their real size, and gives memory back.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::NonNull;

use libmimalloc_sys::{mi_collect, mi_good_size};
#[cfg(not(memcheck))]
use libmimalloc_sys::{mi_free, mi_malloc, mi_malloc_aligned};

#[cfg(memcheck)]
use super::checker::allocator::{mi_free, mi_malloc, mi_malloc_aligned};

/// What an allocation of `size` bytes really takes.
pub(crate) fn real_size(size: usize) -> u64 {
    // SAFETY: this only computes.
    unsafe { mi_good_size(size) as u64 }
}

/// Uninitialised bytes, aligned to eight.
pub(crate) fn allocate(size: usize) -> Option<NonNull<u8>> {
    // SAFETY: any size may be asked for; failure is a null pointer.
    NonNull::new(unsafe { mi_malloc(size) }.cast())
}

/// # Safety
///
/// `block` came from mimalloc, and is never used again.
pub(crate) unsafe fn free(block: *mut u8) {
    // SAFETY: as the caller promises.
    unsafe { mi_free(block.cast()) }
}

/// Gives this thread's free pages back. `at_once` skips the delay that waits for their reuse.
pub(crate) fn trim(at_once: bool) {
    // SAFETY: this touches only memory that is free.
    unsafe { mi_collect(at_once) }
}

/// Makes the C library's allocator merge small blocks as they are freed. glibc would put that off,
/// and then merge them all within some other call, for tens of milliseconds.
pub fn steady_system_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this only sets an option of the allocator, under its own lock.
    unsafe {
        libc::mallopt(libc::M_MXFAST, 0)
    };
}

/// Gives back the free pages of the C library's allocator, which serves all but the cache's items.
/// By itself glibc keeps every page that lies below one in use.
pub fn trim_system_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: this touches only memory that is free, under the allocator's own locks.
    unsafe {
        libc::malloc_trim(0)
    };
}

/// A buffer of fixed capacity that is filled from the front.
pub(crate) struct Bytes {
    start: NonNull<u8>,
    len: usize,
    capacity: usize,
    /// The bytes of the allocation that lie before `start`.
    skipped: usize,
}

// SAFETY: it owns its allocation as a `Vec<u8>` does, and mimalloc frees from any thread.
unsafe impl Send for Bytes {}
// SAFETY: a shared reference only reads.
unsafe impl Sync for Bytes {}

impl Bytes {
    pub(crate) const EMPTY: Self =
        Self { start: NonNull::dangling(), len: 0, capacity: 0, skipped: 0 };

    pub(crate) fn with_capacity(capacity: usize) -> Option<Self> {
        if capacity == 0 {
            return Some(Self::EMPTY);
        }
        let start = allocate(capacity)?;
        #[cfg(target_os = "linux")]
        if capacity >= 4 << 20 {
            // It is filled in short steps, and the fault of a huge page is a long one.
            let (page, skipped) = (64 << 10, start.as_ptr().align_offset(64 << 10));
            let (first, len) =
                (start.as_ptr().wrapping_add(skipped), (capacity - skipped) / page * page);
            // SAFETY: the range lies within the allocation, and the advice changes no content.
            unsafe { libc::madvise(first.cast(), len, libc::MADV_NOHUGEPAGE) };
        }
        Some(Self { start, len: 0, capacity, skipped: 0 })
    }

    /// Fit for direct I/O.
    pub(crate) fn aligned(capacity: usize) -> Option<Self> {
        if capacity == 0 {
            return Some(Self::EMPTY);
        }
        // SAFETY: any size may be asked for with a power of two; failure is a null pointer.
        let start = NonNull::new(unsafe { mi_malloc_aligned(capacity, 4096) }.cast())?;
        Some(Self { start, len: 0, capacity, skipped: 0 })
    }

    /// Where the [`remaining`](Self::remaining) bytes start.
    pub(crate) fn spare(&mut self) -> *mut u8 {
        self.start.as_ptr().wrapping_add(self.len)
    }

    /// # Safety
    ///
    /// The first `count` spare bytes have been written.
    pub(crate) unsafe fn advance(&mut self, count: usize) {
        self.len += count.min(self.remaining());
    }

    /// Keeps at most `len` bytes, after the first `skip`.
    pub(crate) fn narrow(&mut self, skip: usize, len: usize) {
        let skip = skip.min(self.len);
        // SAFETY: that is within the written bytes, or just behind them.
        self.start = unsafe { self.start.add(skip) };
        self.len = len.min(self.len - skip);
        (self.capacity, self.skipped) = (self.capacity - skip, self.skipped + skip);
    }

    pub(crate) fn clear(&mut self) {
        self.len = 0;
    }

    pub(crate) fn remaining(&self) -> usize {
        self.capacity - self.len
    }

    /// Appends as much of `bytes` as fits.
    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        let count = bytes.len().min(self.remaining());
        // SAFETY: `count` bytes fit behind `len`, and `&mut self` rules out an overlap.
        unsafe {
            self.start.add(self.len).as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), count)
        };
        self.len += count;
    }

    /// Appends as many of `count` zeros as fit.
    pub(crate) fn extend_zeros(&mut self, count: usize) {
        let count = count.min(self.remaining());
        // SAFETY: `count` bytes fit behind `len`.
        unsafe { self.start.add(self.len).write_bytes(0, count) };
        self.len += count;
    }

    /// Lends `write` up to `most` zeros behind the bytes, and keeps as many as it says.
    pub(crate) fn extend_with(&mut self, most: usize, write: impl FnOnce(&mut [u8]) -> usize) {
        let (spare, most) = (self.spare(), most.min(self.remaining()));
        // SAFETY: `most` bytes fit behind `len`, are written first, and are nobody else's.
        let room = unsafe {
            spare.write_bytes(0, most);
            std::slice::from_raw_parts_mut(spare, most)
        };
        self.len += write(room).min(most);
    }

    /// Appends what one read of up to `most` bytes gives.
    pub(crate) fn read_from(&mut self, source: BorrowedFd<'_>, most: usize) -> io::Result<usize> {
        let (spare, most) = (self.spare(), most.min(self.remaining()));
        // SAFETY: `most` bytes fit behind `len`, and the kernel writes no more.
        let count = unsafe { libc::read(source.as_raw_fd(), spare.cast(), most) };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        self.len += count;
        Ok(count)
    }

    #[inline]
    pub(crate) fn as_slice(&self) -> &[u8] {
        // SAFETY: the first `len` bytes have been written.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        if self.capacity + self.skipped != 0 {
            // SAFETY: that is where mimalloc's block starts, and this was its only owner.
            unsafe { free(self.start.as_ptr().sub(self.skipped)) }
        }
    }
}

#[cfg(test)]
mod tests {
    /// With large pages it would be rounded up to a class, of 112 KiB.
    #[test]
    fn mimalloc_is_built_without_large_pages() {
        assert_eq!(super::real_size(100_000), 100 << 10, "see .cargo/config.toml");
    }
}
