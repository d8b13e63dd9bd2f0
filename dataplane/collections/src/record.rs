//! One element of a collection.

use std::ops::Deref;
use std::sync::Arc;

/// The longest string that is packed into a page.
pub(crate) const MAX_PACKED_LEN: usize = 512;

const SIGN: u64 = 1 << 63;

#[derive(Clone, Copy, Debug, Default)]
pub struct Record<'a> {
    /// What an ordered sequence sorts by before the name: a score, or the name's hash.
    pub(crate) order: u64,
    /// A hash's field, a list's element, or a member.
    pub name: Text<'a>,
    /// Empty, except in a hash.
    pub value: Text<'a>,
}

/// A long string. It never changes, so it is stored and moved without being copied.
pub type Shared = Arc<Vec<u8>>;

#[derive(Clone, Copy, Debug)]
pub enum Text<'a> {
    Plain(&'a [u8]),
    Shared(&'a Shared),
}

impl<'a> Record<'a> {
    #[inline]
    pub fn new(name: impl Into<Text<'a>>, value: impl Into<Text<'a>>) -> Self {
        Self { order: 0, name: name.into(), value: value.into() }
    }

    #[inline]
    pub fn named(name: impl Into<Text<'a>>) -> Self {
        Self::new(name, Text::default())
    }

    /// A member of a sorted set. The score is not NaN.
    #[inline]
    pub fn scored(name: impl Into<Text<'a>>, score: f64) -> Self {
        Self { order: order_of(score), ..Self::named(name) }
    }

    /// Has a meaning only for a member of a sorted set.
    #[inline]
    pub fn score(&self) -> f64 {
        f64::from_bits(if self.order & SIGN == 0 { !self.order } else { self.order ^ SIGN })
    }
}

/// Maps scores to integers that compare in the same way. The two zeros become one.
#[inline]
pub(crate) fn order_of(score: f64) -> u64 {
    let bits = (score + 0.0).to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

impl<'a> Text<'a> {
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        match self {
            Self::Plain(bytes) => bytes,
            Self::Shared(shared) => shared,
        }
    }

    pub fn to_shared(self) -> Shared {
        match self {
            Self::Plain(bytes) => Arc::new(bytes.to_vec()),
            Self::Shared(shared) => Arc::clone(shared),
        }
    }

    /// The bytes, if they are few enough to go into a page.
    #[inline]
    pub(crate) fn packed(self) -> Option<&'a [u8]> {
        Some(self.bytes()).filter(|bytes| bytes.len() <= MAX_PACKED_LEN)
    }
}

impl Default for Text<'_> {
    #[inline]
    fn default() -> Self {
        Self::Plain(&[])
    }
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.bytes()
    }
}

impl<'a> From<&'a [u8]> for Text<'a> {
    #[inline]
    fn from(bytes: &'a [u8]) -> Self {
        Self::Plain(bytes)
    }
}
