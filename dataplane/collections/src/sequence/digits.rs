//! How a branch of a hash trie finds a child without searching.
//!
//! Each level goes by the next five bits of the hash, its digit. A page takes a run of digits, so
//! that pages are no emptier than a B-tree's. A branch takes exactly one.

use std::ops::Range;

use crate::hashed::HASH_BITS;

const DIGIT_BITS: u32 = 5;

#[derive(Clone, Copy)]
pub struct Digits {
    /// A bit for each digit at which a child begins.
    starts: u32,
    /// The bits of a hash below this level's digit.
    shift: u32,
}

impl Digits {
    /// Of a root with one child.
    pub const TOP: Self = Self { starts: 1, shift: HASH_BITS - DIGIT_BITS };

    /// The same for the next level, unless the hash is used up.
    pub fn below(self) -> Option<Self> {
        Some(Self { starts: 1, shift: self.shift.checked_sub(DIGIT_BITS)? })
    }

    #[inline]
    pub fn of(self, hash: u64) -> u32 {
        (hash >> self.shift) as u32 % u32::BITS
    }

    #[inline]
    pub fn child(self, hash: u64) -> usize {
        (self.starts << (u32::BITS - 1 - self.of(hash))).count_ones() as usize - 1
    }

    /// Makes two children of one, and gives the first digit of the second. `None` if it has only one.
    pub fn halve(&mut self, child: usize) -> Option<u32> {
        let run = Some(self.run(child)).filter(|run| run.len() > 1)?;
        let middle = run.start.midpoint(run.end);
        self.starts |= 1 << middle;
        Some(middle)
    }

    /// Gives a child's digits to the one before it.
    pub fn give_up(&mut self, child: usize) {
        self.starts &= !(1 << self.run(child).start);
    }

    fn run(self, child: usize) -> Range<u32> {
        let without_first = |starts: u32| starts & (starts - 1);
        let starts = (0..child).fold(self.starts, |starts, _| without_first(starts));
        starts.trailing_zeros()..without_first(starts).trailing_zeros()
    }
}
