//! The first word of an item, which says how the rest is laid out.
//!
//! A small item in a segment needs no more than the compact form:
//!
//! ```text
//!  63                     22 21      14 13     7 6   3    2      1    0
//! ┌─────────────────────────┬──────────┬────────┬─────┬──────┬──────┬───┐
//! │ expiry, Unix ms; 0=none │ value len│ key len│ db  │packed│ dead │ 1 │ key, value
//! └─────────────────────────┴──────────┴────────┴─────┴──────┴──────┴───┘
//! ```
//!
//! The general form is followed by those of its optional fields that it has:
//!
//! ```text
//!  48     33 32    16  13     8    7    6   3    2      1    0
//! ┌─────────┬────────┬─────────┬──────┬─────┬──────┬──────┬───┐ expiry (8), CAS (8), hash (8),
//! │value len│ key len│ fields  │single│ db  │packed│ dead │ 0 │ blob or object (8), flags (4),
//! └─────────┴────────┴─────────┴──────┴─────┴──────┴──────┴───┘ key, value
//! ```
//!
//! Bit 14 marks a loan from the disk tier, and bit 15 one whose blob is a [`Far`](crate::disk::Far).

use super::{Placement, packing};
use crate::key::Db;
use crate::value::{Meta, Value};

pub(super) const WORD: usize = 8;

/// A longer key has its hash stored, so that no step over many items hashes much.
const LONG_KEY: usize = 255;

const COMPACT: u64 = 1;
pub(super) const DEAD: u64 = 1 << 1;
const PACKED: u64 = 1 << 2;
const SINGLE: u64 = 1 << 7;
const LOAN: u64 = 1 << 14;
const FAR: u64 = 1 << 15;

/// An optional field. They lie in the order of their bits.
#[derive(Clone, Copy)]
#[repr(u64)]
pub(super) enum Field {
    Expiry = 1 << 8,
    Cas = 1 << 9,
    Hash = 1 << 10,
    Blob = 1 << 11,
    Object = 1 << 12,
    Flags = 1 << 13,
}

const WORD_FIELDS: u64 = 0x1F << 8;

#[derive(Clone, Copy)]
pub(super) struct Header(pub(super) u64);

impl Header {
    /// The key is at most `MAX_KEY` bytes, and an inline value at most `INLINE_LIMIT`.
    #[inline]
    pub(super) fn new(
        db: Db,
        key_len: usize,
        packed: bool,
        value: Value<'_>,
        meta: Meta,
        placement: Placement,
    ) -> Self {
        let single = placement != Placement::Segment;
        let common = (db.index() as u64) << 3 | if packed { PACKED } else { 0 };
        let expiry = meta.expires.map_or(0, |at| at.max(1));
        let (value_len, shared) = match value {
            Value::Bytes(bytes) => (bytes.len() as u64, 0),
            Value::Blob(_) => (0, Field::Blob as u64),
            Value::Object(_) => (0, Field::Object as u64),
            Value::Far(_) => (0, Field::Blob as u64 | FAR),
        };
        let plain = !single && shared == 0 && meta.flags == 0 && meta.cas == 0;
        if plain && key_len < 1 << 7 && value_len < 1 << 8 && expiry < 1 << 42 {
            return Self(COMPACT | common | (key_len as u64) << 7 | value_len << 14 | expiry << 22);
        }
        assert!(key_len < 1 << 17 && value_len < 1 << 16);
        let bit = |on: bool, bit: u64| if on { bit } else { 0 };
        Self(
            common
                | shared
                | bit(single, SINGLE)
                | bit(placement == Placement::Loan, LOAN)
                | bit(expiry != 0, Field::Expiry as u64)
                | bit(meta.cas != 0, Field::Cas as u64)
                | bit(key_len > LONG_KEY, Field::Hash as u64)
                | bit(meta.flags != 0, Field::Flags as u64)
                | (key_len as u64) << 16
                | value_len << 33,
        )
    }

    #[inline]
    fn is_compact(self) -> bool {
        self.0 & COMPACT != 0
    }

    #[inline]
    pub(super) fn is_dead(self) -> bool {
        self.0 & DEAD != 0
    }

    #[inline]
    pub(super) fn is_packed(self) -> bool {
        self.0 & PACKED != 0
    }

    /// Whether the item has a node of its own in front, and so is not in a segment.
    #[inline]
    pub(super) fn is_single(self) -> bool {
        self.0 & (COMPACT | SINGLE) == SINGLE
    }

    #[inline]
    pub(super) fn is_loan(self) -> bool {
        self.0 & (COMPACT | LOAN) == LOAN
    }

    #[inline]
    pub(super) fn is_far(self) -> bool {
        self.0 & (COMPACT | FAR) == FAR
    }

    #[inline]
    pub(super) fn db(self) -> Db {
        Db::from_low_bits(self.0 >> 3)
    }

    /// The expiry, zero for none, if it is in the header itself.
    #[inline]
    pub(super) fn compact_expiry(self) -> Option<u64> {
        self.is_compact().then_some(self.0 >> 22)
    }

    /// Where `field` lies, if the item has it.
    #[inline]
    pub(super) fn offset(self, field: Field) -> Option<usize> {
        let before = self.0 & WORD_FIELDS & (field as u64 - 1);
        (self.0 & (COMPACT | field as u64) == field as u64)
            .then(|| WORD * (1 + before.count_ones() as usize))
    }

    /// In letters, if the key is packed.
    #[inline]
    pub(super) fn key_len(self) -> usize {
        (if self.is_compact() { self.0 >> 7 & 0x7F } else { self.0 >> 16 & 0x1_FFFF }) as usize
    }

    #[inline]
    pub(super) fn stored_key_len(self) -> usize {
        if self.is_packed() { packing::packed_len(self.key_len()) } else { self.key_len() }
    }

    #[inline]
    pub(super) fn value_len(self) -> usize {
        (if self.is_compact() { self.0 >> 14 & 0xFF } else { self.0 >> 33 & 0xFFFF }) as usize
    }

    #[inline]
    pub(super) fn key_offset(self) -> usize {
        if self.is_compact() {
            return WORD;
        }
        let flags = if self.0 & Field::Flags as u64 != 0 { size_of::<u32>() } else { 0 };
        WORD * (1 + (self.0 & WORD_FIELDS).count_ones() as usize) + flags
    }

    #[inline]
    pub(super) fn value_offset(self) -> usize {
        self.key_offset() + self.stored_key_len()
    }

    /// The whole item, rounded up so that the next header is aligned.
    #[inline]
    pub(super) fn size(self) -> usize {
        (self.value_offset() + self.value_len()).next_multiple_of(WORD)
    }
}
