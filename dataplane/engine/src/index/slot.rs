//! One word of the index, and how a hash is spent.
//!
//! ```text
//!  63       50 49     46    45    44                        0
//! ┌───────────┬─────────┬────────┬───────────────────────────┐
//! │    tag    │frequency│ frozen │    item's address / 8     │   all zeros: empty
//! └───────────┴─────────┴────────┴───────────────────────────┘
//! ```
//!
//! Of a hash, the top 32 bits choose the table, bits 16 to 29 are the tag, and the lowest choose
//! the first bucket. The second follows from the first and the tag, so that a slot can move
//! between its two buckets without a look at its key.

pub(super) const TAGS: u32 = 1 << 14;
pub(crate) const MAX_FREQUENCY: u8 = 15;

const FROZEN: u64 = 1 << 45;
const ADDRESS: u64 = FROZEN - 1;
const FREQUENCY_SHIFT: u32 = 46;
const TAG_SHIFT: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(pub(super) u64);

impl Slot {
    pub(super) const EMPTY: Self = Self(0);

    #[inline]
    pub(super) fn new(tag: u32, frequency: u8, address: usize) -> Self {
        assert!(address as u64 >> 3 <= ADDRESS, "addresses have 48 bits");
        Self(u64::from(tag) << TAG_SHIFT | address as u64 >> 3).with_frequency(frequency)
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    #[inline]
    pub(super) fn tag(self) -> u32 {
        (self.0 >> TAG_SHIFT) as u32
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        ((self.0 & ADDRESS) << 3) as usize
    }

    #[inline]
    pub(super) fn frequency(self) -> u8 {
        (self.0 >> FREQUENCY_SHIFT) as u8 & MAX_FREQUENCY
    }

    #[inline]
    pub(super) fn with_frequency(self, frequency: u8) -> Self {
        let others = self.0 & !(u64::from(MAX_FREQUENCY) << FREQUENCY_SHIFT);
        Self(others | u64::from(frequency.min(MAX_FREQUENCY)) << FREQUENCY_SHIFT)
    }

    /// A frozen slot is being moved. It can be read, and only its mover may change it.
    #[inline]
    pub(super) fn is_frozen(self) -> bool {
        self.0 & FROZEN != 0
    }

    pub(super) fn frozen(self) -> Self {
        Self(self.0 | FROZEN)
    }

    pub(super) fn thawed(self) -> Self {
        Self(self.0 & !FROZEN)
    }
}

/// Never zero, so that no tag matches an empty slot.
#[inline]
pub(super) fn tag_of(hash: u64) -> u32 {
    ((hash >> 16) as u32 % TAGS).max(1)
}

/// What to XOR a bucket's number with to get the other bucket. It is odd, so the two differ.
#[inline]
pub(super) fn bucket_step(tag: u32) -> usize {
    (tag.wrapping_mul(0x9E37_79B1) >> 16) as usize | 1
}

/// Where a hash falls in the directory.
///
/// The map is bent so that keys lie twice as densely at one end as at the other. With an even
/// spread all tables would fill and split at the same time, and the index would swing between
/// half empty and full; this way they split one by one, and it stays two thirds full.
#[inline]
pub(super) fn position_of(hash: u64) -> u32 {
    let x = hash >> 32;
    ((2 * x + ((x * x) >> 32)) / 3) as u32
}
