//! The index of one database: from a key's hash to its item.
//!
//! A directory points to tables that grow, split and shrink one at a time, so no change costs
//! more than one table's worth of work. A reader never waits: a slot that is being moved is
//! frozen, and can be read in its old place until it can be read in its new one.

#[allow(unsafe_code)]
mod buckets;
#[allow(unsafe_code)]
mod directory;
mod flushed;
mod ghosts;
mod reshape;
mod scan;
mod sides;
mod slot;
mod table;

pub(crate) use buckets::Buckets;
pub(crate) use directory::Unlinked;
pub(crate) use flushed::Flushed;
pub(crate) use scan::SMALL_DATABASE;
pub(crate) use slot::{MAX_FREQUENCY, Slot};

use buckets::Cell;
use directory::Root;
use ghosts::Ghosts;
use slot::{position_of, tag_of};
use table::{Latch, Table};

use crate::entry::Entry;
use crate::epoch::Pin;
use crate::memory::{Charge, prefetch};
use crate::sync::{AtomicUsize, Ordering, fence};

#[derive(Default)]
pub(crate) struct Index {
    root: Root,
    tables: AtomicUsize,
    slots: AtomicUsize,
    /// The position of the next table to consider for shrinking.
    shrink_cursor: AtomicUsize,
}

/// A slot as it was when it was found.
#[derive(Clone, Copy)]
pub(crate) struct Found<'a> {
    pub(crate) entry: Entry<'a>,
    table: &'a Table,
    cell: &'a Cell,
    slot: Slot,
}

pub(crate) enum Insertion {
    Done,
    /// The key is there after all.
    Exists,
    /// The index must grow first.
    Crowded,
}

impl Index {
    #[inline]
    pub(crate) fn find<'a>(&'a self, hash: u64, key: &[u8], pin: &'a Pin) -> Option<Found<'a>> {
        self.search(hash, pin, |slot| slot.entry(pin).has_key(key))
    }

    /// The slot that points to this very item.
    #[inline]
    pub(crate) fn locate<'a>(
        &'a self,
        hash: u64,
        of: Entry<'_>,
        pin: &'a Pin,
    ) -> Option<Found<'a>> {
        self.search(hash, pin, |slot| slot.address() == of.address())
    }

    #[inline]
    fn search<'a>(
        &'a self,
        hash: u64,
        pin: &'a Pin,
        accept: impl Fn(Slot) -> bool,
    ) -> Option<Found<'a>> {
        let position = position_of(hash);
        let mut table = self.root.table(position, pin)?;
        loop {
            let moves = table.moves();
            table.prefetch(hash);
            if let Some((cell, slot)) = table.probe(hash, &accept) {
                return Some(Found { entry: slot.entry(pin), table, cell, slot });
            }
            // A miss holds only if the key cannot have moved past the search.
            fence(Ordering::Acquire);
            let current = self.root.table(position, pin)?;
            if std::ptr::eq(current, table) && table.moves() == moves {
                return None;
            }
            table = current;
        }
    }

    /// Adds a key that was not found.
    #[inline]
    pub(crate) fn insert(
        &self,
        hash: u64,
        key: &[u8],
        entry: Entry<'_>,
        pin: &Pin,
        hash_of: impl Fn(Entry<'_>) -> u64,
    ) -> Insertion {
        let Some((table, mut latch)) = self.latch(position_of(hash), pin) else {
            return Insertion::Crowded;
        };
        if table.probe(hash, |slot| slot.entry(pin).has_key(key)).is_some() {
            return Insertion::Exists;
        }
        let vacancy = table.vacancy(hash).or_else(|| {
            reshape::prepare_split(table, &mut latch, pin, hash_of);
            table.make_vacancy(hash, &mut latch)
        });
        let Some(cell) = vacancy else { return Insertion::Crowded };
        table.fill(cell, hash, Slot::new(tag_of(hash), 0, entry.address()), &mut latch);
        Insertion::Done
    }

    /// A number that stays the same only while no key like this one is inserted. `None` while
    /// one is being inserted.
    pub(crate) fn insert_mark(&self, hash: u64, pin: &Pin) -> Option<u64> {
        let Some(table) = self.table(hash, pin) else { return Some(0) };
        let inserts = table.inserts();
        let identity = std::ptr::from_ref(table).addr() as u64;
        inserts.is_multiple_of(2).then(|| identity ^ inserts.rotate_right(17))
    }

    #[inline]
    pub(crate) fn prefetch_slot(&self, hash: u64, pin: &Pin) {
        if let Some(table) = self.table(hash, pin) {
            table.prefetch(hash);
        }
    }

    /// Starts loading the item that `hash` probably names, or else its ghost. Gives the item's address.
    #[inline]
    pub(crate) fn prefetch_item(&self, hash: u64, pin: &Pin) -> Option<usize> {
        let table = self.table(hash, pin)?;
        let Some((_, slot)) = table.probe(hash, |_| true) else {
            table.ghosts.get()?.prefetch(hash);
            return None;
        };
        [0, 64, 128].into_iter().for_each(|at| prefetch(slot.address() + at));
        Some(slot.address())
    }

    #[inline]
    pub(crate) fn prefetch_ghost(&self, hash: u64, pin: &Pin) {
        if let Some(ghosts) = self.ghosts(hash, pin) {
            ghosts.prefetch(hash);
        }
    }

    #[inline]
    pub(crate) fn has_ghost(&self, hash: u64, pin: &Pin) -> bool {
        self.ghosts(hash, pin).is_some_and(|ghosts| ghosts.contains(hash))
    }

    pub(crate) fn forget_ghost(&self, hash: u64, pin: &Pin) {
        if let Some(ghosts) = self.ghosts(hash, pin) {
            ghosts.forget(hash);
        }
    }

    /// Empties the index at once. No other thread is in the tenant.
    pub(crate) fn flush(&self, pin: &mut Pin) -> Option<Flushed> {
        self.tables.store(0, Ordering::Relaxed);
        self.slots.store(0, Ordering::Relaxed);
        self.root.detach(pin).map(Flushed::new)
    }

    pub(crate) fn slots(&self) -> usize {
        self.slots.load(Ordering::Relaxed)
    }

    pub(crate) fn tables(&self) -> usize {
        self.tables.load(Ordering::Relaxed)
    }

    #[inline]
    fn table<'a>(&'a self, hash: u64, pin: &'a Pin) -> Option<&'a Table> {
        self.root.table(position_of(hash), pin)
    }

    #[inline]
    fn ghosts<'a>(&'a self, hash: u64, pin: &'a Pin) -> Option<&'a Ghosts> {
        self.table(hash, pin)?.ghosts.get()
    }

    /// Latches the table that covers `position`. While that is held, none of its slots is frozen.
    #[inline]
    fn latch<'a>(&'a self, position: u32, pin: &'a Pin) -> Option<(&'a Table, Latch<'a>)> {
        loop {
            let table = self.root.table(position, pin)?;
            let latch = table.latch();
            if std::ptr::eq(self.root.table(position, pin)?, table) {
                return Some((table, latch));
            }
        }
    }
}

impl Found<'_> {
    #[inline]
    pub(crate) fn frequency(&self) -> u8 {
        self.slot.frequency()
    }

    /// Counts a use. Losing a race loses only the count.
    #[inline]
    pub(crate) fn count_use(&self, ceiling: u8) {
        if self.frequency() < ceiling && !self.slot.is_frozen() {
            let _ = self.cell.swap(self.slot, self.slot.with_frequency(self.frequency() + 1));
        }
    }

    #[inline]
    pub(crate) fn set_frequency(&self, frequency: u8) {
        if !self.slot.is_frozen() {
            let _ = self.cell.swap(self.slot, self.slot.with_frequency(frequency));
        }
    }

    /// Points the slot at another item of the same key. On false, look the key up again.
    #[inline]
    pub(crate) fn replace(&self, entry: Entry<'_>, frequency: u8) -> bool {
        self.change(Slot::new(self.slot.tag(), frequency, entry.address()), true)
    }

    /// On false, look the key up again.
    #[inline]
    pub(crate) fn remove(&self) -> bool {
        self.change(Slot::EMPTY, true)
    }

    /// Like [`Self::remove`], but never waits.
    pub(crate) fn try_remove(&self) -> bool {
        self.change(Slot::EMPTY, false)
    }

    /// Leaves a ghost for the removed key. A table's first one needs memory, from `pay`.
    #[inline]
    pub(crate) fn leave_ghost(&self, hash: u64, pay: impl FnOnce(u64) -> Option<Charge>) {
        if self.table.ghosts.get().is_none()
            && let Some(charge) = pay(Ghosts::cost(self.table.slots()))
        {
            let _ = self.table.ghosts.set(Ghosts::new(charge));
        }
        if let Some(ghosts) = self.table.ghosts.get() {
            ghosts.remember(hash);
        }
    }

    /// The address cannot come back as another item while the caller is pinned, so comparing it
    /// is comparing the write.
    #[inline]
    fn change(&self, to: Slot, wait: bool) -> bool {
        let mut slot = self.slot;
        while slot.address() == self.slot.address() {
            if slot.is_frozen() {
                if wait {
                    // Its mover holds the latch until the slot has thawed in its new place.
                    drop(self.table.latch());
                }
                break;
            }
            match self.cell.swap(slot, to) {
                Ok(_) => return true,
                Err(now) => slot = now,
            }
        }
        false
    }
}
