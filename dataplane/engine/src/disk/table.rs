//! A memtable: records of one segment that wait to be written, and can be read meanwhile.

use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::format::{BLOCK, Front, Head, LABEL, Place};
use super::segment::Segment;
use crate::entry::Loan;
use crate::memory::heap::Bytes;
use crate::value::{Parked, Value};

pub(super) const NO_VALUE: Value<'static> = Value::Bytes(&[]);
/// Short records are gathered in buffers of about this size, so that none is long to grow.
const RUN: usize = 64 << 10;

pub(super) struct Table {
    pub(super) segment: Arc<Segment>,
    /// Offsets in the file. It starts at a block.
    pub(super) start: u64,
    pub(super) end: u64,
    /// By their offsets.
    pieces: Vec<(u64, Piece)>,
    /// Of the segment, if this is its last table.
    pub(super) footer: Option<Vec<u8>>,
}

enum Piece {
    /// As they will be in the file.
    Records(Vec<u8>),
    /// The thread that writes it also copies it and sums it.
    Long(Head, Box<[u8]>, Parked),
}

/// Writes bytes of any alignment in whole blocks.
struct Bounce<'a> {
    segment: &'a Segment,
    offset: u64,
    buffer: &'a mut Bytes,
    wrote: &'a dyn Fn(),
}

impl Table {
    pub(super) fn new(segment: Arc<Segment>, start: u64) -> Self {
        Self { segment, start, end: start, pieces: Vec::new(), footer: None }
    }

    pub(super) fn first(segment: Arc<Segment>, label: [u8; LABEL]) -> Self {
        let pieces = vec![(0, Piece::Records(label.to_vec()))];
        Self { end: LABEL as u64, pieces, ..Self::new(segment, 0) }
    }

    pub(super) fn len(&self) -> u64 {
        self.end - self.start
    }

    /// Where the next table, or the footer, starts.
    pub(super) fn padded_end(&self) -> u64 {
        self.end.next_multiple_of(BLOCK)
    }

    pub(super) fn push(&mut self, head: Head, key: &[u8], value: Value<'_>) -> Place {
        let (offset, size) = (self.end, head.size() as usize);
        let place = Place::new(self.segment.number, offset);
        self.end += head.size();
        let value = match value {
            Value::Bytes(bytes) => bytes,
            Value::Blob(blob) => {
                self.pieces.push((offset, Piece::Long(head, key.into(), Parked::new(blob))));
                return place;
            }
            Value::Far(_) | Value::Object(_) => unreachable!("it is a string in memory"),
        };
        let write = |records: &mut Vec<u8>| {
            let end = records.len() + size;
            head.write_front(place, key, value, records);
            records.extend_from_slice(value);
            records.resize(end, 0);
        };
        match self.pieces.last_mut() {
            Some((_, Piece::Records(records))) if records.len() + size <= RUN => write(records),
            last => {
                let is_busy = matches!(last, Some((_, Piece::Records(_))));
                let mut records = Vec::with_capacity(if is_busy { RUN.max(size) } else { size });
                write(&mut records);
                self.pieces.push((offset, Piece::Records(records)));
            }
        }
        place
    }

    pub(super) fn has(&self, place: Place) -> bool {
        place.segment() == self.segment.number && (self.start..self.end).contains(&place.offset())
    }

    /// The item at a place that it has.
    pub(super) fn lend(&self, place: Place) -> Option<Loan> {
        let after = self.pieces.partition_point(|(offset, _)| *offset <= place.offset());
        match &self.pieces[after.checked_sub(1)?] {
            (_, Piece::Long(head, key, parked)) => {
                Loan::new(place, head.db, key, Value::Blob(parked.blob()), head.meta)
            }
            (offset, Piece::Records(records)) => {
                let record = &records[(place.offset() - offset) as usize..];
                let Front { head, key, .. } = Front::read(place, record).ok()?;
                let value = &record[head.front_len()..][..head.value_len];
                Loan::new(place, head.db, key, Value::Bytes(value), head.meta)
            }
        }
    }

    /// `buffer` is aligned, and holds whole blocks. `wrote` is called after each write.
    pub(super) fn write(&self, buffer: &mut Bytes, wrote: &dyn Fn()) -> io::Result<()> {
        buffer.clear();
        let mut out = Bounce { segment: &self.segment, offset: self.start, buffer, wrote };
        let (mut front, zeros) = (Vec::new(), [0; BLOCK as usize]);
        for (offset, piece) in &self.pieces {
            match piece {
                Piece::Records(records) => out.put(records)?,
                Piece::Long(head, key, parked) => {
                    let value = parked.blob();
                    front.clear();
                    head.write_front(
                        Place::new(self.segment.number, *offset),
                        key,
                        value,
                        &mut front,
                    );
                    out.put(&front)?;
                    out.put(value)?;
                    out.put(&zeros[..head.size() as usize - front.len() - value.len()])?;
                }
            }
        }
        out.put(&zeros[..(self.padded_end() - self.end) as usize])?;
        out.flush()
    }
}

impl Bounce<'_> {
    fn put(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            if self.buffer.remaining() == 0 {
                self.flush()?;
            }
            let (now, rest) = bytes.split_at(bytes.len().min(self.buffer.remaining()));
            self.buffer.extend(now);
            bytes = rest;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.segment.file()?.write_all_at(self.buffer.as_slice(), self.offset)?;
        self.offset += self.buffer.as_slice().len() as u64;
        self.buffer.clear();
        (self.wrote)();
        Ok(())
    }
}
