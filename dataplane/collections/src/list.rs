//! Lists. An element is the name of a record.

use crate::record::{Record, Text};
use crate::sequence::{Order, Sequence};

#[derive(Clone)]
pub struct List {
    pub(crate) records: Sequence,
}

/// Where the lowest ranks are, or the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Front,
    Back,
}

impl List {
    #[inline]
    pub fn push(&mut self, end: End, element: Text<'_>) {
        self.insert(if end == End::Front { 0 } else { self.records.len() }, element);
    }

    /// `rank` is at most the length.
    #[inline]
    pub fn insert(&mut self, rank: usize, element: Text<'_>) {
        self.records.insert(rank, Record::named(element));
    }

    pub fn replace(&mut self, rank: usize, element: Text<'_>) {
        self.records.replace(rank, Record::named(element));
    }
}

impl Default for List {
    #[inline]
    fn default() -> Self {
        Self { records: Sequence::new(Order::None) }
    }
}

impl End {
    /// The rank that lies `distance` from this end of `len` records.
    #[inline]
    pub fn rank(self, distance: usize, len: usize) -> usize {
        if self == Self::Front { distance } else { len - 1 - distance }
    }
}
