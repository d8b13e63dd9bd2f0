//! Keeps the files within their bounds, by deleting a tenant's oldest segment.
//!
//! The oldest goes first so that no tombstone goes before the item that it covers.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, io};

use nix::sys::resource::{Resource, getrlimit};
use parking_lot::Mutex;

use super::Shelf;
use super::options::LEAST_SEGMENT;
use super::segment::Segment;
use super::slots::SEGMENT_NUMBERS;
use super::tier::{self, Tier};

/// It leaves numbers for the segments that are deleted, or yet to be made.
pub(super) const MOST_SEGMENTS: u64 = SEGMENT_NUMBERS - 4096;

pub(super) struct Space {
    /// Held to delete a segment.
    deleting: Mutex<()>,
    bytes: AtomicU64,
    /// Each is kept open.
    files: AtomicU64,
    most_files: u64,
}

impl Space {
    pub(super) fn new(size: u64) -> Self {
        let (deleting, bytes, files) = Default::default();
        Self { deleting, bytes, files, most_files: most_files(size) }
    }
}

/// The files that a tier of this size may keep open.
pub fn most_files(size: u64) -> u64 {
    let open_files = getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft);
    (size / (2 * LEAST_SEGMENT)).clamp(256, MOST_SEGMENTS).min(open_files / 2)
}

impl Tier {
    /// Makes room for a new file, as far as there are whole ones to delete.
    pub(super) fn set_aside(&self, shelf: &Shelf, segment: &Segment) -> io::Result<()> {
        let _alone = self.space.deleting.lock();
        shelf.resize(segment, segment.capacity);
        while shelf.bytes() > shelf.limit() && shelf.retire_oldest()? {}
        self.shrink_to(self.options.size)
    }

    /// Does what can be done ahead of time. It keeps a little free, since the space of a deleted
    /// file comes back only when the index has forgotten it.
    pub(super) fn trim(&self, shelves: &[Arc<Shelf>]) -> io::Result<()> {
        let _alone = self.space.deleting.lock();
        for shelf in shelves.iter().filter(|shelf| !shelf.is_off()) {
            while (shelf.bytes() > shelf.limit() || shelf.starts_dead()) && shelf.shorten()? {}
            if shelf.index_bytes.load(Relaxed) > shelf.memory_limit() / 2 && shelf.is_settled() {
                shelf.shorten()?;
            }
        }
        let size = self.options.size;
        let full = size - (size / 32).min(self.options.segment_size);
        self.shrink_to(full)?;
        // What is left are open files, which shrink when they are closed.
        for shelf in shelves.iter().filter(|shelf| shelf.bytes() > full / shelves.len() as u64) {
            if self.is_above(full) {
                shelf.shorten()?;
            }
        }
        if self.do_indexes_borrow_too_much(shelves) && shelves.iter().all(|it| it.is_settled()) {
            self.retire_from_largest(Shelf::borrowed)?;
        }
        Ok(())
    }

    /// Each bound falls on the tenant that has the most of what it bounds.
    fn shrink_to(&self, bytes: u64) -> io::Result<()> {
        let Space { files, most_files, .. } = &self.space;
        while self.is_above(bytes) && self.retire_from_largest(Shelf::bytes)? {}
        while files.load(Relaxed) > *most_files && self.retire_from_largest(Shelf::files)? {}
        Ok(())
    }

    fn is_above(&self, bytes: u64) -> bool {
        self.space.bytes.load(Relaxed) > bytes
    }

    /// Eviction cannot take an index's memory back for a tenant that has it reserved.
    fn do_indexes_borrow_too_much(&self, shelves: &[Arc<Shelf>]) -> bool {
        let pool = self.core.memory.meter.limit();
        let reserved = shelves.iter().map(|shelf| shelf.account.guaranteed()).sum();
        let borrowed = shelves.iter().map(|shelf| shelf.borrowed()).sum::<u64>();
        borrowed > (pool.saturating_sub(reserved) / 2).max(pool / 64)
    }

    /// A much smaller tenant does not stand in for one whose files are still being written.
    fn retire_from_largest(&self, size: fn(&Shelf) -> u64) -> io::Result<bool> {
        let mut shelves = Vec::from_iter(self.shelves().into_iter().map(|it| (size(&it), it)));
        shelves.sort_unstable_by_key(|(size, _)| std::cmp::Reverse(*size));
        for (_, shelf) in shelves.iter().take_while(|(size, _)| *size > shelves[0].0 / 2) {
            if shelf.retire_oldest()? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl Shelf {
    /// Notes the size of a segment's file. Zero is for none.
    pub(super) fn resize(&self, segment: &Segment, bytes: u64) {
        let (before, space) = (segment.bytes.swap(bytes, Relaxed), &self.tier.space);
        self.bytes.fetch_add(bytes.wrapping_sub(before), Relaxed);
        space.bytes.fetch_add(bytes.wrapping_sub(before), Relaxed);
        space.files.fetch_add(u64::from(bytes > 0).wrapping_sub((before > 0).into()), Relaxed);
    }

    fn files(&self) -> u64 {
        let log = self.log.lock();
        log.segments.len().saturating_sub(log.retired) as u64
    }

    fn borrowed(&self) -> u64 {
        self.index_bytes.load(Relaxed).saturating_sub(self.account.guaranteed())
    }

    /// Whether the index has forgotten all that was deleted.
    fn is_settled(&self) -> bool {
        self.log.lock().retired == 0
    }

    /// Whether the oldest segment has no item left, and nothing is waiting to be added to it.
    fn starts_dead(&self) -> bool {
        let log = self.log.lock();
        log.segments.get(log.retired).is_some_and(|oldest| {
            (oldest.live.load(Relaxed) == 0 || self.items() == 0)
                && (oldest.number < log.sealed().0 || self.pending.load(Relaxed) == 0)
        })
    }

    /// Deletes the oldest segment. If that is the open one it is closed, to go later.
    fn shorten(&self) -> io::Result<bool> {
        let mut log = self.log.lock();
        if log.segments.len() == log.retired + 1 && !self.is_off() {
            self.close_segment(&mut log);
        }
        drop(log);
        self.retire_oldest()
    }

    /// False if it is not yet written whole. The file stays open, so its items can still be read.
    fn retire_oldest(&self) -> io::Result<bool> {
        let log = self.log.lock();
        let oldest = log.segments.get(log.retired).filter(|it| it.number < log.written().0);
        let Some(oldest) = oldest.filter(|_| !self.is_off()).cloned() else { return Ok(false) };
        drop(log);
        tier::unless_gone(fs::remove_file(Segment::path(&self.folder, oldest.number)))?;
        self.resize(&oldest, 0);
        self.log.lock().retired += 1;
        self.tier.wake_upkeep();
        Ok(true)
    }
}
