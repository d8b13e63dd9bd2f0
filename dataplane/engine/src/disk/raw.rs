//! The system calls of the tier that the standard library lacks, and reads into unfilled memory.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use memmap2::MmapRaw;

use crate::memory::heap::Bytes;

#[cfg(target_os = "linux")]
pub(super) const DIRECT: i32 = libc::O_DIRECT;
#[cfg(not(target_os = "linux"))]
pub(super) const DIRECT: i32 = 0;

/// The most that one system call reads, so that others get a turn within a large read.
const PIECE: usize = 1 << 20;
/// The most that is copied from a mapping.
#[cfg(target_os = "linux")]
const WARM: u64 = 16 << 10;

/// A read of any range, as whole sectors into aligned memory.
pub(super) struct Read {
    buffer: Bytes,
    /// Where the buffer starts in the file.
    start: u64,
    skip: usize,
    len: usize,
}

impl Read {
    pub(super) fn new(offset: u64, len: u64, sector: u64) -> io::Result<Self> {
        let start = offset / sector * sector;
        let size = (offset + len).next_multiple_of(sector) - start;
        let buffer = Bytes::aligned(size as usize).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self { buffer, start, skip: (offset - start) as usize, len: len as usize })
    }

    /// Where the next piece goes, its length, and its offset in the file.
    pub(super) fn piece(&mut self) -> (*mut u8, usize, u64) {
        let offset = self.start + self.buffer.as_slice().len() as u64;
        (self.buffer.spare(), self.buffer.remaining().min(PIECE), offset)
    }

    /// True if there is more to read. A short piece is the end of the file.
    ///
    /// # Safety
    ///
    /// The first `count` bytes of the piece have been written.
    pub(super) unsafe fn advance(&mut self, count: usize) -> bool {
        // SAFETY: as the caller promises.
        unsafe { self.buffer.advance(count) };
        count == PIECE && self.buffer.remaining() > 0
    }

    /// True if there is more to read.
    pub(super) fn wait_for_piece(&mut self, file: &File) -> io::Result<bool> {
        let (target, len, offset) = self.piece();
        // SAFETY: the buffer has room for `len` bytes at `target`.
        let count = unsafe { libc::pread(file.as_raw_fd(), target.cast(), len, offset as _) };
        match usize::try_from(count).map_err(|_| io::Error::last_os_error()) {
            // SAFETY: the system has written so many.
            Ok(count) => Ok(unsafe { self.advance(count) }),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// What was asked for, as far as the file has it.
    pub(super) fn finish(mut self) -> Bytes {
        self.buffer.narrow(self.skip, self.len);
        self.buffer
    }
}

/// A file system that cannot do it finds out that it is full when it is written to.
pub(super) fn preallocate(file: &File, len: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    match nix::fcntl::fallocate(file, nix::fcntl::FallocateFlags::empty(), 0, len as _) {
        Err(nix::Error::EOPNOTSUPP | nix::Error::EINTR) => {}
        outcome => return Ok(outcome?),
    }
    file.set_len(len)
}

/// Copies from a mapping if that takes no disk read. The kernel does the copying, so a file that
/// has been cut short gives an error and not a signal.
#[cfg(target_os = "linux")]
pub(super) fn copy_resident(map: &MmapRaw, offset: u64, len: u64) -> Option<Bytes> {
    let len = len.min((map.len() as u64).checked_sub(offset)?);
    let page = nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE).ok()?? as u64;
    let (first, mut resident) = (offset / page * page, [0u8; (WARM / 4096) as usize + 1]);
    if len == 0 || len > WARM || page < 4096 {
        return None;
    }
    let span = offset + len - first;
    let start = map.as_mut_ptr().wrapping_add(first as usize);
    // SAFETY: the range lies in the mapping, and `resident` has a byte for each of its pages.
    let asked = unsafe { libc::mincore(start.cast(), span as usize, resident.as_mut_ptr()) };
    if asked != 0 || resident[..span.div_ceil(page) as usize].iter().any(|page| page & 1 == 0) {
        return None;
    }
    let (mut bytes, len) = (Bytes::with_capacity(len as usize)?, len as usize);
    let source = map.as_mut_ptr().wrapping_add(offset as usize);
    let [to, from] =
        [bytes.spare(), source].map(|at| libc::iovec { iov_base: at.cast(), iov_len: len });
    // SAFETY: the target has room for `len` bytes, and the kernel checks the source.
    let copied = unsafe { libc::process_vm_readv(libc::getpid(), &to, 1, &from, 1, 0) };
    (copied == len as isize).then(|| {
        // SAFETY: the kernel has written them.
        unsafe { bytes.advance(len) };
        bytes
    })
}

#[cfg(not(target_os = "linux"))]
pub(super) fn copy_resident(_: &MmapRaw, _: u64, _: u64) -> Option<Bytes> {
    None
}
