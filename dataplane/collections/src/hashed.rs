//! Sequences that are ordered by a hash of each name.
//!
//! A record's place among the others never changes, so a hash can serve as a scan's cursor. The
//! hash's digits lead to a name's page. Names that collide are ordered by their bytes, so even they
//! are found by bisection.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::LazyLock;

use crate::record::Record;
use crate::sequence::Sequence;

/// A name is hashed without a pause, so one of more than twice this goes by its length and its ends.
const END_LEN: usize = 256 << 10;

/// Few enough that a cursor survives a client that holds it in a double.
pub(crate) const HASH_BITS: u32 = 48;

/// Its key is secret, and comes from the operating system by way of the standard library's.
static HASHER: LazyLock<ahash::RandomState> = LazyLock::new(|| {
    let seed = |number: u8| std::hash::RandomState::new().hash_one(number);
    ahash::RandomState::with_seeds(seed(0), seed(1), seed(2), seed(3))
});

/// The record, with the hash of its name as its order.
#[inline]
pub(crate) fn hashed(record: Record<'_>) -> Record<'_> {
    let (name, len) = (record.name.bytes(), record.name.len());
    let hash = match len > 2 * END_LEN {
        true => HASHER.hash_one((len, &name[..END_LEN], &name[len - END_LEN..])),
        false => HASHER.hash_one(name),
    };
    Record { order: hash >> (u64::BITS - HASH_BITS), ..record }
}

/// Adds a record whose name is not there yet.
pub(crate) fn add(sequence: &mut Sequence, record: Record<'_>) {
    let record = hashed(record);
    if let Err(rank) = sequence.search(&record) {
        sequence.insert(rank, record);
    }
}

/// The ranks of about `count` records from `cursor` on, and the next cursor: zero at the end.
pub(crate) fn scan(sequence: &Sequence, cursor: u64, count: usize) -> (Range<usize>, u64) {
    let rank_of = |hash: u64| match hash >> HASH_BITS {
        0 => sequence.rank_of_order(hash),
        _ => sequence.len(),
    };
    let start = rank_of(cursor);
    let last = start.saturating_add(count.max(1) - 1);
    if last >= sequence.len() {
        return (start..sequence.len(), 0);
    }
    let next = sequence.get(last).order + 1;
    let end = rank_of(next);
    (start..end, if end == sequence.len() { 0 } else { next })
}
