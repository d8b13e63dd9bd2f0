//! The index of what one shard of one database has on disk: twelve bytes an item, and no keys.
//!
//! ```text
//!  63                 19 18      3      2     1   0     31       8 7    0
//! ┌─────────────────────┬─────────┬──────────┬──────┐  ┌──────────┬──────┐
//! │ print, less 4 bits  │ segment │ expiring │ hits │  │ offset/16│ size │
//! └─────────────────────┴─────────┴──────────┴──────┘  └──────────┴──────┘
//! ```
//!
//! Slots lie in order of their prints, in pages that split and merge, so no change moves many.

use std::collections::BTreeMap;

use super::format::{GRAIN, Place};

pub(super) const SHARDS: usize = 16;
/// A slot has the low bits of its segment's number, so a tenant has fewer segments than this.
pub(super) const SEGMENT_NUMBERS: u64 = 1 << 16;

const PAGE: usize = 256;
/// Pages grow by so many slots.
const SPARE: usize = 8;
/// What a page takes in the tree and with the allocator.
const PAGE_OVERHEAD: u64 = 72;
const IN_SHARD: u32 = Print::BITS - SHARDS.ilog2();

/// The top bits of a key's hash. Two keys of a database with one print cannot both be on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Print(pub(crate) u64);

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(crate) struct Slot {
    high: u64,
    low: u32,
}

#[derive(Default)]
pub(super) struct Slots {
    /// By the least print that each may hold, which is zero for the first.
    pages: BTreeMap<u64, Vec<Slot>>,
    bytes: u64,
}

impl Print {
    pub(crate) const BITS: u32 = 49;
    pub(crate) const SHARDS: usize = SHARDS;
    pub(crate) const END: Self = Self(1 << Self::BITS);

    #[inline]
    pub(crate) fn of(hash: u64) -> Self {
        Self(hash >> (64 - Self::BITS))
    }

    /// The least hash with this print.
    pub(crate) fn hash(self) -> u64 {
        self.0 << (64 - Self::BITS)
    }

    pub(super) fn first_of(shard: usize) -> Self {
        Self((shard as u64) << IN_SHARD)
    }

    #[inline]
    pub(super) fn shard(self) -> usize {
        (self.0 >> IN_SHARD) as usize
    }

    pub(crate) fn end_of_shard(self) -> Self {
        Self::first_of(self.shard() + 1)
    }

    fn in_shard(self) -> u64 {
        self.0 & ((1 << IN_SHARD) - 1)
    }
}

impl Slot {
    pub(super) fn new(print: Print, place: Place, size: u64, is_expiring: bool) -> Self {
        let segment = place.segment() % SEGMENT_NUMBERS;
        Self {
            high: print.in_shard() << 19 | segment << 3 | u64::from(is_expiring) << 2,
            low: (place.0 as u32) << 8 | size_class(size),
        }
    }

    pub(super) fn print(self, shard: usize) -> Print {
        Print(Print::first_of(shard).0 | self.order())
    }

    /// `newest` is the number of the tenant's newest segment.
    pub(super) fn place(self, newest: u64) -> Place {
        let age = newest.wrapping_sub(self.high >> 3) % SEGMENT_NUMBERS;
        Place(newest.wrapping_sub(age) << 24 | u64::from(self.low >> 8))
    }

    /// At least the record's size, and at most an eighth more.
    pub(super) fn size(self) -> u64 {
        let (exponent, fraction) = (self.low >> 3 & 31, u64::from(self.low & 7));
        GRAIN * if exponent == 0 { fraction } else { (8 + fraction) << (exponent - 1) }
    }

    pub(super) fn is_expiring(self) -> bool {
        self.high & 4 != 0
    }

    /// Gives the hits with this one, up to four.
    pub(super) fn count_hit(&mut self) -> u8 {
        let before = (self.high & 3) as u8;
        self.high += u64::from(before < 3);
        before + 1
    }

    pub(super) fn order(self) -> u64 {
        self.high >> 19
    }
}

fn size_class(size: u64) -> u32 {
    let grains = size.div_ceil(GRAIN);
    let shift = grains.max(8).ilog2() - 3;
    (shift << 3) + grains.div_ceil(1 << shift) as u32
}

impl Slots {
    /// Their prints differ.
    pub(super) fn of_sorted(sorted: &[Slot]) -> Self {
        let mut slots = Self::default();
        for (number, page) in sorted.chunks(PAGE * 3 / 4).enumerate() {
            let first = if number == 0 { 0 } else { page[0].order() };
            slots.edit(first, |empty| *empty = page.to_vec());
        }
        slots
    }

    /// The memory that it takes.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn get(&mut self, print: Print) -> Option<&mut Slot> {
        let page = self.pages.range_mut(..=print.in_shard()).next_back()?.1;
        let at = search(page, print).ok()?;
        Some(&mut page[at])
    }

    /// No slot has its print.
    pub(super) fn insert(&mut self, slot: Slot) {
        let first = self.page_of(slot.order()).unwrap_or(0);
        let upper = self.edit(first, |page| {
            page.reserve_exact(if page.len() == page.capacity() { SPARE } else { 0 });
            page.insert(page.partition_point(|other| other.order() < slot.order()), slot);
            (page.len() >= PAGE).then(|| page.split_off(PAGE / 2))
        });
        if let Some(upper) = upper {
            self.edit(upper[0].order(), |page| *page = upper);
        }
    }

    pub(super) fn remove(&mut self, print: Print) -> Option<Slot> {
        let first = self.page_of(print.in_shard())?;
        let (slot, left) =
            self.edit(first, |page| Some((page.remove(search(page, print).ok()?), page.len())))?;
        let before = self.pages.range(..first).next_back();
        match before.filter(|(_, page)| left == 0 || page.len() + left < PAGE / 2) {
            Some((&before, _)) => {
                let rest = self.take(first);
                self.edit(before, |page| page.extend(rest));
            }
            None if left == 0 && self.pages.len() == 1 => *self = Self::default(),
            None => {}
        }
        Some(slot)
    }

    /// In order, from `print` to the end of its shard.
    pub(super) fn from(&self, print: Print) -> impl Iterator<Item = Slot> {
        let pages = self.pages.range(self.page_of(print.in_shard()).unwrap_or(0)..);
        let slots = pages.flat_map(|(_, page)| page).copied();
        slots.skip_while(move |slot| slot.order() < print.in_shard())
    }

    fn page_of(&self, order: u64) -> Option<u64> {
        self.pages.range(..=order).next_back().map(|(&first, _)| first)
    }

    /// Makes the page if there is none.
    fn edit<T>(&mut self, first: u64, change: impl FnOnce(&mut Vec<Slot>) -> T) -> T {
        let page = self.pages.entry(first).or_insert_with(|| {
            self.bytes += PAGE_OVERHEAD;
            Vec::new()
        });
        self.bytes -= bytes_of(page);
        let outcome = change(page);
        if page.capacity() > page.len() + 2 * SPARE {
            page.shrink_to(page.len() + SPARE);
        }
        self.bytes += bytes_of(page);
        outcome
    }

    fn take(&mut self, first: u64) -> Vec<Slot> {
        let page = self.pages.remove(&first).unwrap_or_default();
        self.bytes -= PAGE_OVERHEAD + bytes_of(&page);
        page
    }
}

fn search(page: &[Slot], print: Print) -> Result<usize, usize> {
    page.binary_search_by_key(&print.in_shard(), |slot| slot.order())
}

fn bytes_of(page: &Vec<Slot>) -> u64 {
    (page.capacity() * size_of::<Slot>()) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_keeps_its_place_and_a_close_bound_of_its_size() {
        for size in (1..4000).chain((12..31).flat_map(|bit| [-16, 0, 16].map(|d| (1 << bit) + d))) {
            let (size, place) = (size as u64, Place::new(70_000, (256 << 20) - 16));
            let slot = Slot::new(Print::of(u64::MAX), place, size, true);
            assert!((size..=size + size / 8 + 16).contains(&slot.size()), "{size}");
            assert_eq!(slot.place(70_000 + SEGMENT_NUMBERS - 1), place);
            assert_eq!(slot.print(SHARDS - 1), Print::of(u64::MAX));
        }
    }

    #[test]
    fn slots_agree_with_a_map_and_give_their_memory_back() {
        let (mut rng, mut slots) = (fastrand::Rng::with_seed(1), Slots::default());
        let mut model = std::collections::BTreeSet::new();
        for step in 0..60_000 {
            let print = Print(rng.u64(..8000) << 30);
            if step < 30_000 && model.insert(print) {
                slots.insert(Slot::new(print, Place(0), 16, false));
            } else {
                assert_eq!(slots.remove(print).is_some(), model.remove(&print));
            }
            if step == 15_000 {
                slots = Slots::of_sorted(&Vec::from_iter(slots.from(Print(0))));
            }
            if step % 1000 == 0 {
                assert!(slots.from(print).map(|it| it.print(0)).eq(model.range(print..).copied()));
            }
        }
        model.iter().for_each(|&print| assert!(slots.remove(print).is_some()));
        assert!(slots.bytes() <= PAGE_OVERHEAD + 24 * SPARE as u64, "{}", slots.bytes());
    }
}
