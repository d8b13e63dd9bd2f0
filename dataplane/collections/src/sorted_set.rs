//! Sorted sets.

use std::ops::Range;

use crate::hashed::{self, hashed};
use crate::memory::footprint;
use crate::record::{Record, Text, order_of};
use crate::sequence::{Order, Sequence};

/// A sorted set is small until it passes one of these, which are Redis's.
const MAX_SMALL_MEMBERS: usize = 128;
const MAX_SMALL_STRING: usize = 64;

#[derive(Clone)]
pub struct SortedSet {
    /// By score, and then by member.
    pub(crate) records: Sequence,
    /// The members again, hashed, with their order in `records` as their value. A small set has
    /// none, and is looked through.
    pub(crate) index: Option<Box<Sequence>>,
}

impl SortedSet {
    #[inline]
    pub fn find(&self, member: &[u8]) -> Option<Record<'_>> {
        match &self.index {
            None => Some(self.records.position(member).ok()?.1),
            Some(index) => Some(from_index(index.search(&hashed(Record::named(member))).ok()?.1)),
        }
    }

    pub fn rank(&self, member: &[u8]) -> Option<usize> {
        Some(self.records.search(&self.find(member)?).ok()?.0)
    }

    /// How many members have a lower score, or with `or_equal`, none higher.
    pub fn count_below(&self, score: f64, or_equal: bool) -> usize {
        self.records.rank_of_order(order_of(score) + u64::from(or_equal))
    }

    /// The same by the members' bytes. It has a meaning if all the scores are equal.
    pub fn count_before(&self, member: &[u8], or_equal: bool) -> usize {
        let found = self.records.search_by(|name| name.cmp(member));
        found.map_or_else(|rank| rank, |(rank, _)| rank + usize::from(or_equal))
    }

    /// Gives `member` the score that `decide` makes of its present one, if that makes any. The
    /// new score is not NaN. True if it is not the old one.
    #[inline]
    pub fn update<'a>(
        &mut self,
        member: impl Into<Text<'a>>,
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> bool {
        let member = member.into();
        let mut entry = Record::named(member);
        let found = match &self.index {
            None => self.records.position(&member).map(|(rank, old)| (rank, old.score())),
            Some(index) => {
                entry = hashed(entry);
                index.search(&entry).map(|(rank, old)| (rank, from_index(old).score()))
            }
        };
        let old = found.ok().map(|(_, score)| score);
        let Some(score) = decide(old).filter(|score| Some(*score) != old) else {
            return false;
        };
        let record = Record::scored(member, score);
        if let Some(index) = &mut self.index {
            let order = record.order.to_le_bytes();
            entry.value = order[..].into();
            match found {
                Ok((rank, _)) => index.replace(rank, entry),
                Err(rank) => index.insert(rank, entry),
            }
        }
        if let Some(old) = old {
            remove_ordered(&mut self.records, &Record::scored(member, old));
        }
        if let Err(rank) = self.records.search(&record) {
            self.records.insert(rank, record);
        }
        let is_large = self.records.len() > MAX_SMALL_MEMBERS || member.len() > MAX_SMALL_STRING;
        if is_large && self.index.is_none() {
            self.build_index();
        }
        true
    }

    /// True if it was there.
    pub(crate) fn remove(&mut self, member: &[u8]) -> bool {
        let rank = self.rank(member);
        rank.inspect(|rank| self.remove_ranks(*rank..rank + 1)).is_some()
    }

    pub(crate) fn remove_ranks(&mut self, ranks: Range<usize>) {
        if let Some(index) = &mut self.index {
            let mut reader = self.records.reader();
            ranks.clone().for_each(|rank| remove_ordered(index, &hashed(reader.get(rank))));
        }
        self.records.remove(ranks);
    }

    #[inline]
    pub(crate) fn index_memory(&self) -> usize {
        self.index.as_ref().map_or(0, |index| footprint(size_of::<Sequence>()) + index.memory())
    }

    #[cold]
    fn build_index(&mut self) {
        let index = self.index.insert(Box::new(Sequence::new(Order::Hash)));
        for record in self.records.iter() {
            hashed::add(index, Record::new(record.name, &record.order.to_le_bytes()[..]));
        }
    }
}

impl Default for SortedSet {
    #[inline]
    fn default() -> Self {
        Self { records: Sequence::new(Order::Score), index: None }
    }
}

/// The member that an entry of the index stands for.
#[inline]
pub(crate) fn from_index(entry: Record<'_>) -> Record<'_> {
    let order = entry.value.first_chunk().map_or(0, |order| u64::from_le_bytes(*order));
    Record { order, ..Record::named(entry.name) }
}

#[inline]
fn remove_ordered(sequence: &mut Sequence, record: &Record<'_>) {
    if let Ok((rank, _)) = sequence.search(record) {
        sequence.remove(rank..rank + 1);
    }
}
