//! Removes keys, from memory or from disk.

use super::Access;
use super::disk::Sighting;
use crate::curve::Event;
use crate::disk::{Cause, Spot};
use crate::entry::Entry;
use crate::key::Key;
use crate::tenant::Reason;

impl Access<'_> {
    /// Removes a key without reading it from disk.
    pub fn discard(&self, key: &Key<'_>) {
        while let Some(shelf) = self.shelf
            && let Ok(Sighting::Disk(spot)) = self.work().sight(shelf, key)
        {
            if shelf.dismiss(self.state, spot, Some(key.bytes), Cause::Deleted) {
                return;
            }
        }
        self.remove(key);
    }

    pub fn remove(&self, key: &Key<'_>) -> Option<Entry<'_>> {
        // A larger cache might have had the key.
        self.work().sample(key, Event::Remove);
        self.remove_where(key, |_| true)
    }

    /// Removes the key only if it still has `expected`.
    pub fn remove_if(&self, key: &Key<'_>, expected: Entry<'_>) -> bool {
        let removed = self.remove_where(key, |entry| entry == expected);
        removed.inspect(|_| self.work().sample(key, Event::Remove)).is_some()
    }

    fn remove_where(&self, key: &Key<'_>, wanted: impl Fn(Entry<'_>) -> bool) -> Option<Entry<'_>> {
        let work = self.work();
        loop {
            let found = match self.find_anywhere(key)? {
                Sighting::Memory(found) => Some(found).filter(|found| wanted(found.entry))?,
                Sighting::Disk(entry) => {
                    let (shelf, place) = self.shelf.zip(entry.place()).filter(|_| wanted(entry))?;
                    let spot = Spot::at(key.db, key.hash, place);
                    match shelf.dismiss(self.state, spot, Some(key.bytes), Cause::Deleted) {
                        true => return Some(entry),
                        false => continue,
                    }
                }
            };
            if found.remove() {
                let expired = work.is_expired(found.entry);
                work.count_removal(found.entry, key.hash, expired.then_some(Reason::Expired));
                work.release(found.entry);
                return (!expired).then_some(found.entry);
            }
        }
    }
}
