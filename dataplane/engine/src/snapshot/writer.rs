//! Packs records into blocks. Each thread compresses its own, and they take turns at the file.

use std::io::Write;

use lz4_flex::block::{compress_into, get_maximum_output_size};
use parking_lot::{Mutex, MutexGuard};

use super::format::{BLOCK, BlockHead, CONTINUES, Header, LAST, MAX_BLOCK, RESUMES};
use super::record::Head;
use super::{Progress, Result};

pub(super) struct Writer<'a> {
    file: Mutex<Blocks<'a>>,
    header: Header,
    progress: &'a Progress,
}

struct Blocks<'a> {
    out: &'a mut (dyn Write + Send),
    next: u32,
}

/// One thread's records, on their way into blocks.
pub(super) struct Packer<'w, 'a> {
    writer: &'w Writer<'a>,
    /// What all its blocks have.
    flags: u32,
    raw: Vec<u8>,
    /// Where full blocks end in `raw`.
    cuts: Vec<usize>,
    /// Room for a block as it is stored.
    packed: Vec<u8>,
    /// Held while a record spans blocks, since those must follow one another.
    turn: Option<MutexGuard<'w, Blocks<'a>>>,
    /// Records that are not in the progress yet.
    items: u64,
}

impl<'a> Writer<'a> {
    pub(super) fn new(
        out: &'a mut (dyn Write + Send),
        header: Header,
        progress: &'a Progress,
    ) -> Result<Self> {
        out.write_all(&header.to_bytes())?;
        progress.count(|report| report.bytes += Header::LEN as u64);
        Ok(Self { file: Mutex::new(Blocks { out, next: 0 }), header, progress })
    }

    pub(super) fn packer(&self, flags: u32) -> Packer<'_, 'a> {
        let (raw, cuts, packed) = Default::default();
        Packer { writer: self, flags, raw, cuts, packed, turn: None, items: 0 }
    }

    pub(super) fn finish(&self) -> Result<()> {
        let mut packer = self.packer(LAST);
        packer.raw.extend(Header { items: self.progress.report().items, ..self.header }.to_bytes());
        packer.finish()?;
        Ok(self.file.lock().out.flush()?)
    }
}

impl Packer<'_, '_> {
    /// Copies a short string, and writes nothing, so it may be called under a pin.
    #[inline]
    pub(super) fn stage(&mut self, head: &Head<'_>, value: &[u8]) {
        self.begin(head);
        self.raw.extend_from_slice(value);
        if self.raw.len() - self.cuts.last().unwrap_or(&0) >= BLOCK {
            self.cuts.push(self.raw.len());
        }
    }

    /// The bytes that wait to be written.
    pub(super) fn staged(&self) -> usize {
        self.raw.len()
    }

    /// Writes the blocks that staging has filled.
    pub(super) fn write_staged(&mut self) -> Result<()> {
        let mut start = 0;
        for end in std::mem::take(&mut self.cuts) {
            self.write_block(start..end, false)?;
            start = end;
        }
        self.raw.drain(..start);
        Ok(())
    }

    /// Starts a record whose value comes in pieces. What was staged has been written.
    #[inline]
    pub(super) fn begin(&mut self, head: &Head<'_>) {
        head.write(&mut self.raw);
        self.items += 1;
    }

    #[inline]
    pub(super) fn extend(&mut self, mut piece: &[u8]) -> Result<()> {
        while let Some(first) = piece.get(..MAX_BLOCK - self.raw.len())
            && first.len() < piece.len()
        {
            self.raw.extend_from_slice(first);
            piece = &piece[first.len()..];
            self.write_rest(true)?;
        }
        self.raw.extend_from_slice(piece);
        Ok(())
    }

    pub(super) fn end(&mut self) -> Result<()> {
        if self.turn.is_some() || self.raw.len() >= BLOCK { self.write_rest(false) } else { Ok(()) }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        if self.raw.is_empty() { Ok(()) } else { self.write_rest(false) }
    }

    fn write_rest(&mut self, continues: bool) -> Result<()> {
        self.write_block(0..self.raw.len(), continues)?;
        self.raw.clear();
        Ok(())
    }

    fn write_block(&mut self, range: std::ops::Range<usize>, continues: bool) -> Result<()> {
        let (writer, raw) = (self.writer, &self.raw[range]);
        writer.progress.check()?;
        let room = BlockHead::LEN + get_maximum_output_size(raw.len());
        self.packed.resize(room.max(self.packed.len()), 0);
        let body = &mut self.packed[BlockHead::LEN..];
        // The last block is read from the end of the file, so its length is fixed.
        let shorter = compress_into(raw, body).ok().filter(|&len| len < raw.len());
        let stored = shorter.filter(|_| self.flags != LAST).unwrap_or_else(|| {
            body[..raw.len()].copy_from_slice(raw);
            raw.len()
        });
        let crc = crc32fast::hash(&body[..stored]);

        let flags = self.flags
            | (u32::from(self.turn.is_some()) * RESUMES)
            | (u32::from(continues) * CONTINUES);
        let mut file = self.turn.take().unwrap_or_else(|| writer.file.lock());
        let head = BlockHead { number: file.next, flags, stored, raw: raw.len(), crc };
        let block = &mut self.packed[..BlockHead::LEN + stored];
        block[..BlockHead::LEN].copy_from_slice(&head.to_bytes(writer.header.marker));
        file.out.write_all(block)?;
        file.next = file.next.wrapping_add(1);
        self.turn = continues.then_some(file);
        writer.progress.count(|report| {
            report.items += std::mem::take(&mut self.items);
            report.bytes += block.len() as u64;
        });
        Ok(())
    }
}
