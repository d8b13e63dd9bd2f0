//! The threads that write memtables, and the backpressure when they lag.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Shelf;
use super::queue::FairQueue;
use super::segment::Segment;
use super::table::Table;
use super::tier::{self, Tier};
use crate::memory::heap::Bytes;

/// The most that one system call writes.
const WRITE: usize = 1 << 20;
/// Writers do not wait for a disk that has taken nothing for this long.
const PATIENCE: Duration = Duration::from_secs(3);

/// All the memtables.
pub(super) struct Backlog {
    /// The sealed ones that no thread has taken, and whether the threads are to end.
    queue: Mutex<(FairQueue<Job>, bool)>,
    changed: Condvar,
    bytes: AtomicU64,
    /// The shelves that have any.
    shelves: AtomicU64,
    began: Instant,
    /// When a write last began or ended, in milliseconds after that.
    progress: AtomicU64,
    /// The sealed ones.
    tables: AtomicU64,
}

type Job = (Arc<Shelf>, Arc<Table>);

impl Backlog {
    pub(super) fn new() -> Self {
        let (queue, changed, bytes, shelves, progress, tables) = Default::default();
        Self { queue, changed, bytes, shelves, began: Instant::now(), progress, tables }
    }

    pub(super) fn push(&self, shelf: Arc<Shelf>, table: Arc<Table>) {
        if self.tables.fetch_add(1, Relaxed) == 0 {
            self.note_progress();
        }
        self.queue.lock().0.push(shelf.id, table.len(), (shelf, table));
        self.changed.notify_one();
    }

    pub(super) fn close(&self) {
        self.queue.lock().1 = true;
        self.changed.notify_all();
    }

    fn take(&self) -> Option<Job> {
        let mut queue = self.queue.lock();
        loop {
            match queue.0.pop(|_| true) {
                None if !queue.1 => self.changed.wait(&mut queue),
                job => return job,
            }
        }
    }

    fn note_progress(&self) {
        self.progress.store(self.began.elapsed().as_millis() as u64, Relaxed);
    }
}

impl Shelf {
    pub(crate) fn is_stalled(&self) -> bool {
        let Backlog { tables, began, progress, .. } = &self.tier.backlog;
        tables.load(Relaxed) > 0
            && began.elapsed() > Duration::from_millis(progress.load(Relaxed)) + PATIENCE
    }

    /// Whether the memtables are full, and this tenant has its share of them or more.
    #[inline]
    pub(crate) fn is_backed_up(&self) -> bool {
        self.is_over(1)
    }

    /// Whether a write should wait rather than add to the memtables.
    #[inline]
    pub(crate) fn holds_back(&self) -> bool {
        if !self.is_backed_up() || self.is_off() {
            return false;
        }
        let mut log = self.log.lock();
        if !log.is_flushing() {
            self.seal_table(&mut log);
        }
        !self.is_stalled()
    }

    /// What cannot wait may take the memtables to twice their size.
    pub(super) fn is_swamped(&self) -> bool {
        self.is_over(2)
    }

    #[inline]
    fn is_over(&self, times: u64) -> bool {
        let Tier { options, backlog, .. } = &*self.tier;
        let room = times * options.memtables * options.memtable_size;
        backlog.bytes.load(Relaxed) >= room
            && self.pending.load(Relaxed) >= room / backlog.shelves.load(Relaxed).max(1)
    }

    /// Under the log's lock.
    pub(super) fn add_pending(&self, bytes: u64) {
        self.tier.backlog.bytes.fetch_add(bytes, Relaxed);
        if self.pending.fetch_add(bytes, Relaxed) == 0 {
            self.tier.backlog.shelves.fetch_add(1, Relaxed);
        }
    }

    /// Under the log's lock.
    pub(super) fn subtract_pending(&self, bytes: u64) {
        self.tier.backlog.bytes.fetch_sub(bytes, Relaxed);
        if bytes > 0 && self.pending.fetch_sub(bytes, Relaxed) == bytes {
            self.tier.backlog.shelves.fetch_sub(1, Relaxed);
        }
    }

    fn write(&self, table: &Table, buffer: &mut Option<Bytes>) -> io::Result<()> {
        let (tier, segment) = (&self.tier, &*table.segment);
        *buffer = buffer.take().or_else(|| Bytes::aligned(WRITE));
        let buffer = buffer.as_mut().ok_or(io::ErrorKind::OutOfMemory)?;
        self.create(segment)?;
        table.write(buffer, &|| tier.backlog.note_progress())?;
        let mut end = table.padded_end();
        if let Some(lines) = &table.footer {
            end = segment.write_footer(end, lines)?;
            self.resize(segment, end);
        }
        self.counts.written_bytes.fetch_add(end - table.start, Relaxed);
        Ok(())
    }

    /// Whichever thread is first with a table of the segment makes its file.
    fn create(&self, segment: &Segment) -> io::Result<()> {
        let _alone = segment.creation.lock();
        if segment.file().is_err() {
            self.tier.set_aside(self, segment)?;
            tier::make_folder(&self.folder)?;
            segment.open(&self.folder, self.tier.is_direct, true)?;
        }
        Ok(())
    }
}

pub(super) fn run(tier: &Tier) {
    let mut buffer = None;
    while let Some((shelf, table)) = tier.backlog.take() {
        if !shelf.is_off()
            && let Err(error) = shelf.write(&table, &mut buffer)
        {
            tier.fail(&Segment::path(&shelf.folder, table.segment.number), &error);
        }
        tier.backlog.tables.fetch_sub(1, Relaxed);
        shelf.finish_table(&table);
    }
}
