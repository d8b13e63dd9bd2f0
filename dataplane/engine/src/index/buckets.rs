//! The memory under one table of the index.

use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use super::sides::Sides;
use super::slot::Slot;
use super::table::MAX_BUCKETS;
use crate::memory::{Account, Charge, EXTENT, Extent};
use crate::sync::{AtomicU64, Ordering};

pub(super) const SLOTS: usize = 8;

/// One cache line of slots.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Bucket(pub(super) [Cell; SLOTS]);

/// Where a [`Slot`] is kept.
#[derive(Default)]
pub(super) struct Cell(AtomicU64);

/// Empty buckets at first: in an extent if they fill one, and on the heap if not.
pub(crate) struct Buckets {
    all: NonNull<[Bucket]>,
    extent: Option<Extent>,
    charge: Charge,
}

// SAFETY: it owns its memory, which holds only atomics.
unsafe impl Send for Buckets {}
// SAFETY: as for `Send`.
unsafe impl Sync for Buckets {}

impl Buckets {
    /// A table's own fields, and its entries in the directory.
    const OVERHEAD: u64 = size_of::<super::table::Table>() as u64 + 32;

    pub(crate) fn cost(count: usize) -> u64 {
        let sides = if count == MAX_BUCKETS { size_of::<Sides>() } else { 0 };
        (count * size_of::<Bucket>() + sides) as u64 + Self::OVERHEAD
    }

    /// The caller has charged [`Self::cost`] to `account`.
    pub(crate) fn new(count: usize, account: &Arc<Account>) -> Self {
        let charge = Charge::adopt(account, Self::cost(count));
        if count * size_of::<Bucket>() != EXTENT {
            let boxed: Box<[Bucket]> = (0..count).map(|_| Bucket::default()).collect();
            return Self { all: NonNull::from(Box::leak(boxed)), extent: None, charge };
        }
        let extent = account.take_extent();
        let start = ptr::with_exposed_provenance_mut(account.memory.pool.address(&extent));
        let start: NonNull<Bucket> = NonNull::new(start).expect("no mapping starts at zero");
        // SAFETY: the extent is ours, aligned, and as large as the buckets; zeros are empty slots.
        unsafe { start.write_bytes(0, count) };
        Self { all: NonNull::slice_from_raw_parts(start, count), extent: Some(extent), charge }
    }

    pub(super) fn charged(&self) -> u64 {
        self.charge.bytes()
    }
}

impl Deref for Buckets {
    type Target = [Bucket];

    #[inline]
    fn deref(&self) -> &[Bucket] {
        // SAFETY: initialised in `new`, and ours until the drop. The charge keeps the pool mapped.
        unsafe { self.all.as_ref() }
    }
}

impl Drop for Buckets {
    fn drop(&mut self) {
        match self.extent.take() {
            Some(extent) => self.charge.account().memory.pool.give(extent),
            // SAFETY: without an extent, `all` is the box that `new` leaked.
            None => drop(unsafe { Box::from_raw(self.all.as_ptr()) }),
        }
    }
}

impl Bucket {
    /// A bit for each slot that has `tag`; zero finds the empty ones. Free of branches.
    #[inline]
    pub(super) fn with_tag(&self, tag: u32) -> u32 {
        let has_tag = |cell: &Cell| u32::from(Slot(cell.0.load(Ordering::Relaxed)).tag() == tag);
        self.0.iter().enumerate().fold(0, |bits, (at, cell)| bits | has_tag(cell) << at)
    }

    #[inline]
    pub(super) fn first_of(&self, bits: u32) -> &Cell {
        &self.0[bits.trailing_zeros() as usize % SLOTS]
    }

    pub(super) fn vacancy(&self) -> Option<&Cell> {
        let empty = self.with_tag(0);
        (empty != 0).then(|| self.first_of(empty))
    }
}

impl Cell {
    #[inline]
    pub(super) fn get(&self) -> Slot {
        Slot(self.0.load(Ordering::Acquire))
    }

    /// For the holder of the table's latch, on a slot that is empty or frozen.
    #[inline]
    pub(super) fn set(&self, slot: Slot) {
        self.0.store(slot.0, Ordering::Release);
    }

    /// The error is what the cell held instead.
    #[inline]
    pub(super) fn swap(&self, from: Slot, to: Slot) -> Result<Slot, Slot> {
        let result = self.0.compare_exchange(from.0, to.0, Ordering::SeqCst, Ordering::Acquire);
        result.map(Slot).map_err(Slot)
    }

    /// For the holder of the table's latch. Gives the frozen slot, or `None` if it is empty.
    pub(super) fn freeze(&self) -> Option<Slot> {
        let mut slot = self.get();
        while !slot.is_empty() {
            match self.swap(slot, slot.frozen()) {
                Ok(_) => return Some(slot.frozen()),
                Err(now) => slot = now,
            }
        }
        None
    }
}
