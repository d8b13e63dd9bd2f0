//! Puts strings on disk: those that are evicted, and blobs at once.

use std::sync::atomic::Ordering::SeqCst;

use super::publish::{Setback, Write};
use super::work::Work;
use crate::disk::{Cause, Print, Shard, Shelf};
use crate::index::Found;
use crate::key::Key;
use crate::tenant::Reason;

impl Work<'_> {
    /// Takes an item out of memory's index, to disk if that takes it. On false, look it up again.
    #[inline]
    pub(super) fn remove_victim(self, found: &Found<'_>, hash: u64, reason: Reason) -> bool {
        let entry = found.entry;
        if let Some(shelf) = self.state.shelf().filter(|_| reason == Reason::Evicted)
            && let (name, Some(len)) = (entry.key(), entry.value().len())
            && shelf.takes_evicted(name.len(), len)
        {
            return self.demote(shelf, found, &Key::with_hash(entry.db(), &name, hash));
        }
        let is_removed = found.remove();
        if is_removed {
            self.count_removal(entry, hash, Some(reason));
        }
        is_removed
    }

    /// Stores a blob on disk. `Ok(false)` if the tier is off: the key's old item is then gone.
    pub(super) fn write_to_disk(self, shelf: &Shelf, write: &Write<'_>) -> Result<bool, Setback> {
        let (key, print) = (&write.key, Print::of(write.key.hash));
        assert!(key.hash == self.state.hash(key.bytes), "the key is another tenant's");
        let mut shard = shelf.shard(print);
        shard.announce(print);
        shelf.arrivals.fetch_add(1, SeqCst);
        let old = loop {
            let found = self.find(key);
            if !self.is_expected(write, found) {
                return Err(Setback::Unexpected);
            }
            match found {
                Some(found) if !found.remove() => {}
                found => break found.map(|found| found.entry),
            }
        };
        if let Some(old) = old {
            self.counters().count_keys(key.db, -1, -i64::from(old.expires().is_some()));
            if self.is_expired(old) {
                self.announce(old, Reason::Expired);
            }
            self.release(old);
            self.free_print(&mut shard, key);
            self.state.outdate();
        } else if let Some(spot) = write.expected_on_disk(&mut shard)? {
            shard.supersede(spot);
            self.state.outdate();
        }
        let is_stored = shard.put(key, write.value, write.meta);
        drop(shard);
        std::sync::atomic::fence(SeqCst);
        self.changed(key);
        Ok(is_stored)
    }

    fn demote(self, shelf: &Shelf, found: &Found<'_>, key: &Key<'_>) -> bool {
        let (entry, print) = (found.entry, Print::of(key.hash));
        let mut shard = shelf.shard(print);
        shard.announce(print);
        if !found.remove() {
            return false;
        }
        self.free_print(&mut shard, key);
        if shard.put(key, entry.value(), entry.meta()) {
            self.counters().count_keys(key.db, -1, -i64::from(entry.expires().is_some()));
        } else {
            self.count_removal(entry, key.hash, Some(Reason::Evicted));
        }
        true
    }

    /// For a key that was in memory, so that a slot with its print is another key's.
    fn free_print(self, shard: &mut Shard<'_>, key: &Key<'_>) {
        if let Some(other) = shard.get(key.db, Print::of(key.hash)) {
            shard.dismiss(self.state, other, None, Cause::Lost);
        }
    }
}
