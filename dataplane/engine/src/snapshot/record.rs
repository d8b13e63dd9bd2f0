//! One item, as it lies in a block: a head, and then the bytes of its value.
//!
//! ```text
//! | kind: 4 bits, db: 4 bits | parts: 1 | expires: 8 | flags: 4 | cas: 8 | key's length | value's length | key |
//! ```
//!
//! `parts` tells which of the next three are there. Lengths are LEB128.

use super::format::take;
use crate::key::{Db, MAX_KEY};
use crate::value::Meta;

const EXPIRES: u8 = 1;
const FLAGS: u8 = 2;
const CAS: u8 = 4;

/// The latest expiry that a client can set, or be told.
const LATEST: u64 = i64::MAX as u64;

/// The type of a value. The numbers are those of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    String = 0,
    Hash = 1,
    List = 2,
    Set = 3,
    SortedSet = 4,
}

/// A part of a collection.
#[derive(Clone, Copy, Debug)]
pub struct Element<'a> {
    /// A hash's field, a list's element, or a member.
    pub name: &'a [u8],
    /// Has a meaning only in a hash.
    pub value: &'a [u8],
    /// Has a meaning only in a sorted set, where it is not NaN.
    pub score: f64,
}

/// It never spans blocks.
#[derive(Clone, Copy)]
pub(super) struct Head<'a> {
    pub(super) kind: Kind,
    pub(super) db: Db,
    pub(super) key: &'a [u8],
    pub(super) meta: Meta,
    /// Of the string, or of all the elements as they are written.
    pub(super) len: u64,
}

impl<'a> Head<'a> {
    #[inline]
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let Meta { expires, flags, cas } = self.meta;
        let parts = (u8::from(expires.is_some()) * EXPIRES)
            | (u8::from(flags != 0) * FLAGS)
            | (u8::from(cas != 0) * CAS);
        out.extend_from_slice(&[(self.kind as u8) << 4 | self.db.index() as u8, parts]);
        if let Some(expires) = expires {
            out.extend_from_slice(&expires.to_le_bytes());
        }
        if flags != 0 {
            out.extend_from_slice(&flags.to_le_bytes());
        }
        if cas != 0 {
            out.extend_from_slice(&cas.to_le_bytes());
        }
        write_length(self.key.len() as u64, out);
        write_length(self.len, out);
        out.extend_from_slice(self.key);
    }

    /// Takes one off the front. `None` if it is malformed.
    #[inline]
    pub(super) fn parse(bytes: &mut &'a [u8]) -> Option<Self> {
        use Kind::*;
        let [first, parts] = take(bytes).filter(|[_, parts]| *parts <= EXPIRES | FLAGS | CAS)?;
        let kind = *[String, Hash, List, Set, SortedSet].get(usize::from(first >> 4))?;
        let mut meta = Meta::default();
        if parts & EXPIRES != 0 {
            meta.expires = Some(u64::from_le_bytes(take(bytes)?).min(LATEST));
        }
        if parts & FLAGS != 0 {
            meta.flags = u32::from_le_bytes(take(bytes)?);
        }
        if parts & CAS != 0 {
            meta.cas = u64::from_le_bytes(take(bytes)?);
        }
        let mut length = || read_length(|| bytes.split_off_first().copied().ok_or(())).ok()?;
        let (key_len, len) = (length().filter(|&len| len <= MAX_KEY as u64)?, length()?);
        let key = bytes.split_off(..key_len as usize)?;
        let is_empty_collection = kind != String && len == 0;
        let db = Db::from_low_bits(first.into());
        (!is_empty_collection).then_some(Self { kind, db, key, meta, len })
    }
}

impl Element<'_> {
    /// Writes what comes before the name and the value, and gives those.
    #[inline]
    pub(super) fn write_head(&self, kind: Kind, out: &mut Vec<u8>) -> [&[u8]; 2] {
        write_length(self.name.len() as u64, out);
        match kind {
            Kind::Hash => write_length(self.value.len() as u64, out),
            Kind::SortedSet => out.extend_from_slice(&self.score.to_le_bytes()),
            _ => {}
        }
        [self.name, if kind == Kind::Hash { self.value } else { &[] }]
    }
}

#[inline]
fn write_length(mut length: u64, out: &mut Vec<u8>) {
    while length >= 0x80 {
        out.push(length as u8 | 0x80);
        length >>= 7;
    }
    out.push(length as u8);
}

/// `None` if it takes more than eight bytes, so a sum of a few lengths cannot overflow.
#[inline]
pub(super) fn read_length<E>(mut next: impl FnMut() -> Result<u8, E>) -> Result<Option<u64>, E> {
    let mut length = 0;
    for place in 0..8 {
        let byte = next()?;
        length |= u64::from(byte & 0x7f) << (7 * place);
        if byte < 0x80 {
            return Ok(Some(length));
        }
    }
    Ok(None)
}
