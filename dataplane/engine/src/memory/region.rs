//! An anonymous mapping, with the page size and NUMA node that were asked for where they can be had.

use std::io;

use memmap2::{MmapOptions, MmapRaw, UncheckedAdvice};
use tracing::warn;

use crate::config::HugePages;

pub(super) const HUGE_PAGE: usize = 2 << 20;

/// Zeroed memory that is only ever reached through addresses, never through a reference to the whole.
pub(super) struct Region {
    map: MmapRaw,
    /// From the start of the mapping to the first huge page boundary.
    skip: usize,
    len: usize,
    pages: HugePages,
}

impl Region {
    pub(super) fn map(len: usize, pages: HugePages) -> io::Result<Self> {
        let (bits, size, fallback, instead) = match pages {
            HugePages::Explicit1GiB => (30, "1 GiB", HugePages::Explicit2MiB, "2 MiB"),
            HugePages::Explicit2MiB => (21, "2 MiB", HugePages::Transparent, "transparent"),
            HugePages::Transparent | HugePages::Off => return Self::map_ordinary(len, pages),
        };
        let rounded = len.next_multiple_of(1 << bits);
        match MmapOptions::new().len(rounded).huge(Some(bits)).map_anon() {
            Ok(map) => Ok(Self { map: map.into(), skip: 0, len, pages }),
            Err(error) => {
                let count = rounded >> bits;
                warn!(
                    "cannot get {count} huge pages of {size} ({error}), so trying {instead} huge \
                     pages; set that many aside in /sys/kernel/mm/hugepages"
                );
                Self::map(len, fallback)
            }
        }
    }

    fn map_ordinary(len: usize, mut pages: HugePages) -> io::Result<Self> {
        let map: MmapRaw =
            MmapOptions::new().len(len + HUGE_PAGE).no_reserve_swap().map_anon()?.into();
        let skip = map.as_ptr().align_offset(HUGE_PAGE);
        if let Err(error) = platform::advise_huge(&map, pages == HugePages::Transparent) {
            warn!("cannot use transparent huge pages ({error}), so using ordinary pages");
            pages = HugePages::Off;
        }
        Ok(Self { map, skip, len, pages })
    }

    #[inline]
    pub(super) fn start(&self) -> usize {
        self.map.as_mut_ptr().expose_provenance() + self.skip
    }

    pub(super) fn bind(&self, node: u32) {
        if let Err(error) = platform::bind(&self.map, node) {
            warn!(
                "cannot bind the cache's memory to NUMA node {node} ({error}), so using any node"
            );
        }
    }

    /// Commits everything. True if it could.
    pub(super) fn prefault(&self) -> bool {
        let result = self.commit(0, self.len);
        if let Err(error) = &result {
            warn!("cannot prefault the cache's memory ({error}), so committing it as it is used");
        }
        result.is_ok()
    }

    /// Leaves the contents as they are, so other threads may be using the range.
    pub(super) fn commit(&self, offset: usize, len: usize) -> io::Result<()> {
        platform::commit(&self.map, self.skip + offset, len)
    }

    /// Pages from the administrator's reserve cannot be released in part.
    pub(super) fn can_release(&self) -> bool {
        matches!(self.pages, HugePages::Transparent | HugePages::Off)
    }

    /// Keeps the kernel from making new huge pages in the first `len` bytes. It would make them
    /// around whatever is left of one, and so commit again what was released.
    pub(super) fn guard(&self, len: usize) {
        if self.pages == HugePages::Transparent {
            platform::forbid_huge(&self.map, self.skip, len.min(self.len));
        }
    }

    pub(super) fn unguard(&self) {
        if self.pages == HugePages::Transparent {
            let _ = platform::advise_huge(&self.map, true);
        }
    }

    /// Copies the guarded range at `offset` into one huge page. Other threads may be using it.
    pub(super) fn join(&self, offset: usize) {
        if self.pages == HugePages::Transparent && offset + HUGE_PAGE <= self.len {
            platform::collapse(&self.map, self.skip + offset);
            platform::forbid_huge(&self.map, self.skip + offset, HUGE_PAGE);
        }
    }

    /// Gives the pages of free extents back to the system.
    pub(super) fn release(&self, offset: usize, len: usize) {
        let advice = UncheckedAdvice::DontNeed;
        // SAFETY: this turns the range to zeros. The pool passes only extents that it holds as
        // free, and nothing refers to those. If it fails, they just stay committed.
        let _ = unsafe { self.map.unchecked_advise_range(advice, self.skip + offset, len) };
    }

    /// Overwrites a free extent, so that the model checker notices a reader that is still in it.
    pub(super) fn poison(&self, offset: usize, len: usize) {
        assert!(offset + len <= self.len);
        // SAFETY: the range is inside the mapping, and the pool passes only a free extent.
        unsafe { self.map.as_mut_ptr().add(self.skip + offset).write_bytes(super::POISON, len) };
    }
}

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch(address: usize) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch never faults and changes nothing that the program can see.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    // SAFETY: a prefetch never faults and changes nothing that the program can see.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

#[cfg(target_os = "linux")]
mod platform {
    use std::io;

    use memmap2::{Advice, MmapRaw};

    use super::HUGE_PAGE;

    /// From Linux 6.1. The `libc` crate has it for glibc only.
    const MADV_COLLAPSE: libc::c_int = 25;

    pub(super) fn advise_huge(map: &MmapRaw, wanted: bool) -> io::Result<()> {
        if !wanted {
            // A kernel that knows no huge pages refuses this, and gives none either.
            let _ = map.advise(Advice::NoHugePage);
            return Ok(());
        }
        let mode = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled");
        if mode.is_ok_and(|mode| mode.contains("[never]")) {
            return Err(io::Error::other("/sys/kernel/mm/transparent_hugepage/enabled is never"));
        }
        map.advise(Advice::HugePage)
    }

    /// The huge pages that are there stay.
    pub(super) fn forbid_huge(map: &MmapRaw, offset: usize, len: usize) {
        let _ = map.advise_range(Advice::NoHugePage, offset, len);
    }

    /// Where this fails, the range stays on ordinary pages.
    pub(super) fn collapse(map: &MmapRaw, offset: usize) {
        if map.advise_range(Advice::HugePage, offset, HUGE_PAGE).is_ok() {
            let start = map.as_mut_ptr().wrapping_add(offset);
            // SAFETY: this advice changes which pages hold the range, and never its contents.
            unsafe { libc::madvise(start.cast(), HUGE_PAGE, MADV_COLLAPSE) };
        }
    }

    pub(super) fn commit(map: &MmapRaw, offset: usize, len: usize) -> io::Result<()> {
        map.advise_range(Advice::PopulateWrite, offset, len)
    }

    pub(super) fn bind(map: &MmapRaw, node: u32) -> io::Result<()> {
        let mut mask = [0u64; 16];
        let word = mask.get_mut(node as usize / 64).ok_or(io::ErrorKind::InvalidInput)?;
        *word = 1 << (node % 64);
        // The kernel reads one bit fewer than it is told.
        let bits = mask.len() * 64 + 1;
        // SAFETY: the range is this mapping, the mask holds the bits that the kernel reads, and
        // a memory policy does not change the contents.
        let result = unsafe {
            let (start, mode) = (map.as_ptr(), libc::MPOL_BIND);
            libc::syscall(libc::SYS_mbind, start, map.len(), mode, mask.as_ptr(), bits, 0)
        };
        if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::io;

    use memmap2::MmapRaw;

    pub(super) fn advise_huge(_: &MmapRaw, _: bool) -> io::Result<()> {
        Ok(())
    }

    pub(super) fn forbid_huge(_: &MmapRaw, _: usize, _: usize) {}

    pub(super) fn collapse(_: &MmapRaw, _: usize) {}

    pub(super) fn commit(_: &MmapRaw, _: usize, _: usize) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn bind(_: &MmapRaw, _: u32) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
