//! Grows, splits and shrinks tables.
//!
//! Each does the same under the table's latch: freeze the slots that move, copy them, link the
//! new table, and only then thaw them there. Until the thaw nobody can remove such an item, so a
//! reader that still meets the old copy of its slot never follows it to freed memory.

use std::ops::Range;

use super::buckets::{Buckets, Cell, SLOTS};
use super::sides::Sides;
use super::slot::{Slot, bucket_step, position_of};
use super::table::{Latch, MAX_BUCKETS, MIN_BUCKETS, Span, Table};
use super::{Index, Unlinked};
use crate::entry::Entry;
use crate::epoch::Pin;
use crate::memory::prefetch;
use crate::sync::{MODEL_CHECK, Ordering};

/// How many slots ahead the items are fetched while their keys are hashed again.
const LOOK_AHEAD: usize = 24;

impl Index {
    /// How many buckets [`Self::grow`] needs to make room for `hash`.
    pub(crate) fn growth(&self, hash: u64, pin: &Pin) -> usize {
        self.table(hash, pin)
            .map_or(MIN_BUCKETS, |table| (table.buckets.len() * 2).min(MAX_BUCKETS))
    }

    /// Makes room for `hash`, unless another thread has meanwhile.
    pub(crate) fn grow(
        &self,
        hash: u64,
        buckets: Buckets,
        pin: &Pin,
        hash_of: impl Fn(Entry<'_>) -> u64,
    ) -> Option<Unlinked> {
        let added = buckets.len() * SLOTS;
        let Some((table, mut latch)) = self.latch(position_of(hash), pin) else {
            if self.root.start(Table::new(buckets, Span::ALL)) {
                self.count(1, added, 0);
            }
            return None;
        };
        if table.vacancy(hash).is_some() || buckets.len() != self.growth(hash, pin) {
            return None;
        }
        if table.buckets.len() == MAX_BUCKETS {
            self.count(1, added, 0);
            self.split(table, &mut latch, buckets, pin, hash_of)
        } else {
            self.count(0, added, table.slots());
            self.double(table, &latch, buckets, pin, hash_of)
        }
    }

    /// Whether so few of the slots hold the `keys` that shrinking pays.
    pub(crate) fn is_sparse(&self, keys: u64) -> bool {
        let floor = if MODEL_CHECK { 0 } else { self.tables() * MIN_BUCKETS * SLOTS * 4 };
        let least = self.tables() * MIN_BUCKETS * SLOTS;
        self.slots.load(Ordering::Relaxed) > (keys as usize * 8 + floor).max(least)
    }

    /// Looks at the next table, and moves it to fewer buckets if it is mostly empty. The error
    /// says that `supply` gave none.
    pub(crate) fn shrink_step(
        &self,
        pin: &Pin,
        supply: impl FnOnce(usize) -> Option<Buckets>,
    ) -> Result<Option<Unlinked>, ()> {
        let position = self.shrink_cursor.load(Ordering::Relaxed) as u32;
        let Some((table, latch)) = self.latch(position, pin) else { return Ok(None) };
        self.shrink_cursor.store(latch.span.end() as usize, Ordering::Relaxed);
        let live = table.cells().filter(|cell| !cell.get().is_empty()).count();
        let count = (live * 2).div_ceil(SLOTS).next_power_of_two().max(MIN_BUCKETS);
        if count >= table.buckets.len() {
            return Ok(None);
        }
        let smaller = Table::new(supply(count).ok_or(())?, latch.span);
        for (at, cell) in table.cells().enumerate() {
            let Some(slot) = cell.freeze() else { continue };
            let numbers = [at / SLOTS, (at / SLOTS) ^ bucket_step(slot.tag())];
            let emptier = numbers.map(|number| smaller.bucket(number));
            let emptier = emptier.into_iter().max_by_key(|bucket| bucket.with_tag(0).count_ones());
            match emptier.and_then(|bucket| bucket.vacancy()) {
                Some(vacancy) => vacancy.set(slot),
                None => {
                    table.thaw(&latch);
                    return Ok(None);
                }
            }
        }
        self.count(0, smaller.slots(), table.slots());
        Ok(self.link(latch.span, smaller, pin, || {}))
    }

    /// A bucket's slots go to the two buckets that share its low bits, so they always fit.
    fn double(
        &self,
        table: &Table,
        latch: &Latch<'_>,
        buckets: Buckets,
        pin: &Pin,
        hash_of: impl Fn(Entry<'_>) -> u64,
    ) -> Option<Unlinked> {
        let larger = Table::new(buckets, latch.span);
        let mask = table.buckets.len() - 1;
        rehash(table, 0..table.slots(), pin, hash_of, |at, cell, hash| {
            let Some(slot) = cell.freeze() else { return };
            let first = hash as usize;
            let is_in_first = first & mask == at / SLOTS;
            let number = if is_in_first { first } else { first ^ bucket_step(slot.tag()) };
            larger.bucket(number).0[at % SLOTS].set(slot);
        });
        self.link(latch.span, larger, pin, || {})
    }

    /// The keys of the upper half go to the same slots of a new table.
    fn split(
        &self,
        table: &Table,
        latch: &mut Latch<'_>,
        buckets: Buckets,
        pin: &Pin,
        hash_of: impl Fn(Entry<'_>) -> u64,
    ) -> Option<Unlinked> {
        let (lower, upper) = latch.span.halves();
        let sibling = Table::new(buckets, upper);
        let mut sides = latch.sides.take().unwrap_or_else(Sides::new);
        learn(&mut sides, 0..table.slots(), table, latch.span, pin, hash_of);
        for (at, cell) in table.cells().enumerate() {
            if sides.is_upper(at) == Some(true)
                && let Some(slot) = cell.freeze()
            {
                sibling.cell(at).set(slot);
            }
        }
        latch.span = lower;
        self.link(upper, sibling, pin, || {
            let moved = table.cells().filter(|cell| cell.get().is_frozen());
            moved.for_each(|cell| cell.set(Slot::EMPTY));
        })
    }

    fn link(
        &self,
        span: Span,
        table: Box<Table>,
        pin: &Pin,
        before_thaw: impl FnOnce(),
    ) -> Option<Unlinked> {
        let ((table, latch), unlinked) =
            self.root.link(span, table, pin, |table| (table, table.latch()));
        before_thaw();
        table.thaw(&latch);
        unlinked
    }

    fn count(&self, tables: usize, slots_added: usize, slots_removed: usize) {
        self.tables.fetch_add(tables, Ordering::Relaxed);
        self.slots.fetch_add(slots_added.wrapping_sub(slots_removed), Ordering::Relaxed);
    }
}

/// Does a little of the next split's work, for a table that is getting full.
#[cold]
pub(super) fn prepare_split(
    table: &Table,
    latch: &mut Latch<'_>,
    pin: &Pin,
    hash_of: impl Fn(Entry<'_>) -> u64,
) {
    if table.buckets.len() == MAX_BUCKETS {
        let span = latch.span;
        let sides = latch.sides.get_or_insert_with(Sides::new);
        let lesson = sides.next_lesson();
        learn(sides, lesson, table, span, pin, hash_of);
    }
}

/// Finds out the sides that are not known among the slots `numbers`.
fn learn(
    sides: &mut Sides,
    numbers: Range<usize>,
    table: &Table,
    span: Span,
    pin: &Pin,
    hash_of: impl Fn(Entry<'_>) -> u64,
) {
    let unknown = Vec::from_iter(numbers.filter(|&at| sides.is_upper(at).is_none()));
    rehash(table, unknown.iter().copied(), pin, hash_of, |at, _, hash| {
        sides.set(at, Some(span.has_in_upper_half(hash)));
    });
}

/// Visits each slot in use among `numbers`, with its number and its key's hash. Under the latch a
/// slot can be emptied or get another item, but never another key.
fn rehash(
    table: &Table,
    numbers: impl Iterator<Item = usize> + Clone,
    pin: &Pin,
    hash_of: impl Fn(Entry<'_>) -> u64,
    mut visit: impl FnMut(usize, &Cell, u64),
) {
    let fetch = |at: usize| {
        let slot = table.cell(at).get();
        if !slot.is_empty() {
            prefetch(slot.address());
            prefetch(slot.address() + 32);
        }
    };
    let mut ahead = numbers.clone();
    ahead.by_ref().take(LOOK_AHEAD).for_each(fetch);
    for at in numbers {
        ahead.next().into_iter().for_each(fetch);
        let slot = table.cell(at).get();
        if !slot.is_empty() {
            visit(at, table.cell(at), hash_of(slot.entry(pin)));
        }
    }
}
