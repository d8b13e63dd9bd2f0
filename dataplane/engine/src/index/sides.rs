//! Which half of a split each slot of a table belongs to.
//!
//! A slot does not say, so its key must be read and hashed again, and that is a cache miss. For a
//! whole table at once it can take a millisecond. A table that is getting full therefore learns its
//! sides a few at a time, and the split finds them ready.

use std::ops::Range;

use super::buckets::SLOTS;
use super::table::MAX_BUCKETS;
use crate::sync::MODEL_CHECK;

/// Several hundred inserts have to move another slot before a table splits, and each is a lesson.
const LESSON: usize = if MODEL_CHECK { SLOTS } else { 128 };

/// Whatever fills a slot sets its side, so what an emptied slot left behind does no harm.
pub(super) struct Sides {
    /// For each bucket, a bit for each slot.
    buckets: [Bits; MAX_BUCKETS],
    /// The slots before this one have had their lesson.
    learned: usize,
}

#[derive(Clone, Copy, Default)]
struct Bits {
    known: u8,
    upper: u8,
}

impl Sides {
    pub(super) fn new() -> Box<Self> {
        Box::new(Self { buckets: [Bits::default(); MAX_BUCKETS], learned: 0 })
    }

    pub(super) fn is_upper(&self, at: usize) -> Option<bool> {
        let (bits, bit) = (self.buckets[at / SLOTS], 1 << (at % SLOTS));
        (bits.known & bit != 0).then_some(bits.upper & bit != 0)
    }

    pub(super) fn set(&mut self, at: usize, is_upper: Option<bool>) {
        let (bits, shift) = (&mut self.buckets[at / SLOTS], at % SLOTS);
        bits.known = bits.known & !(1 << shift) | u8::from(is_upper.is_some()) << shift;
        bits.upper = bits.upper & !(1 << shift) | u8::from(is_upper == Some(true)) << shift;
    }

    /// The slots to learn next. Empty once all have been given.
    pub(super) fn next_lesson(&mut self) -> Range<usize> {
        let start = self.learned;
        self.learned = (start + LESSON).min(MAX_BUCKETS * SLOTS);
        start..self.learned
    }
}
