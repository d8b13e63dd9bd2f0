//! The strings of a page that are too long to be packed into it.

use std::ops::Range;

use crate::memory::{counted_footprint, footprint};
use crate::record::Shared;

/// Which string of a record.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Name,
    Value,
}

#[derive(Clone, Default)]
pub struct Apart {
    /// Sorted by record and part, and without spare capacity.
    strings: Vec<(usize, Part, Shared)>,
    /// The memory of the strings themselves.
    held: usize,
}

impl Apart {
    pub fn is_empty(&self) -> bool {
        self.strings.is_empty()
    }

    pub fn memory(&self) -> usize {
        footprint(size_of::<Self>()) + footprint(size_of_val(&*self.strings)) + self.held
    }

    pub fn get(&self, record: usize, part: Part) -> &Shared {
        &self.strings[self.place(record, part)].2
    }

    pub fn insert(&mut self, record: usize, part: Part, string: Shared) {
        self.held += memory_of(&string);
        self.strings.reserve_exact(1);
        self.strings.insert(self.place(record, part), (record, part, string));
    }

    /// The strings of some records, each with its record's distance from the first of them.
    pub fn within(&self, records: Range<usize>) -> impl Iterator<Item = (usize, Part, Shared)> {
        let strings = self.strings[self.places(&records)].iter();
        strings.map(move |(record, part, string)| (record - records.start, *part, string.clone()))
    }

    /// Follows the page, in which `records` have given way to `count` others.
    pub fn splice(&mut self, records: Range<usize>, count: usize) {
        let places = self.places(&records);
        for (record, ..) in &mut self.strings[places.end..] {
            *record = *record + count - records.len();
        }
        for (.., string) in self.strings.drain(places) {
            self.held -= memory_of(&string);
        }
        self.strings.shrink_to_fit();
    }

    fn places(&self, records: &Range<usize>) -> Range<usize> {
        self.place(records.start, Part::Name)..self.place(records.end, Part::Name)
    }

    fn place(&self, record: usize, part: Part) -> usize {
        self.strings.partition_point(|string| (string.0, string.1) < (record, part))
    }
}

fn memory_of(string: &Shared) -> usize {
    counted_footprint::<Vec<u8>>() + footprint(string.capacity())
}
