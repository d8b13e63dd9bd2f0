//! The frame of a file: a header, blocks, and a last block that repeats the header.
//!
//! ```text
//! header  | LARDSNAP | version: 4 | marker: 8 | run: 8 | created: 8 | cas: 8 | items: 8 | CRC: 4 |
//! block   | marker: 8 | number: 4 | flags: 4 | stored: 4 | raw: 4 | body's CRC: 4 | CRC: 4 | body |
//! ```

use super::{Result, SnapshotError};

pub(super) const VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"LARDSNAP";

/// A block ends with the record that takes it to this many bytes before compression.
pub(super) const BLOCK: usize = 64 << 10;
/// A record that would take it past this many goes on in the next.
pub(super) const MAX_BLOCK: usize = 512 << 10;

/// The block starts within a record.
pub(super) const RESUMES: u32 = 1;
/// The block ends within a record.
pub(super) const CONTINUES: u32 = 2;
/// The block is the last, and its body is the header.
pub(super) const LAST: u32 = 8;

/// Random, so that no value can pass for a block while the next one is looked for.
pub(super) type Marker = [u8; 8];

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) marker: Marker,
    pub(super) run: u64,
    pub(super) created: u64,
    /// The last CAS value that the tenant had given out.
    pub(super) cas: u64,
    /// Zero, except in the last block.
    pub(super) items: u64,
}

#[derive(Clone, Copy)]
pub(super) struct BlockHead {
    pub(super) number: u32,
    pub(super) flags: u32,
    /// Equal to `raw` if the body is not compressed, and else less.
    pub(super) stored: usize,
    pub(super) raw: usize,
    pub(super) crc: u32,
}

impl Header {
    pub(super) const LEN: usize = 56;

    pub(super) fn to_bytes(self) -> [u8; Self::LEN] {
        let [run, created, cas, items] =
            [self.run, self.created, self.cas, self.items].map(u64::to_le_bytes);
        seal(&[MAGIC, &VERSION.to_le_bytes(), &self.marker, &run, &created, &cas, &items])
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let version = bytes.strip_prefix(MAGIC).and_then(|mut rest| take(&mut rest));
        let fields = || {
            let mut rest = &unseal(bytes, Self::LEN)?[MAGIC.len() + size_of::<u32>()..];
            let marker = take(&mut rest)?;
            let mut next = || take(&mut rest).map(u64::from_le_bytes);
            Some(Self { marker, run: next()?, created: next()?, cas: next()?, items: next()? })
        };
        match version.map(u32::from_le_bytes) {
            Some(VERSION) => fields().ok_or(SnapshotError::NotASnapshot),
            Some(newer @ 1..) => Err(SnapshotError::Newer(newer)),
            _ => Err(SnapshotError::NotASnapshot),
        }
    }
}

impl BlockHead {
    pub(super) const LEN: usize = 32;

    pub(super) fn to_bytes(self, marker: Marker) -> [u8; Self::LEN] {
        let [number, flags, stored, raw, crc] =
            [self.number, self.flags, self.stored as u32, self.raw as u32, self.crc]
                .map(u32::to_le_bytes);
        seal(&[&marker, &number, &flags, &stored, &raw, &crc])
    }

    pub(super) fn parse(bytes: &[u8], marker: Marker) -> Option<Self> {
        let mut rest = unseal(bytes, Self::LEN)?.strip_prefix(&marker)?;
        let mut next = || take(&mut rest).map(u32::from_le_bytes);
        let (number, flags) = (next()?, next()?);
        let (stored, raw, crc) = (next()? as usize, next()? as usize, next()?);
        (stored <= raw && raw <= MAX_BLOCK).then_some(Self { number, flags, stored, raw, crc })
    }

    pub(super) fn has(self, flag: u32) -> bool {
        self.flags & flag != 0
    }
}

/// Takes `N` bytes off the front.
#[inline]
pub(super) fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}

/// Whether `bytes` have this CRC. A fuzzer could not get past it, though a person can.
pub(super) fn has_crc(bytes: &[u8], crc: u32) -> bool {
    crc32fast::hash(bytes) == crc || (cfg!(fuzzing) && crc.is_multiple_of(2))
}

/// The fields, followed by their CRC.
fn seal<const N: usize>(fields: &[&[u8]]) -> [u8; N] {
    let mut bytes = fields.concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes.try_into().expect("the fields add up to the length")
}

fn unseal(bytes: &[u8], len: usize) -> Option<&[u8]> {
    let (fields, crc) = bytes.get(..len)?.split_last_chunk()?;
    has_crc(fields, u32::from_le_bytes(*crc)).then_some(fields)
}
