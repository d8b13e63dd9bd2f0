//! The segments that are open for writing. Each thread has a lane, so writers do not meet.

use super::{End, Open, Queue, Segment, Store};
use crate::memory::Account;
use crate::sync::Mutex;

/// Which items share a segment: those of one queue whose TTLs are within a factor of two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Class {
    queue: Queue,
    magnitude: u8,
}

#[derive(Default)]
pub(crate) struct Lane {
    open: Vec<Track>,
}

struct Track {
    open: Open,
    class: Class,
    /// How many segments the tenant had opened before this one.
    born: u64,
}

impl Class {
    /// `ttl` is in milliseconds. All TTLs below a second are one class.
    #[inline]
    pub(crate) fn new(queue: Queue, ttl: Option<u64>) -> Self {
        Self { queue, magnitude: ttl.map_or(64, |ttl| (ttl | 512).ilog2() as u8) }
    }
}

impl Lane {
    /// The segment for an item, or `None` if one must be opened. With `most` open already, an
    /// item goes to the nearest class: a small tenant cannot afford a segment for each.
    #[inline]
    pub(crate) fn pick(
        &mut self,
        class: Class,
        size: usize,
        most: impl FnOnce() -> usize,
        store: &Mutex<Store>,
    ) -> Option<usize> {
        let exact = self.open.iter().position(|track| track.class == class);
        let at = exact.or_else(|| (self.open.len() >= most()).then(|| self.nearest(class))?)?;
        if self.open[at].open.fits(size) {
            return Some(at);
        }
        store.lock().admit(self.open.swap_remove(at).open.seal(End::Slack).unit());
        None
    }

    #[inline]
    pub(crate) fn at(&mut self, at: usize) -> &mut Open {
        &mut self.open[at].open
    }

    /// The open segment with the most room.
    pub(crate) fn roomiest(&self) -> Option<usize> {
        (0..self.open.len()).min_by_key(|&at| self.open[at].open.segment().used())
    }

    /// Opens a segment in the extent that the caller has charged for.
    pub(crate) fn open(
        &mut self,
        account: &Account,
        class: Class,
        lane: usize,
        born: u64,
    ) -> usize {
        self.open.push(Track { open: Open::new(account, class.queue, lane), class, born });
        self.open.len() - 1
    }

    /// Seals the segments that `wanted` picks by their age and state. True if there were any.
    pub(crate) fn seal_early(
        &mut self,
        store: &Mutex<Store>,
        end: End,
        wanted: impl Fn(Segment, u64) -> bool,
    ) -> bool {
        let before = self.open.len();
        for track in self.open.extract_if(.., |track| wanted(track.open.segment(), track.born)) {
            store.lock().admit(track.open.seal(end).unit());
        }
        self.open.len() < before
    }

    fn nearest(&self, class: Class) -> Option<usize> {
        let same_queue =
            (0..self.open.len()).filter(|&at| self.open[at].class.queue == class.queue);
        same_queue.min_by_key(|&at| self.open[at].class.magnitude.abs_diff(class.magnitude))
    }
}
