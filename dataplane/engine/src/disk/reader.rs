//! The threads that read: one with io_uring, or without that a few that block.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Shelf;
use super::queue::FairQueue;
use super::segment::Segment;
use super::tier::Tier;
use crate::memory::heap::Bytes;

const BLOCKING_THREADS: usize = 8;

#[derive(Default)]
pub(super) struct Reader {
    pub(super) jobs: Mutex<Jobs>,
    changed: Condvar,
    #[cfg(target_os = "linux")]
    pub(super) bell: std::sync::OnceLock<super::ring::Bell>,
}

#[derive(Default)]
pub(super) struct Jobs {
    waiting: FairQueue<Job>,
    /// The shelves that have reads under way, and how many.
    running: Vec<(u64, usize)>,
    pub(super) is_closed: bool,
    /// The ring's thread has to be woken for a new job.
    pub(super) is_asleep: bool,
}

pub(super) struct Job {
    pub(super) shelf: Arc<Shelf>,
    pub(super) segment: Arc<Segment>,
    pub(super) offset: u64,
    pub(super) len: u64,
    /// Gets the bytes, as far as the file has them.
    pub(super) then: Box<Then>,
}

type Then = dyn FnOnce(&Arc<Shelf>, &Arc<Segment>, io::Result<Bytes>) + Send;
type Work = Box<dyn FnOnce(&Tier) + Send>;

impl Reader {
    /// What each of its threads is to do.
    pub(super) fn threads(&self) -> Vec<Work> {
        #[cfg(target_os = "linux")]
        match super::ring::Ring::new() {
            Ok((ring, bell)) => {
                self.bell.get_or_init(|| bell);
                return vec![Box::new(move |tier| ring.run(tier))];
            }
            Err(error) => tracing::info!(%error, "the disk tier reads without io_uring"),
        }
        (0..BLOCKING_THREADS).map(|_| Box::new(|tier: &Tier| tier.reader.block()) as Work).collect()
    }

    pub(super) fn close(&self) {
        let mut jobs = self.jobs.lock();
        jobs.is_closed = true;
        self.wake(jobs);
        self.changed.notify_all();
    }

    fn wake(&self, mut jobs: MutexGuard<'_, Jobs>) {
        let is_asleep = std::mem::take(&mut jobs.is_asleep);
        drop(jobs);
        #[cfg(target_os = "linux")]
        self.bell.get().filter(|_| is_asleep).map(super::ring::Bell::ring);
        if !is_asleep {
            self.changed.notify_one();
        }
    }

    fn block(&self) {
        let mut jobs = self.jobs.lock();
        loop {
            match jobs.begin(BLOCKING_THREADS) {
                Some(job) => {
                    let shelf = job.shelf.id;
                    MutexGuard::unlocked(&mut jobs, || job.run());
                    jobs.end(shelf);
                }
                None if jobs.is_closed => return,
                None => self.changed.wait(&mut jobs),
            }
        }
    }
}

impl Jobs {
    /// No tenant gets more than three quarters of the `depth`, so another's read starts at once.
    pub(super) fn begin(&mut self, depth: usize) -> Option<Job> {
        let Self { waiting, running, .. } = self;
        let is_busy =
            |id| running.iter().any(|&(shelf, count)| shelf == id && count >= depth / 4 * 3);
        let job = waiting.pop(|id| !is_busy(id))?;
        match running.iter_mut().find(|(shelf, _)| *shelf == job.shelf.id) {
            Some((_, count)) => *count += 1,
            None => running.push((job.shelf.id, 1)),
        }
        Some(job)
    }

    pub(super) fn end(&mut self, id: u64) {
        self.running.retain_mut(|(shelf, count)| {
            *count -= usize::from(*shelf == id);
            *count > 0
        });
    }
}

impl Job {
    /// Hands it to the tier's threads, while there are any.
    pub(super) fn submit(self) {
        let shelf = self.shelf.clone();
        let reader = &shelf.tier.reader;
        let mut jobs = reader.jobs.lock();
        if jobs.is_closed {
            drop(jobs);
            return self.run();
        }
        jobs.waiting.push(shelf.id, self.len, self);
        reader.wake(jobs);
    }

    /// Does it on this thread.
    pub(super) fn run(self) {
        let bytes = self.segment.read(self.offset, self.len, self.shelf.tier.sector);
        self.finish(bytes);
    }

    pub(super) fn finish(self, bytes: io::Result<Bytes>) {
        self.shelf.counts.reads.fetch_add(1, Relaxed);
        self.shelf.counts.read_bytes.fetch_add(self.len, Relaxed);
        (self.then)(&self.shelf, &self.segment, bytes);
    }
}
