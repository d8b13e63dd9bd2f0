//! What can be chosen for a disk tier.

use std::path::PathBuf;
use std::time::Duration;

use crate::value::INLINE_LIMIT;

pub(super) const LEAST_SEGMENT: u64 = 64 << 10;
/// A place has 24 bits for a record's offset, in units of 16 bytes.
pub(super) const LARGEST_SEGMENT: u64 = 256 << 20;

/// How the files of a disk tier are read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskIo {
    /// Past the system's page cache, where the file system allows that.
    #[default]
    Direct,
    /// Through the page cache. Small items that are in it are read from a mapping.
    Mmap,
}

/// The choices for a disk tier, which [`Builder::disk`](crate::Builder::disk) takes.
#[derive(Clone, Debug)]
#[must_use]
pub struct DiskOptions {
    pub(super) path: PathBuf,
    pub(super) size: u64,
    pub(super) io: DiskIo,
    pub(super) checksums: bool,
    pub(super) sync: bool,
    pub(super) sync_interval: Duration,
    pub(super) segment_size: u64,
    pub(super) blob_size: usize,
    pub(super) memtable_size: u64,
    pub(super) memtables: u64,
    pub(super) flush_threads: usize,
    pub(super) daily_writes: u64,
    pub(super) promote_after: u8,
}

impl DiskOptions {
    /// A tier of `size` bytes, at least 1 MiB, in the folder `path`, which is made if need be.
    pub fn new(path: impl Into<PathBuf>, size: u64) -> Self {
        Self {
            path: path.into(),
            size: size.max(1 << 20),
            io: DiskIo::Direct,
            checksums: true,
            sync: true,
            sync_interval: Duration::from_secs(1),
            segment_size: 64 << 20,
            blob_size: 100_000,
            memtable_size: 8 << 20,
            memtables: 4,
            flush_threads: 2,
            daily_writes: u64::MAX,
            promote_after: 2,
        }
    }

    /// The default is [`DiskIo::Direct`].
    pub fn io(self, io: DiskIo) -> Self {
        Self { io, ..self }
    }

    /// Whether values get checksums, as by default. Keys and the files' structure always do.
    pub fn checksums(self, checksums: bool) -> Self {
        Self { checksums, ..self }
    }

    /// Whether the drive is asked to make writes durable, as by default. Without that, the tier
    /// outlives the process, but a power cut may leave it further behind than the interval.
    pub fn sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// How far the tier may be behind after a crash: a second by default, and 10 ms at least.
    pub fn sync_interval(self, interval: Duration) -> Self {
        Self { sync_interval: interval.max(Duration::from_millis(10)), ..self }
    }

    /// The size that files grow to: 64 MiB by default, kept within 64 KiB and 256 MiB.
    pub fn segment_size(self, bytes: u64) -> Self {
        Self { segment_size: bytes.clamp(LEAST_SEGMENT, LARGEST_SEGMENT), ..self }
    }

    /// Values of this size go straight to disk: 100,000 bytes by default, and always over 8 KiB.
    pub fn blob_size(self, bytes: usize) -> Self {
        Self { blob_size: bytes.max(INLINE_LIMIT + 1), ..self }
    }

    /// What may wait to be written, in memory beside the cache's own: by default 4 buffers of
    /// 8 MiB. There are 2 to 64, of 64 KiB to 256 MiB.
    pub fn memtables(self, count: usize, bytes: u64) -> Self {
        let memtable_size = bytes.clamp(LEAST_SEGMENT, LARGEST_SEGMENT);
        Self { memtables: count.clamp(2, 64) as u64, memtable_size, ..self }
    }

    /// The threads that write: 2 by default, and 1 to 16.
    pub fn flush_threads(self, count: usize) -> Self {
        Self { flush_threads: count.clamp(1, 16), ..self }
    }

    /// Once so many bytes have been written in a day (UTC), no more items go to disk that day.
    pub fn daily_writes(self, bytes: u64) -> Self {
        Self { daily_writes: bytes, ..self }
    }

    /// The hit on disk, 1 to 4, that brings an item back to memory. The default is the second.
    pub fn promote_after(self, hits: u8) -> Self {
        Self { promote_after: hits.clamp(1, 4), ..self }
    }
}
