//! What allocations cost.

use crate::record::MAX_PACKED_LEN;

/// What the allocator sets aside for `bytes`: it adds a word, and rounds up.
#[inline]
pub(crate) fn footprint(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { (bytes + 8).next_multiple_of(16).max(32) }
}

/// The same for a `T` in an `Arc`.
pub(crate) fn counted_footprint<T>() -> usize {
    footprint(size_of::<T>() + 2 * size_of::<usize>())
}

/// The capacity for `bytes`, out of four sizes between each power of two and the next.
#[inline]
pub(crate) fn size_class(bytes: usize) -> usize {
    bytes.next_multiple_of((bytes.next_power_of_two() / 8).max(16))
}

/// What a field, element, member or value of `len` bytes adds to a collection, with its share of
/// spare room and of the tree. Memory is taken in lumps, so this is a bound on the average. A
/// sorted set holds each member twice.
#[inline]
pub fn growth(len: usize) -> u64 {
    (if len <= MAX_PACKED_LEN { len + len / 3 + 24 } else { len + 160 }) as u64
}
