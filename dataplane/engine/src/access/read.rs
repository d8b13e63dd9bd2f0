//! Reads. None takes a lock for a key that is in memory.

use std::sync::atomic::Ordering::SeqCst;

use super::Access;
use super::disk::Sighting;
use crate::curve::Event;
use crate::disk::Shelf;
use crate::entry::Entry;
use crate::index::Found;
use crate::key::{Db, Key};
use crate::policy::Habits;
use crate::tenant::Reason;
use crate::watch::Watch;

/// The most keys that [`Access::read_many`] takes.
pub const MAX_READ_AT_ONCE: usize = 128;
const READ_ATTEMPTS: usize = 3;

/// What was found for a key, in a form that differs if the key has been written since.
#[derive(Clone, Copy, PartialEq)]
enum Witness<'a> {
    Present(Entry<'a>),
    /// With the index's mark of inserts, and the disk's.
    Absent((u64, u64)),
}

impl Access<'_> {
    #[inline]
    pub fn key<'k>(&self, db: Db, bytes: &'k [u8]) -> Key<'k> {
        Key::with_hash(db, bytes, self.state.hash(bytes))
    }

    /// The first of two hints that let the look-ups of a batch wait for memory together.
    #[inline]
    pub fn prefetch_slot(&self, key: &Key<'_>) {
        self.state.index(key.db).prefetch_slot(key.hash, &self.pin);
    }

    /// The second hint, for when the slot has had time to arrive.
    #[inline]
    pub fn prefetch_item(&self, key: &Key<'_>) {
        self.state.index(key.db).prefetch_item(key.hash, &self.pin);
    }

    /// The same for a write, which also tells the item's segment that it has a hole.
    #[inline]
    pub fn prefetch_replaced(&self, key: &Key<'_>) {
        if let Some(address) = self.state.index(key.db).prefetch_item(key.hash, &self.pin) {
            self.state.account.memory.pool.prefetch_descriptor(address);
        }
    }

    /// Counts as a use of the key, and as a hit or a miss.
    #[inline]
    pub fn get(&self, key: &Key<'_>) -> Option<Entry<'_>> {
        self.count(key, self.touch(key))
    }

    /// Counts as a use of the key.
    #[inline]
    pub fn touch(&self, key: &Key<'_>) -> Option<Entry<'_>> {
        match self.find_live(key)? {
            Sighting::Memory(found) => {
                self.note_use(&found);
                Some(found.entry)
            }
            Sighting::Disk(entry) => {
                self.note_disk_use(self.shelf?, key, entry);
                Some(entry)
            }
        }
    }

    /// Counts as nothing.
    #[inline]
    pub fn peek(&self, key: &Key<'_>) -> Option<Entry<'_>> {
        self.find_live(key).map(|sighting| match sighting {
            Sighting::Memory(found) => found.entry,
            Sighting::Disk(entry) => entry,
        })
    }

    /// Shows `visit` the keys as they all were at one instant. False, without a call, if there are
    /// too many or they keep changing: the caller then closes the gate and reads them one by one.
    pub fn read_many<'s, 'k>(
        &'s self,
        keys: impl Iterator<Item = Key<'k>> + Clone,
        mut visit: impl FnMut(Option<Entry<'s>>),
    ) -> bool {
        let mut seen = [None; MAX_READ_AT_ONCE];
        let count = keys.clone().take(MAX_READ_AT_ONCE + 1).count();
        let Some(seen) = seen.get_mut(..count) else { return false };
        for attempt in 0..READ_ATTEMPTS {
            for (key, seen) in keys.clone().zip(&mut *seen) {
                *seen = self.witness(&key, attempt == 0);
            }
            let same = |(key, seen): (Key<'_>, &Option<_>)| {
                seen.is_some() && self.witness(&key, false) == *seen
            };
            if keys.clone().zip(&*seen).all(same) {
                for (key, seen) in keys.zip(seen) {
                    let entry = match *seen {
                        Some(Witness::Present(entry)) if !self.work().is_expired(entry) => {
                            Some(entry)
                        }
                        _ => None,
                    };
                    if let (Some(shelf), Some(entry)) = (self.shelf, entry)
                        && entry.place().is_some()
                    {
                        self.note_disk_use(shelf, &key, entry);
                    }
                    visit(self.count(&key, entry));
                }
                return true;
            }
        }
        false
    }

    pub fn watch(&self, key: &Key<'_>) -> Watch {
        Watch::new(self.tenant, key, || self.peek(key).map(Entry::expires))
    }

    #[inline]
    fn find_live(&self, key: &Key<'_>) -> Option<Sighting<'_, Entry<'_>>> {
        match self.find_anywhere(key)? {
            Sighting::Memory(found) if self.work().is_expired(found.entry) => {
                self.drop_expired(&found, key);
                None
            }
            live => Some(live),
        }
    }

    /// What it finds in memory may have expired.
    #[inline]
    pub(super) fn find_anywhere(&self, key: &Key<'_>) -> Option<Sighting<'_, Entry<'_>>> {
        match self.work().find(key) {
            Some(found) => Some(Sighting::Memory(found)),
            None => self.look_further(self.shelf?, key),
        }
    }

    /// Spares the sweep, if that takes no waiting. Telling a listener might.
    #[cold]
    fn drop_expired(&self, found: &Found<'_>, key: &Key<'_>) {
        if self.state.listener.is_none() && found.try_remove() {
            self.work().count_removal(found.entry, key.hash, Some(Reason::Expired));
            self.work().release(found.entry);
        }
    }

    #[inline]
    fn note_use(&self, found: &Found<'_>) {
        let habits = Habits::of(self.state.policy());
        found.count_use(habits.ceiling);
        if habits.reports_hits && found.entry.is_single() {
            self.state.notices.report_hit(self.work().unit_of(found.entry));
        }
    }

    #[inline]
    fn count<'e>(&self, key: &Key<'_>, entry: Option<Entry<'e>>) -> Option<Entry<'e>> {
        let work = self.work();
        // More memory would not hold a blob that went straight to disk.
        let is_blob =
            |shelf: &Shelf| entry.and_then(Entry::string_len).is_some_and(|len| shelf.is_blob(len));
        if !self.shelf.is_some_and(is_blob) {
            work.sample(key, |id| {
                entry.map_or(Event::Miss(id), |it| Event::Hit(id, work.describe(it)))
            });
        }
        let count = if entry.is_some() { &self.hits } else { &self.misses };
        count.set(count.get() + 1);
        entry
    }

    /// An item's address is not used again under this pin, so the same entry is the same write.
    /// `None` if the key is absent and a key like it is being inserted.
    fn witness(&self, key: &Key<'_>, is_use: bool) -> Option<Witness<'_>> {
        let arrivals = || self.shelf.map_or(0, |shelf| shelf.arrivals.load(SeqCst));
        let mark =
            || Some((self.state.index(key.db).insert_mark(key.hash, &self.pin)?, arrivals()));
        let found = match self.find_anywhere(key) {
            Some(Sighting::Memory(found)) => found,
            Some(Sighting::Disk(entry)) => return Some(Witness::Present(entry)),
            None => {
                let before = mark()?;
                let absent = self.find_anywhere(key).is_none() && mark() == Some(before);
                return absent.then_some(Witness::Absent(before));
            }
        };
        if is_use {
            self.note_use(&found);
        }
        Some(Witness::Present(found.entry))
    }
}
