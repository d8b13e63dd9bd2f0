//! One thread's share of a file: whole blocks, and all the blocks of a record that spans several.

use parking_lot::{Mutex, MutexGuard};

use super::format::{BlockHead, CONTINUES};
use super::reader::Reader;
use super::{Progress, Result, SnapshotError};

/// What the threads of one load share.
pub(super) struct Source<'f> {
    reader: Mutex<Reader<'f>>,
}

pub(super) struct Input<'s, 'f> {
    source: &'s Source<'f>,
    progress: &'s Progress,
    /// Held while the block at hand ends within a record.
    turn: Option<MutexGuard<'s, Reader<'f>>>,
    stored: Vec<u8>,
    /// `raw[at..len]` is the rest of the block at hand.
    raw: Vec<u8>,
    at: usize,
    len: usize,
    /// What is left of the value at hand.
    left: u64,
}

/// Why a record was not read to its end.
pub(super) enum Fault {
    /// Its next block is lost, which has been counted.
    Lost,
    /// It passed its CRC and makes no sense.
    Malformed,
    Fatal(SnapshotError),
}

impl<'f> Source<'f> {
    pub(super) fn new(reader: Reader<'f>) -> Self {
        Self { reader: Mutex::new(reader) }
    }

    pub(super) fn input<'s>(&'s self, progress: &'s Progress) -> Input<'s, 'f> {
        let (turn, stored, raw) = Default::default();
        Input { source: self, progress, turn, stored, raw, at: 0, len: 0, left: 0 }
    }
}

impl Input<'_, '_> {
    /// Gives up the block at hand for the next that starts with a record. False at the end.
    pub(super) fn next_block(&mut self) -> Result<bool, Fault> {
        self.turn = None;
        let mut reader = self.source.reader.lock();
        let Some((head, body)) = reader.next_start(self.progress)? else { return Ok(false) };
        body.clone_into(&mut self.stored);
        self.turn = head.has(CONTINUES).then_some(reader);
        self.unpack(head).map(|()| true)
    }

    /// The rest of the block at hand.
    #[inline]
    pub(super) fn rest(&self) -> &[u8] {
        &self.raw[self.at..self.len]
    }

    /// Passes over `count` bytes of [`Self::rest`], after which a value of `len` bytes starts.
    pub(super) fn start_value(&mut self, count: usize, len: u64) {
        (self.at, self.left) = (self.at + count, len);
    }

    #[inline]
    pub(super) fn left(&self) -> u64 {
        self.left
    }

    /// Shows `visit` the next `len` bytes of the value, in pieces.
    #[inline]
    pub(super) fn pieces(
        &mut self,
        mut len: u64,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<(), Fault> {
        self.left = self.left.checked_sub(len).ok_or(Fault::Malformed)?;
        loop {
            let count = len.min(self.rest().len() as u64) as usize;
            visit(&self.rest()[..count]);
            (self.at, len) = (self.at + count, len - count as u64);
            if len == 0 {
                return Ok(());
            }
            self.next_part()?;
        }
    }

    #[inline]
    pub(super) fn byte(&mut self) -> Result<u8, Fault> {
        let mut byte = 0;
        self.pieces(1, |piece| byte = piece.first().copied().unwrap_or(0))?;
        Ok(byte)
    }

    #[cold]
    fn next_part(&mut self) -> Result<(), Fault> {
        let mut reader = self.turn.take().ok_or(Fault::Malformed)?;
        let (head, body) = reader.next_part(self.progress)?.ok_or(Fault::Lost)?;
        body.clone_into(&mut self.stored);
        self.turn = head.has(CONTINUES).then_some(reader);
        self.unpack(head)
    }

    fn unpack(&mut self, head: BlockHead) -> Result<(), Fault> {
        (self.at, self.len) = (0, 0);
        if head.stored == head.raw {
            std::mem::swap(&mut self.raw, &mut self.stored);
        } else {
            self.raw.resize(self.raw.len().max(head.raw), 0);
            let unpacked = lz4_flex::decompress_into(&self.stored, &mut self.raw[..head.raw]);
            unpacked.ok().filter(|&len| len == head.raw).ok_or(Fault::Malformed)?;
        }
        self.len = head.raw;
        Ok(())
    }
}

impl From<SnapshotError> for Fault {
    fn from(error: SnapshotError) -> Self {
        Self::Fatal(error)
    }
}
