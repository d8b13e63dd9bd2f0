//! Remembers keys that were evicted lately, in two bytes each.
//!
//! Each word is a little queue of four fingerprints. Races lose a ghost at worst, so plain loads
//! and stores do.

use crate::memory::{Charge, prefetch};
use crate::sync::{AtomicU64, Ordering};

pub(super) struct Ghosts {
    words: Box<[AtomicU64]>,
    charge: Charge,
}

impl Ghosts {
    /// Bytes for a table of `slots`. Tables are two thirds full on average, so this remembers
    /// about nine keys for every ten that are stored.
    pub(super) fn cost(slots: usize) -> u64 {
        ((slots * 3).div_ceil(5 * 4) * size_of::<u64>()) as u64
    }

    pub(super) fn new(charge: Charge) -> Self {
        let count = charge.bytes() as usize / size_of::<u64>();
        Self { words: (0..count).map(|_| AtomicU64::new(0)).collect(), charge }
    }

    pub(super) fn charged(&self) -> u64 {
        self.charge.bytes()
    }

    #[inline]
    pub(super) fn remember(&self, hash: u64) {
        let (word, print) = self.locate(hash);
        word.store(word.load(Ordering::Relaxed) << 16 | print, Ordering::Relaxed);
    }

    #[inline]
    pub(super) fn contains(&self, hash: u64) -> bool {
        let (word, print) = self.locate(hash);
        Self::shift_of(word.load(Ordering::Relaxed), print).is_some()
    }

    /// Closes the gap, so that the older ghosts of the word live longer.
    pub(super) fn forget(&self, hash: u64) {
        let (word, print) = self.locate(hash);
        let queue = word.load(Ordering::Relaxed);
        if let Some(shift) = Self::shift_of(queue, print) {
            let newer = queue & ((1 << shift) - 1);
            word.store(queue >> shift >> 16 << shift | newer, Ordering::Relaxed);
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: u64) {
        prefetch(std::ptr::from_ref(self.locate(hash).0).addr());
    }

    #[inline]
    fn shift_of(queue: u64, print: u64) -> Option<u32> {
        [0, 16, 32, 48].into_iter().find(|shift| queue >> shift & 0xFFFF == print)
    }

    #[inline]
    fn locate(&self, hash: u64) -> (&AtomicU64, u64) {
        // All keys of a table share their top bits, so mix again.
        let mixed = hash.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let at = ((mixed >> 16 & 0xFFFF_FFFF) * self.words.len() as u64) >> 32;
        (&self.words[at as usize], (mixed >> 48).max(1))
    }
}
