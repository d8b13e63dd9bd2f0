//! Passes what happens to a hashed sample of the keys on to the background thread.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::key::{Db, Key};
use crate::memory::Pool;

/// Names a key. Those below a threshold are the sample, so a smaller sample is part of a larger.
/// The low bits are the database.
pub(crate) type Id = u64;

#[derive(Clone, Copy)]
pub(crate) enum Event {
    Hit(Id, Item),
    Miss(Id),
    Write(Id, Item),
    Remove(Id),
    Flush(Db),
}

#[derive(Clone, Copy)]
pub(crate) struct Item {
    /// All that it takes, with its share of the index.
    pub(crate) bytes: u64,
    pub(crate) expires: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Sampler {
    /// Zero while nothing is sampled.
    threshold: AtomicU64,
    /// It is on lines of its own, since every request reads the threshold.
    queue: Box<crate::sync::CachePadded<Queue>>,
}

#[derive(Default)]
struct Queue {
    /// Never grows past the capacity that the background thread gave it.
    events: Mutex<Vec<Event>>,
    dropped: AtomicU64,
}

impl Sampler {
    /// The key's name, if it is in the sample.
    #[inline]
    pub(crate) fn sample(&self, key: &Key<'_>) -> Option<Id> {
        let id = key.hash.wrapping_mul(0xD6E8_FEB8_6659_FD93) & !15 | key.db.index() as u64;
        (id < self.threshold.load(Relaxed)).then_some(id)
    }

    /// Never waits: an event that finds the queue busy or full is only counted.
    pub(crate) fn record(&self, event: Event, pool: &Pool) {
        match self.queue.events.try_lock().filter(|events| events.len() < events.capacity()) {
            Some(mut events) => {
                events.push(event);
                if events.len() == events.capacity() / 4 {
                    pool.wake_keeper();
                }
            }
            None => drop(self.queue.dropped.fetch_add(1, Relaxed)),
        }
    }

    /// Whether enough has gathered to be worth playing.
    pub(super) fn is_filling(&self) -> bool {
        let events = self.queue.events.lock();
        events.len() > events.capacity() / 32
    }

    pub(super) fn set_threshold(&self, threshold: Id) {
        if self.threshold.load(Relaxed) != threshold {
            self.threshold.store(threshold, Relaxed);
        }
    }

    /// Trades the queue for an empty one, and gives the number of events that were dropped.
    pub(super) fn swap(&self, events: &mut Vec<Event>) -> u64 {
        std::mem::swap(&mut *self.queue.events.lock(), events);
        self.queue.dropped.swap(0, Relaxed)
    }
}

impl Event {
    /// A flush concerns every sample.
    pub(super) fn id(self) -> Id {
        match self {
            Self::Hit(id, _) | Self::Miss(id) | Self::Write(id, _) | Self::Remove(id) => id,
            Self::Flush(_) => 0,
        }
    }
}
