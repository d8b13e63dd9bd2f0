//! One sub-table: a cuckoo table in which each key has two buckets.
//!
//! Reading, replacing and removing take no lock. Filling an empty slot and moving a slot take the
//! table's latch, which is what keeps a key from being in the table twice.

use std::sync::OnceLock;

use super::buckets::{Bucket, Buckets, Cell, SLOTS};
use super::ghosts::Ghosts;
use super::sides::Sides;
use super::slot::{Slot, bucket_step, position_of, tag_of};
use crate::memory::{EXTENT, prefetch};
use crate::sync::{AtomicU64, MODEL_CHECK, Mutex, MutexGuard, Ordering};

pub(super) const MIN_BUCKETS: usize = if MODEL_CHECK { 2 } else { 4 };
/// A table of this size splits instead of doubling.
pub(super) const MAX_BUCKETS: usize = if MODEL_CHECK { 4 } else { EXTENT / size_of::<Bucket>() };

#[repr(C, align(64))]
pub(crate) struct Table {
    /// Counts moves, so that a reader that found nothing can tell whether it may have missed one.
    moves: AtomicU64,
    pub(super) buckets: Buckets,
    pub(super) ghosts: OnceLock<Ghosts>,
    /// On a line of its own: inserts write here, and readers do not come.
    writers: Writers,
}

#[repr(align(64))]
struct Writers {
    latch: Mutex<Latched>,
    /// Goes up by one before each insert, and by one after it.
    inserts: AtomicU64,
}

pub(super) struct Latched {
    pub(super) span: Span,
    /// From when a table of the largest size gets full until it splits.
    pub(super) sides: Option<Box<Sides>>,
}

/// The positions that a table covers: those that share their top `depth` bits with `start`.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) depth: u32,
}

pub(super) type Latch<'a> = MutexGuard<'a, Latched>;

impl Span {
    pub(super) const ALL: Self = Self { start: 0, depth: 0 };

    /// One past the last position.
    pub(super) fn end(self) -> u64 {
        u64::from(self.start) + (1 << (32 - self.depth))
    }

    pub(super) fn halves(self) -> (Self, Self) {
        let (start, depth) = (self.start, self.depth + 1);
        (Self { start, depth }, Self { start: start + (1 << (32 - depth)), depth })
    }

    pub(super) fn has_in_upper_half(self, hash: u64) -> bool {
        position_of(hash) >= self.halves().1.start
    }
}

impl Table {
    pub(super) fn new(buckets: Buckets, span: Span) -> Box<Self> {
        let latch = Mutex::new(Latched { span, sides: None });
        let writers = Writers { latch, inserts: AtomicU64::new(0) };
        Box::new(Self { moves: AtomicU64::new(0), buckets, ghosts: OnceLock::new(), writers })
    }

    pub(crate) fn charged(&self) -> u64 {
        self.buckets.charged() + self.ghosts.get().map_or(0, Ghosts::charged)
    }

    #[inline]
    pub(super) fn latch(&self) -> Latch<'_> {
        self.writers.latch.lock()
    }

    #[inline]
    pub(super) fn moves(&self) -> u64 {
        self.moves.load(Ordering::Acquire)
    }

    pub(super) fn inserts(&self) -> u64 {
        self.writers.inserts.load(Ordering::SeqCst)
    }

    pub(super) fn slots(&self) -> usize {
        self.buckets.len() * SLOTS
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &Cell> + Clone {
        self.buckets.iter().flat_map(|bucket| &bucket.0)
    }

    #[inline]
    pub(super) fn bucket(&self, number: usize) -> &Bucket {
        &self.buckets[number & (self.buckets.len() - 1)]
    }

    #[inline]
    pub(super) fn candidates(&self, hash: u64) -> [&Bucket; 2] {
        [self.bucket(hash as usize), self.bucket(hash as usize ^ bucket_step(tag_of(hash)))]
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: u64) {
        for bucket in self.candidates(hash) {
            prefetch(std::ptr::from_ref(bucket).addr());
        }
    }

    /// The first slot for `hash` that `accept` takes.
    #[inline]
    pub(super) fn probe(&self, hash: u64, accept: impl Fn(Slot) -> bool) -> Option<(&Cell, Slot)> {
        let tag = tag_of(hash);
        for bucket in self.candidates(hash) {
            let mut bits = bucket.with_tag(tag);
            while bits != 0 {
                let cell = bucket.first_of(bits);
                let slot = cell.get();
                if slot.tag() == tag && accept(slot) {
                    return Some((cell, slot));
                }
                bits &= bits - 1;
            }
        }
        None
    }

    /// Puts `slot` in `cell`, which is a vacancy for `hash`.
    #[inline]
    pub(super) fn fill(&self, cell: &Cell, hash: u64, slot: Slot, latch: &mut Latch<'_>) {
        if let Latched { span, sides: Some(sides) } = &mut **latch {
            sides.set(self.number_of(cell), Some(span.has_in_upper_half(hash)));
        }
        let inserts = self.writers.inserts.load(Ordering::Relaxed);
        self.writers.inserts.store(inserts + 1, Ordering::Relaxed);
        cell.set(slot);
        self.writers.inserts.store(inserts + 2, Ordering::Release);
    }

    /// Leans toward the first bucket, so that most hits read one line; but an even fill lets the
    /// table get fuller before it has to grow.
    #[inline]
    pub(super) fn vacancy(&self, hash: u64) -> Option<&Cell> {
        let [first, second] = self.candidates(hash);
        let in_first = first.with_tag(0);
        if in_first.count_ones() > 2 {
            return Some(first.first_of(in_first));
        }
        let in_second = second.with_tag(0);
        if in_second.count_ones() > in_first.count_ones() {
            return Some(second.first_of(in_second));
        }
        (in_first != 0).then(|| first.first_of(in_first))
    }

    /// Moves one slot of the two full buckets to its own other bucket.
    #[cold]
    pub(super) fn make_vacancy(&self, hash: u64, latch: &mut Latch<'_>) -> Option<&Cell> {
        let numbers = [hash as usize, hash as usize ^ bucket_step(tag_of(hash))];
        let options = numbers.into_iter().flat_map(|number| {
            let other = move |cell: &Cell| self.bucket(number ^ bucket_step(cell.get().tag()));
            self.bucket(number).0.iter().map(move |cell| (cell, other(cell)))
        });
        options.clone().for_each(|(_, other)| prefetch(std::ptr::from_ref(other).addr()));
        let (source, target) =
            options.into_iter().find_map(|(cell, other)| Some((cell, other.vacancy()?)))?;
        // While the slot is in both places it is frozen in both, so neither can go stale.
        if let Some(slot) = source.freeze() {
            target.set(slot);
            self.moves.fetch_add(1, Ordering::SeqCst);
            source.set(Slot::EMPTY);
            target.set(slot.thawed());
        }
        if let Some(sides) = &mut latch.sides {
            sides.set(self.number_of(target), sides.is_upper(self.number_of(source)));
        }
        Some(source)
    }

    #[inline]
    pub(super) fn cell(&self, number: usize) -> &Cell {
        &self.bucket(number / SLOTS).0[number % SLOTS]
    }

    fn number_of(&self, cell: &Cell) -> usize {
        (std::ptr::from_ref(cell).addr() - self.buckets.as_ptr().addr()) / size_of::<Cell>()
    }

    pub(super) fn thaw(&self, _: &Latch<'_>) {
        for cell in self.cells() {
            let slot = cell.get();
            if slot.is_frozen() {
                cell.set(slot.thawed());
            }
        }
    }
}
