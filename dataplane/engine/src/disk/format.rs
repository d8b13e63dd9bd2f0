//! The bytes of the tier's files, which docs/disk.md specifies. Nothing here trusts its input.

use crate::key::{Db, MAX_KEY};
use crate::value::Meta;

pub(super) const VERSION: u32 = 1;
/// Writes start and end at multiples of this.
pub(super) const BLOCK: u64 = 4096;
/// Records start at multiples of this.
pub(super) const GRAIN: u64 = 16;
/// Each so many bytes of a value have a checksum of their own, so that part of it can be read.
pub(super) const CHUNK: usize = 64 << 10;
pub(super) const HEAD: usize = 40;
pub(super) const LABEL: usize = 48;
/// What a footer has for a record, beside its key.
pub(super) const LINE: usize = 22;
pub(super) const LARGEST_FOOTER: u64 = 4 << 20;
pub(super) const LARGEST_VALUE: usize = 1 << 30;

/// Where a record starts: its segment's number, and 24 bits of offset in grains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place(pub(crate) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Item = 1,
    /// Its `expires` is the place of the item that is gone. Without one its key is a time, and
    /// every earlier item that expires by then is gone.
    Tombstone = 2,
    /// Every earlier item of its database is gone.
    Flush = 3,
}

/// The fixed start of a record. The key, the value's checksums and the value follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) kind: Kind,
    pub(super) db: Db,
    pub(super) is_summed: bool,
    pub(super) key_len: usize,
    pub(super) value_len: usize,
    pub(super) meta: Meta,
}

/// The start of a record, checked against its checksum.
pub(super) struct Front<'a> {
    pub(super) head: Head,
    pub(super) key: &'a [u8],
    pub(super) sums: &'a [u8],
}

/// What a footer says of one record. It has no flags and no CAS value.
pub(super) struct Line<'a> {
    pub(super) offset: u64,
    pub(super) head: Head,
    pub(super) key: &'a [u8],
}

/// Four numbers with a version and a checksum. Every file starts with one.
#[derive(Clone, Copy)]
pub(super) enum Label {
    /// The segment's number, and the log's identity.
    Segment,
    /// Ends a sealed segment: its number, and the footer's offset, length and checksum.
    Trailer,
    /// The segment and offset up to which the log is durable, the run, and the log's identity.
    Mark,
    /// A day since 1970, and the bytes written in it.
    Wear,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Flaw {
    #[error("it is cut short")]
    Short,
    #[error("its checksum is wrong")]
    Damaged,
    #[error("it has format version {0}, and this Larder reads up to {VERSION}")]
    Newer(u32),
}

impl Place {
    pub(super) fn new(segment: u64, offset: u64) -> Self {
        Self(segment << 24 | (offset / GRAIN))
    }

    pub(super) fn segment(self) -> u64 {
        self.0 >> 24
    }

    pub(super) fn offset(self) -> u64 {
        (self.0 & 0xFF_FFFF) * GRAIN
    }
}

impl Head {
    pub(super) fn tombstone(of: Place) -> Self {
        let meta = Meta { expires: Some(of.0), ..Meta::default() };
        Self { kind: Kind::Tombstone, meta, ..Self::flush(Db::default()) }
    }

    /// With its key.
    pub(super) fn tombstone_of_expired(now: u64) -> (Self, [u8; 8]) {
        let head = Self { kind: Kind::Tombstone, key_len: 8, ..Self::flush(Db::default()) };
        (head, now.to_le_bytes())
    }

    pub(super) fn flush(db: Db) -> Self {
        let meta = Meta::default();
        Self { kind: Kind::Flush, db, is_summed: false, key_len: 0, value_len: 0, meta }
    }

    /// The bytes before the value.
    pub(super) fn front_len(&self) -> usize {
        HEAD + self.key_len + if self.is_summed { 4 * self.value_len.div_ceil(CHUNK) } else { 0 }
    }

    pub(super) fn size(&self) -> u64 {
        ((self.front_len() + self.value_len) as u64).next_multiple_of(GRAIN)
    }

    /// Appends all that comes before the value. The checksum covers the place too, so that a record
    /// is not taken for the one that belongs there.
    pub(super) fn write_front(&self, place: Place, key: &[u8], value: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([0; 4]);
        self.write_common(out);
        out.extend([0; 2]);
        out.extend(self.meta.flags.to_le_bytes());
        out.extend([0; 4]);
        out.extend(self.meta.cas.to_le_bytes());
        out.extend(key);
        if self.is_summed {
            out.extend(value.chunks(CHUNK).flat_map(|chunk| crc32fast::hash(chunk).to_le_bytes()));
        }
        let sum = placed_sum(place, &out[start + 4..]);
        out[start..start + 4].copy_from_slice(&sum.to_le_bytes());
    }

    pub(super) fn write_line(&self, offset: u64, key: &[u8], out: &mut Vec<u8>) {
        out.extend((offset as u32).to_le_bytes());
        self.write_common(out);
        out.extend(key);
    }

    /// Not yet checked against the checksum.
    pub(super) fn read(mut bytes: &[u8]) -> Result<Self, Flaw> {
        take::<4>(&mut bytes)?;
        let mut head = Self::read_common(&mut bytes)?;
        take::<2>(&mut bytes)?;
        head.meta.flags = u32::from_le_bytes(take(&mut bytes)?);
        take::<4>(&mut bytes)?;
        head.meta.cas = u64::from_le_bytes(take(&mut bytes)?);
        Ok(head)
    }

    fn write_common(&self, out: &mut Vec<u8>) {
        out.extend([self.kind as u8, self.db.index() as u8 | u8::from(self.is_summed) << 7]);
        out.extend((self.key_len as u32).to_le_bytes());
        out.extend((self.value_len as u32).to_le_bytes());
        out.extend(self.meta.expires.map_or(0, |at| at.max(1)).to_le_bytes());
    }

    fn read_common(bytes: &mut &[u8]) -> Result<Self, Flaw> {
        let [kind, db] = take(bytes)?;
        let key_len = u32::from_le_bytes(take(bytes)?) as usize;
        let value_len = u32::from_le_bytes(take(bytes)?) as usize;
        let expires = Some(u64::from_le_bytes(take(bytes)?)).filter(|&at| at != 0);
        let kind =
            [Kind::Item, Kind::Tombstone, Kind::Flush].into_iter().find(|&it| it as u8 == kind);
        match (kind, Db::new(db & 0x7F)) {
            (Some(kind), Some(number)) if key_len <= MAX_KEY && value_len <= LARGEST_VALUE => {
                let meta = Meta { expires, ..Meta::default() };
                Ok(Self { kind, db: number, is_summed: db >> 7 == 1, key_len, value_len, meta })
            }
            _ => Err(Flaw::Damaged),
        }
    }
}

impl<'a> Front<'a> {
    pub(super) fn read(place: Place, bytes: &'a [u8]) -> Result<Self, Flaw> {
        let head = Head::read(bytes)?;
        let front = bytes.get(..head.front_len()).ok_or(Flaw::Short)?;
        if !agree(placed_sum(place, &front[4..]), &front[..4]) {
            return Err(Flaw::Damaged);
        }
        let (key, sums) = front[HEAD..].split_at(head.key_len);
        Ok(Self { head, key, sums })
    }
}

/// Checks whole chunks of a value, from the one numbered `first`. Without `sums`, all is well.
pub(super) fn check_chunks(sums: &[u8], first: usize, bytes: &[u8]) -> Result<(), Flaw> {
    let mut pairs = bytes.chunks(CHUNK).zip(sums.chunks(4).skip(first));
    let is_sound = pairs.all(|(chunk, sum)| agree(crc32fast::hash(chunk), sum));
    if is_sound { Ok(()) } else { Err(Flaw::Damaged) }
}

/// The lines of a footer, oldest first. The walk ends at a flaw.
pub(super) fn lines(mut footer: &[u8]) -> impl Iterator<Item = Result<Line<'_>, Flaw>> {
    std::iter::from_fn(move || {
        let mut rest = std::mem::take(&mut footer);
        (!rest.is_empty()).then(|| {
            let offset = u64::from(u32::from_le_bytes(take(&mut rest)?));
            let head = Head::read_common(&mut rest)?;
            if offset >= GRAIN << 24 || !offset.is_multiple_of(GRAIN) {
                return Err(Flaw::Damaged);
            }
            let (key, rest) = rest.split_at_checked(head.key_len).ok_or(Flaw::Short)?;
            footer = rest;
            Ok(Line { offset, head, key })
        })
    })
}

/// What a footer of `len` bytes takes with its trailer.
pub(super) fn footer_size(len: usize) -> u64 {
    ((len + LABEL) as u64).next_multiple_of(BLOCK)
}

/// Makes the lines of a footer that will start at `offset` into the end of the segment's file.
pub(super) fn close_footer(footer: &mut Vec<u8>, segment: u64, offset: u64) {
    let words = [segment, offset, footer.len() as u64, crc32fast::hash(footer).into()];
    footer.resize(footer_size(footer.len()) as usize - LABEL, 0);
    footer.extend(Label::Trailer.write(words));
}

impl Label {
    pub(super) fn write(self, words: [u64; 4]) -> [u8; LABEL] {
        let mut bytes = [0; LABEL];
        bytes[..8].copy_from_slice(self.magic());
        bytes[8..12].copy_from_slice(&VERSION.to_le_bytes());
        bytes[12..44].copy_from_slice(words.map(u64::to_le_bytes).as_flattened());
        let sum = crc32fast::hash(&bytes[..44]);
        bytes[44..].copy_from_slice(&sum.to_le_bytes());
        bytes
    }

    pub(super) fn read(self, bytes: &[u8]) -> Result<[u64; 4], Flaw> {
        let mut rest = bytes;
        let (magic, version) = (take::<8>(&mut rest)?, u32::from_le_bytes(take(&mut rest)?));
        let words = [take(&mut rest)?, take(&mut rest)?, take(&mut rest)?, take(&mut rest)?];
        let sum = take::<4>(&mut rest)?;
        match version {
            _ if &magic != self.magic() || !agree(crc32fast::hash(&bytes[..44]), &sum) => {
                Err(Flaw::Damaged)
            }
            VERSION => Ok(words.map(u64::from_le_bytes)),
            0 => Err(Flaw::Damaged),
            newer => Err(Flaw::Newer(newer)),
        }
    }

    fn magic(self) -> &'static [u8; 8] {
        match self {
            Self::Segment => b"LRDRSEGM",
            Self::Trailer => b"LRDRFOOT",
            Self::Mark => b"LRDRMARK",
            Self::Wear => b"LRDRWEAR",
        }
    }
}

impl From<Flaw> for std::io::Error {
    fn from(flaw: Flaw) -> Self {
        Self::new(std::io::ErrorKind::InvalidData, flaw)
    }
}

/// A fuzzer cannot make checksums right, so for it any even one is.
pub(super) fn agree(sum: u32, stored: &[u8]) -> bool {
    sum.to_le_bytes() == stored || (cfg!(fuzzing) && stored[0].is_multiple_of(2))
}

fn placed_sum(place: Place, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&place.0.to_le_bytes());
    hasher.update(bytes);
    hasher.finalize()
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Flaw> {
    let (first, rest) = bytes.split_first_chunk().ok_or(Flaw::Short)?;
    *bytes = rest;
    Ok(*first)
}
