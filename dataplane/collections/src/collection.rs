//! A collection of any kind.

use std::ops::Range;

use crate::memory::footprint;
use crate::sequence::{Remains, Sequence};
use crate::sorted_set::from_index;
use crate::{End, Hash, List, Record, Set, SortedSet, hashed};

/// To save one, clone it and walk its [`records`](Self::records). To load it, [`add`](Self::add)
/// them in that order to an empty one of the same kind.
#[derive(Clone)]
pub enum Collection {
    Hash(Hash),
    List(List),
    Set(Set),
    SortedSet(SortedSet),
}

/// One of the four types that a [`Collection`] may be.
pub trait Kind: Default + Into<Collection> + 'static {
    fn of(collection: &Collection) -> Option<&Self>;
    fn of_mut(collection: &mut Collection) -> Option<&mut Self>;
    fn records(&self) -> &Sequence;
    fn remove_ranks(&mut self, ranks: Range<usize>);
    /// True if it was there. Nothing is found by name in a list.
    fn remove(&mut self, name: &[u8]) -> bool;

    #[inline]
    fn len(&self) -> usize {
        self.records().len()
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// One call's worth of a scan.
pub struct Scan {
    /// For [`Collection::scanned`], as long as the collection does not change.
    pub places: Range<usize>,
    /// Zero at the end.
    pub cursor: u64,
}

impl Collection {
    /// What Redis's `TYPE` calls it.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Hash(_) => "hash",
            Self::List(_) => "list",
            Self::Set(_) => "set",
            Self::SortedSet(_) => "zset",
        }
    }

    /// An empty collection of the same kind.
    pub fn empty_like(&self) -> Self {
        match self {
            Self::Hash(_) => Hash::default().into(),
            Self::List(_) => List::default().into(),
            Self::Set(_) => Set::default().into(),
            Self::SortedSet(_) => SortedSet::default().into(),
        }
    }

    #[inline]
    pub fn records(&self) -> &Sequence {
        match self {
            Self::Hash(hash) => &hash.records,
            Self::List(list) => &list.records,
            Self::Set(set) => &set.records,
            Self::SortedSet(set) => &set.records,
        }
    }

    /// The bytes that it takes in a box, with what its clones keep alive of its past.
    #[inline]
    pub fn memory(&self) -> u64 {
        let index = if let Self::SortedSet(set) = self { set.index_memory() } else { 0 };
        (footprint(size_of::<Self>()) + self.records().memory() + index) as u64
    }

    /// Nothing is found by name in a list.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<Record<'_>> {
        match self {
            Self::Hash(hash) => hash.find(name),
            Self::List(_) => None,
            Self::Set(set) => set.find(name),
            Self::SortedSet(set) => set.find(name),
        }
    }

    /// Stores a record of a collection of the same kind. A list takes it at its end.
    pub fn add(&mut self, record: Record<'_>) {
        match self {
            Self::Hash(hash) => drop(hash.insert(record)),
            Self::List(list) => list.push(End::Back, record.name),
            Self::Set(set) => drop(set.insert(record)),
            Self::SortedSet(set) => drop(set.update(record.name, |_| Some(record.score()))),
        }
    }

    /// About `count` records from `cursor` on, or all of a small collection. A scan from zero to
    /// zero gives each record that was there throughout, and gives it once.
    pub fn scan(&self, cursor: u64, count: usize) -> Scan {
        let hashed = match self {
            Self::Hash(hash) if hash.is_hashed => Some(&hash.records),
            Self::Set(set) if set.is_hashed => Some(&set.records),
            Self::SortedSet(set) => set.index.as_deref(),
            _ => None,
        };
        let (places, cursor) = match hashed {
            Some(sequence) => hashed::scan(sequence, cursor, count),
            None => (0..self.records().len(), 0),
        };
        Scan { places, cursor }
    }

    pub fn scanned(&self, place: usize) -> Record<'_> {
        match self {
            Self::SortedSet(SortedSet { index: Some(index), .. }) => from_index(index.get(place)),
            _ => self.records().get(place),
        }
    }

    /// Empties it, leaving the work of freeing its memory to `remains`.
    pub fn dismantle(&mut self, remains: &mut Remains) {
        let empty = self.empty_like();
        match std::mem::replace(self, empty) {
            Self::Hash(hash) => remains.add(hash.records),
            Self::List(list) => remains.add(list.records),
            Self::Set(set) => remains.add(set.records),
            Self::SortedSet(set) => {
                remains.add(set.records);
                set.index.into_iter().for_each(|index| remains.add(*index));
            }
        }
    }
}

macro_rules! kind {
    ($kind:ident, $remove:expr, $remove_ranks:expr) => {
        impl Kind for $kind {
            #[inline]
            fn of(collection: &Collection) -> Option<&Self> {
                if let Collection::$kind(it) = collection { Some(it) } else { None }
            }

            #[inline]
            fn of_mut(collection: &mut Collection) -> Option<&mut Self> {
                if let Collection::$kind(it) = collection { Some(it) } else { None }
            }

            #[inline]
            fn records(&self) -> &Sequence {
                &self.records
            }

            #[inline]
            fn remove(&mut self, name: &[u8]) -> bool {
                let remove: fn(&mut Self, &[u8]) -> bool = $remove;
                remove(self, name)
            }

            fn remove_ranks(&mut self, ranks: Range<usize>) {
                let remove: fn(&mut Self, Range<usize>) = $remove_ranks;
                remove(self, ranks);
            }
        }

        impl From<$kind> for Collection {
            #[inline]
            fn from(it: $kind) -> Self {
                Self::$kind(it)
            }
        }
    };
}

kind!(Hash, Hash::remove, |hash, ranks| hash.records.remove(ranks));
kind!(List, |_, _| false, |list, ranks| list.records.remove(ranks));
kind!(Set, Set::remove, |set, ranks| set.records.remove(ranks));
kind!(SortedSet, SortedSet::remove, SortedSet::remove_ranks);
