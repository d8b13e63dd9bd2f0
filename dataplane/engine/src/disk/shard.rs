//! A sixteenth of a shelf's index, locked. A key enters memory, enters the disk or leaves the disk
//! only under its shard's lock, which is how it is never found in both or in neither.

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::MutexGuard;

use super::format::{Head, Kind, Place};
use super::slots::{Print, Slot, Slots};
use super::{Shelf, table};
use crate::key::{Db, Key};
use crate::memory::{Charge, Dustbin};
use crate::tenant::{Reason, State};
use crate::value::{Meta, Value};

/// The slots that a walk over the index looks at under one lock.
const SLICE: usize = 2048;

pub(crate) struct Shard<'a> {
    shelf: &'a Shelf,
    slots: MutexGuard<'a, [Slots; Db::COUNT]>,
}

/// What the index knows of an item.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub(crate) db: Db,
    pub(crate) print: Print,
    pub(crate) place: Place,
    /// At least that of its record.
    pub(super) size: u64,
}

/// Why an item leaves the disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Deleted,
    Expired,
    /// It has expired, and the log has noted that.
    Swept,
    /// Its file is gone.
    Reclaimed,
    /// It cannot be read, or another key needs its print.
    Lost,
}

impl Spot {
    /// Good only for a removal.
    pub(crate) fn at(db: Db, hash: u64, place: Place) -> Self {
        Self { db, print: Print::of(hash), place, size: 0 }
    }
}

impl Shelf {
    #[inline]
    pub(crate) fn shard(&self, print: Print) -> Shard<'_> {
        Shard { shelf: self, slots: self.shards[print.shard()].lock() }
    }

    /// Removes the item if it is still at its place, and tells those who care. Without its `key`,
    /// they have to take any key for changed.
    pub(crate) fn dismiss(
        &self,
        state: &State,
        spot: Spot,
        key: Option<&[u8]>,
        cause: Cause,
    ) -> bool {
        self.shard(spot.print).dismiss(state, spot, key, cause)
    }

    /// Empties a database at once. No other thread is in the tenant, or the shelf is off.
    pub(crate) fn flush(&self, db: Db) -> bool {
        let shards = Vec::from_iter(self.shards.iter().map(|shard| shard.lock()));
        let had_any = self.db_size(db).keys > 0;
        self.sizes.clear(db);
        let all =
            Vec::from_iter(shards.into_iter().map(|mut it| std::mem::take(&mut it[db.index()])));
        let bytes = all.iter().map(Slots::bytes).sum();
        if bytes > 0 {
            self.index_bytes.fetch_sub(bytes, Relaxed);
            Dustbin::toss(Box::new(all), Charge::adopt(&self.account, bytes));
        }
        if had_any {
            self.append(Head::flush(db), &[], table::NO_VALUE);
        }
        had_any
    }

    /// Visits every item that is there throughout, a slice at a time.
    pub(super) fn walk(&self, mut visit: impl FnMut(&mut Shard<'_>, Spot)) {
        let mut spots = Vec::with_capacity(SLICE);
        for db in Db::all() {
            let mut next = Print(0);
            while next < Print::END {
                let mut shard = self.shard(next);
                spots.extend(shard.from(db, next).take(SLICE));
                next = spots.get(SLICE - 1).map_or(next.end_of_shard(), |it| Print(it.print.0 + 1));
                spots.drain(..).for_each(|spot| visit(&mut shard, spot));
                MutexGuard::unlock_fair(shard.slots);
            }
        }
    }
}

impl Shard<'_> {
    pub(crate) fn get(&mut self, db: Db, print: Print) -> Option<Spot> {
        let slot = *self.slots[db.index()].get(print)?;
        Some(self.spot(db, print, slot))
    }

    /// In order, from `print` to the end of the shard.
    pub(crate) fn from(&self, db: Db, print: Print) -> impl Iterator<Item = Spot> {
        let slots = self.slots[db.index()].from(print);
        slots.map(move |slot| self.spot(db, slot.print(print.shard()), slot))
    }

    /// Gives the item's hits with this one, up to four.
    pub(crate) fn count_hit(&mut self, db: Db, print: Print) -> u8 {
        self.slots[db.index()].get(print).map_or(0, Slot::count_hit)
    }

    /// Comes before the key leaves memory, so that whoever misses it there waits for this lock.
    pub(crate) fn announce(&self, print: Print) {
        self.shelf.filter.add(print);
    }

    /// Adds a string whose print is announced, and has no slot. False if the tier is off.
    pub(crate) fn put(&mut self, key: &Key<'_>, value: Value<'_>, meta: Meta) -> bool {
        let (shelf, is_expiring) = (self.shelf, meta.expires.is_some());
        let head = Head {
            kind: Kind::Item,
            db: key.db,
            is_summed: shelf.tier.options.checksums,
            key_len: key.bytes.len(),
            value_len: value.len().unwrap_or(0),
            meta,
        };
        // Counted first, so that a log without keys is known to have no live item.
        shelf.sizes.count_keys(key.db, 1, is_expiring.into());
        let Some(place) = shelf.append(head, key.bytes, value) else {
            shelf.sizes.count_keys(key.db, -1, -i64::from(is_expiring));
            return false;
        };
        let slot = Slot::new(Print::of(key.hash), place, head.size(), is_expiring);
        self.edit(key.db, |slots| slots.insert(slot));
        true
    }

    /// Fills a database that is empty with what the log has, newest first. Of those with one print
    /// it keeps the first, and gives the others.
    pub(super) fn restore(&mut self, db: Db, mut found: Vec<Slot>) -> Vec<Slot> {
        let mut losers = Vec::new();
        found.sort_by_key(|slot| slot.order());
        found.dedup_by(|older, newer| {
            let is_taken = older.order() == newer.order();
            losers.extend(is_taken.then_some(*older));
            is_taken
        });
        let expiring = found.iter().filter(|slot| slot.is_expiring()).count();
        self.shelf.sizes.count_keys(db, found.len() as i64, expiring as i64);
        self.edit(db, |slots| *slots = Slots::of_sorted(&found));
        losers
    }

    /// Removes an item whose key lives on, and tells nobody.
    pub(crate) fn supersede(&mut self, spot: Spot) {
        self.take(spot);
        self.shelf.append(Head::tombstone(spot.place), &[], table::NO_VALUE);
    }

    /// See [`Shelf::dismiss`].
    pub(crate) fn dismiss(
        &mut self,
        state: &State,
        spot: Spot,
        key: Option<&[u8]>,
        cause: Cause,
    ) -> bool {
        if self.get(spot.db, spot.print).is_none_or(|found| found.place != spot.place) {
            return false;
        }
        match cause {
            Cause::Deleted | Cause::Expired | Cause::Lost => self.supersede(spot),
            Cause::Reclaimed => self.take(spot),
            Cause::Swept => {
                self.take(spot);
                self.shelf.log.lock().count_dead(spot.place);
            }
        }
        let reason = match cause {
            Cause::Deleted => None,
            Cause::Expired | Cause::Swept => Some(Reason::Expired),
            Cause::Reclaimed | Cause::Lost => Some(Reason::Evicted),
        };
        state.tell_of_removal(spot.db, key, reason);
        true
    }

    fn take(&mut self, spot: Spot) {
        if let Some(slot) = self.edit(spot.db, |slots| slots.remove(spot.print)) {
            self.shelf.sizes.count_keys(spot.db, -1, -i64::from(slot.is_expiring()));
        }
    }

    fn edit<T>(&mut self, db: Db, change: impl FnOnce(&mut Slots) -> T) -> T {
        let slots = &mut self.slots[db.index()];
        let (before, outcome) = (slots.bytes(), change(slots));
        if slots.bytes() != before {
            self.shelf.account.adjust(before, slots.bytes());
            self.shelf.index_bytes.fetch_add(slots.bytes().wrapping_sub(before), Relaxed);
        }
        outcome
    }

    fn spot(&self, db: Db, print: Print, slot: Slot) -> Spot {
        Spot { db, print, place: slot.place(self.shelf.newest.load(Relaxed)), size: slot.size() }
    }
}
