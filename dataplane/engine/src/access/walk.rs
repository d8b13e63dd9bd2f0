//! Walks over a database, in memory and on disk.
//!
//! With a disk tier the cursor is a print. A step takes all the keys of a range of prints from both
//! tiers under their shard's lock, so it misses none that moves, and repeats none.

use super::Access;
use crate::disk::{Need, Order, Print, Shelf, Spot};
use crate::entry::Entry;
use crate::index::SMALL_DATABASE;
use crate::key::Db;

/// A step hashes all the keys of a table of the index, so it is made worth that.
const FEWEST: usize = 32;
const MOST: usize = 1024;
/// The most records that one step reads.
const MOST_READS: usize = SMALL_DATABASE as usize;
/// Longer keys are rare enough to be read in two goes.
const KEY_LEN: usize = 400;
/// How many items that turn out to be gone a random pick passes over.
const PICKS: usize = 64;

impl Access<'_> {
    /// Visits about `count` items, and gives the cursor to go on from, or zero at the end. A walk
    /// from zero to zero misses no key that is there throughout, but may repeat some.
    ///
    /// `None`, with no visit, is like false from [`Self::fetch`].
    pub fn try_scan<'s>(
        &'s self,
        db: Db,
        cursor: u64,
        count: usize,
        visit: impl FnMut(Entry<'s>),
    ) -> Option<u64> {
        let Some(shelf) = self.shelf else {
            return Some(self.scan_memory(db, cursor, count, visit));
        };
        let (mut entries, index) = (Vec::new(), self.state.index(db));
        let keys = self.tenant.db_size(db).keys.max(index.slots() as u64 / SMALL_DATABASE);
        let width = match keys {
            ..=SMALL_DATABASE => Print::END.0,
            _ => Print::END.0 / keys * count.clamp(FEWEST, MOST) as u64,
        };
        let (mut start, mut reads, mut is_ready) = (Print(cursor).min(Print::END), 0, true);
        let end = Print(start.0 + width.max(1)).min(Print::END);
        while start < end && reads <= MOST_READS {
            let (mut shard, mut next) = (shelf.shard(start), end.min(start.end_of_shard()));
            let spots = shard.from(db, start).take_while(|spot| spot.print < next);
            let mut spots = Vec::from_iter(spots.take(MOST_READS + 1 - reads));
            reads += spots.len();
            if reads > MOST_READS {
                next = spots.pop().map_or(next, |spot| spot.print);
            }
            spots.iter().for_each(|&spot| is_ready &= self.ask_for_key(shelf, spot));
            for &spot in spots.iter().filter(|_| is_ready) {
                let entry = self.read(shelf, order_of(spot));
                match self.flaw_of(entry, None) {
                    Some(cause) => drop(shard.dismiss(
                        self.state,
                        spot,
                        entry.map(Entry::key).as_deref(),
                        cause,
                    )),
                    None => entries.extend(entry),
                }
            }
            if is_ready && start < next {
                let hashes = start.hash()..=next.hash().wrapping_sub(1);
                let hash_of = |entry| self.state.hash_of(entry);
                index.scan_hashes(hashes, &self.pin, hash_of, |entry| entries.push(entry));
            }
            start = next;
        }
        is_ready.then(|| {
            self.release();
            entries.into_iter().filter(|&entry| !self.work().is_expired(entry)).for_each(visit);
            start.0 % Print::END.0
        })
    }

    /// The same, for a caller that may block for a few reads inside the tenant.
    pub fn scan<'s>(
        &'s self,
        db: Db,
        cursor: u64,
        count: usize,
        mut visit: impl FnMut(Entry<'s>),
    ) -> u64 {
        loop {
            match self.try_scan(db, cursor, count, &mut visit) {
                Some(next) => return next,
                None => self.desk.reads.borrow_mut().wait(),
            }
        }
    }

    /// The same, for what is in memory. Its cursors are its own.
    pub(crate) fn scan_memory<'s>(
        &'s self,
        db: Db,
        cursor: u64,
        count: usize,
        visit: impl FnMut(Entry<'s>),
    ) -> u64 {
        let (mut slots, keys) = (Vec::new(), self.state.db_size(db).keys);
        let next = self.state.index(db).scan(cursor, count, keys, &self.pin, &mut slots);
        slots.iter().for_each(|slot| crate::memory::prefetch(slot.address()));
        let entries = slots.into_iter().map(|slot| slot.entry(&self.pin));
        entries.filter(|&entry| !self.work().is_expired(entry)).for_each(visit);
        next
    }

    /// Some item, which `seed` picks. `None` is like false from [`Self::fetch`]: the same seed then
    /// finds what was read.
    pub fn try_random(&self, db: Db, seed: u64) -> Option<Option<Entry<'_>>> {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (in_memory, on_disk, share) = (rng.u64(..), rng.u64(..), rng.f64());
        let from_memory = || {
            self.state.index(db).sample(in_memory, &self.pin, |slot| {
                Some(slot.entry(&self.pin)).filter(|&entry| !self.work().is_expired(entry))
            })
        };
        let Some(shelf) = self.shelf else { return Some(from_memory()) };
        let keys = [self.state.db_size(db).keys, shelf.db_size(db).keys].map(|keys| keys as f64);
        if let Some(entry) = (share * (keys[0] + keys[1]) < keys[0]).then(from_memory).flatten() {
            return Some(Some(entry));
        }
        for _ in 0..PICKS {
            let Some(spot) = first_from(shelf, db, Print::of(on_disk)) else { break };
            self.ask_for_key(shelf, spot).then_some(())?;
            let entry = self.read(shelf, order_of(spot));
            self.release();
            match self.flaw_of(entry, None) {
                Some(cause) => {
                    shelf.dismiss(self.state, spot, entry.map(Entry::key).as_deref(), cause)
                }
                None => return Some(entry),
            };
        }
        Some(from_memory())
    }

    /// True if it has been read.
    fn ask_for_key(&self, shelf: &Shelf, spot: Spot) -> bool {
        self.ask(shelf, order_of(spot)) == Ok(true)
    }
}

fn order_of(spot: Spot) -> Order {
    Order { spot, key_len: KEY_LEN, need: Need::Head }
}

/// The next item, going round at the end.
fn first_from(shelf: &Shelf, db: Db, print: Print) -> Option<Spot> {
    let after = |print: &Print| Some(Print(print.end_of_shard().0 % Print::END.0));
    let mut starts = std::iter::successors(Some(print), after).take(Print::SHARDS + 1);
    starts.find_map(|start| shelf.shard(start).from(db, start).next())
}
