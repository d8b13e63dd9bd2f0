//! Hashes and sets: records that are found by name.

use std::cmp::Ordering;

use crate::hashed::{self, hashed};
use crate::record::Record;
use crate::sequence::{Found, Order, Sequence};

/// A table is small until it passes one of these, which are Redis's.
const MAX_SMALL_RECORDS: usize = 512;
const MAX_SMALL_STRING: usize = 64;

/// While it is small, its fields stand in the order of their insertion.
pub type Hash = Table<false>;

/// While it is small, its members are sorted, and integers by their value.
pub type Set = Table<true>;

#[derive(Clone)]
pub struct Table<const SORTED: bool> {
    pub(crate) records: Sequence,
    /// Whether it has stopped being small, which is for good.
    pub(crate) is_hashed: bool,
}

impl<const SORTED: bool> Table<SORTED> {
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<Record<'_>> {
        self.locate(&mut Record::named(name)).ok().map(|(_, record)| record)
    }

    /// Adds a record, or replaces the one of that name. True if the name is new.
    pub fn insert(&mut self, mut record: Record<'_>) -> bool {
        if !self.is_hashed && record.name.len().max(record.value.len()) > MAX_SMALL_STRING {
            self.grow_up();
        }
        let place = self.locate(&mut record).map(|(rank, old)| (rank, old.value.is_empty()));
        match place {
            Ok((_, true)) if record.value.is_empty() => {}
            Ok((rank, _)) => self.records.replace(rank, record),
            Err(rank) => self.records.insert(rank, record),
        }
        if !self.is_hashed && self.records.len() > MAX_SMALL_RECORDS {
            self.grow_up();
        }
        place.is_err()
    }

    /// True if it was there.
    pub(crate) fn remove(&mut self, name: &[u8]) -> bool {
        let Ok((rank, _)) = self.locate(&mut Record::named(name)) else {
            return false;
        };
        self.records.remove(rank..rank + 1);
        true
    }

    /// Gives `record` the order that it would be stored with.
    #[inline]
    fn locate(&self, record: &mut Record<'_>) -> Found<'_> {
        if self.is_hashed {
            *record = hashed(*record);
            self.records.search(record)
        } else if SORTED {
            self.records.search_by(|name| compare_as_numbers(name, &record.name))
        } else {
            self.records.position(&record.name)
        }
    }

    #[cold]
    fn grow_up(&mut self) {
        let mut records = Sequence::new(Order::Hash);
        self.records.iter().for_each(|record| hashed::add(&mut records, record));
        *self = Self { records, is_hashed: true };
    }
}

impl<const SORTED: bool> Default for Table<SORTED> {
    #[inline]
    fn default() -> Self {
        Self { records: Sequence::new(Order::None), is_hashed: false }
    }
}

/// An order of all strings in which integers, written plainly, come by their value.
#[inline]
fn compare_as_numbers(a: &[u8], b: &[u8]) -> Ordering {
    let by_magnitude = (a.len(), a).cmp(&(b.len(), b));
    match (a.starts_with(b"-"), b.starts_with(b"-")) {
        (false, false) => by_magnitude,
        (true, true) => by_magnitude.reverse(),
        (true, false) => Ordering::Less,
        (false, true) => Ordering::Greater,
    }
}
