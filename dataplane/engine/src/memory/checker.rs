//! Shows AddressSanitizer the memory that the engine hands out itself. All this does nothing
//! outside the build that `scripts/memcheck` makes.

#[cfg(memcheck)]
unsafe extern "C" {
    safe fn __asan_poison_memory_region(address: usize, len: usize);
    safe fn __asan_unpoison_memory_region(address: usize, len: usize);
}

/// Makes any use of the range an error.
#[inline(always)]
pub(crate) fn forbid(_address: usize, _len: usize) {
    #[cfg(memcheck)]
    __asan_poison_memory_region(_address, _len);
}

#[inline(always)]
pub(crate) fn allow(_address: usize, _len: usize) {
    #[cfg(memcheck)]
    __asan_unpoison_memory_region(_address, _len);
}

/// Stands in for mimalloc, whose blocks the checker does not know.
#[cfg(memcheck)]
pub(super) mod allocator {
    pub(crate) use libc::{free as mi_free, malloc as mi_malloc};

    /// # Safety
    ///
    /// `alignment` is a power of two.
    pub(crate) unsafe fn mi_malloc_aligned(size: usize, alignment: usize) -> *mut libc::c_void {
        // SAFETY: as the caller promises.
        unsafe { libc::memalign(alignment, size) }
    }
}
