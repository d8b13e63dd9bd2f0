//! Finds the sound blocks of a file, which may hold anything.

use std::io::{self, Read, Seek, SeekFrom};

use super::format::{BlockHead, Header, LAST, MAX_BLOCK, Marker, RESUMES, has_crc};
use super::{Progress, Result};

/// The least that is read at a time.
const READ: usize = 128 << 10;

/// What the two ends of a file say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The number of the server's start that wrote it. Zero for an embedded cache.
    pub run: u64,
    /// When its scan began, in Unix milliseconds.
    pub created: u64,
    /// `None` if its end is missing or damaged.
    pub items: Option<u64>,
    pub bytes: u64,
}

/// A snapshot that has been opened.
pub struct Reader<'f> {
    file: Box<dyn Read + Send + 'f>,
    pub(super) header: Header,
    summary: Summary,
    /// `window[start..end]` has been read and not used.
    window: Vec<u8>,
    start: usize,
    end: usize,
    expected: u32,
    /// Bytes have been passed over since the last sound block.
    is_astray: bool,
    is_over: bool,
}

impl<'f> Reader<'f> {
    /// Reads the header, or its copy if that is damaged.
    pub fn open(mut file: impl Read + Seek + Send + 'f) -> Result<Self> {
        let bytes = file.seek(SeekFrom::End(0))?;
        let mut read_at = |offset: u64, len: usize| {
            file.seek(SeekFrom::Start(offset))?;
            let mut read = Vec::with_capacity(len);
            file.by_ref().take(len as u64).read_to_end(&mut read).map(|_| read)
        };
        let last = BlockHead::LEN + Header::LEN;
        let copy = copy_of_header(&read_at(bytes.saturating_sub(last as u64), last)?);
        let first = Header::parse(&read_at(0, Header::LEN)?);
        let is_astray = first.is_err();
        let header = first.or_else(|error| copy.ok_or(error))?;
        let items = copy.filter(|copy| copy.marker == header.marker).map(|copy| copy.items);
        Ok(Self {
            file: Box::new(file),
            header,
            summary: Summary { run: header.run, created: header.created, items, bytes },
            window: Vec::new(),
            start: 0,
            end: 0,
            expected: 0,
            is_astray,
            is_over: false,
        })
    }

    pub fn summary(&self) -> Summary {
        self.summary
    }

    /// The next block that starts with a record, and its body. `None` at the end.
    pub(super) fn next_start(&mut self, progress: &Progress) -> Result<Option<(BlockHead, &[u8])>> {
        while let Some((head, _)) = self.find(progress)? {
            if head.has(LAST) {
                self.consume(head);
                self.is_over = true;
                let has_more = self.fill(1, progress)?;
                progress.count(|report| report.damaged += u64::from(has_more));
            } else if head.has(RESUMES) {
                self.consume(head);
            } else {
                return Ok(Some((head, self.consume(head))));
            }
        }
        Ok(None)
    }

    /// The block that goes on with the last one's record. `None` if that is lost, which has then
    /// been counted as damage.
    pub(super) fn next_part(&mut self, progress: &Progress) -> Result<Option<(BlockHead, &[u8])>> {
        match self.find(progress)? {
            Some((head, true)) if head.has(RESUMES) && !head.has(LAST) => {
                return Ok(Some((head, self.consume(head))));
            }
            Some((_, true)) => progress.count(|report| report.damaged += 1),
            _ => {}
        }
        Ok(None)
    }

    /// Moves to the next sound block, and tells whether it follows the last with nothing lost.
    fn find(&mut self, progress: &Progress) -> Result<Option<(BlockHead, bool)>> {
        let marker = self.header.marker;
        while !self.is_over && self.fill(BlockHead::LEN, progress)? {
            progress.check()?;
            let Some(head) = BlockHead::parse(self.unused(), marker) else {
                self.skip_to(marker);
                continue;
            };
            let len = BlockHead::LEN + head.stored;
            if !self.fill(len, progress)? {
                break;
            }
            if !has_crc(&self.unused()[BlockHead::LEN..len], head.crc) {
                // No byte is summed twice, whatever the heads claim.
                (self.start, self.is_astray) = (self.start + len, true);
                continue;
            }
            let follows = !std::mem::take(&mut self.is_astray) && head.number == self.expected;
            progress.count(|report| report.damaged += u64::from(!follows));
            self.expected = head.number;
            return Ok(Some((head, follows)));
        }
        let is_cut_short = !std::mem::replace(&mut self.is_over, true);
        progress.count(|report| report.damaged += u64::from(is_cut_short));
        Ok(None)
    }

    /// Passes over at least a byte, and stops where a marker starts or might.
    fn skip_to(&mut self, marker: Marker) {
        let rest = &self.unused()[1..];
        let found = rest.windows(marker.len()).position(|bytes| bytes == marker);
        self.start += 1 + found.unwrap_or(rest.len() + 1 - marker.len());
        self.is_astray = true;
    }

    fn consume(&mut self, head: BlockHead) -> &[u8] {
        self.expected = head.number.wrapping_add(1);
        self.start += BlockHead::LEN + head.stored;
        &self.window[self.start - head.stored..self.start]
    }

    fn unused(&self) -> &[u8] {
        &self.window[self.start..self.end]
    }

    /// Reads until `len` bytes are unused. False if the file ends first.
    fn fill(&mut self, len: usize, progress: &Progress) -> io::Result<bool> {
        debug_assert!(len <= BlockHead::LEN + MAX_BLOCK);
        while self.unused().len() < len {
            self.window.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            self.window.resize(self.window.len().max(len + READ), 0);
            match self.file.read(&mut self.window[self.end..]) {
                Ok(0) => return Ok(false),
                Ok(count) => {
                    self.end += count;
                    progress.count(|report| report.bytes += count as u64);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }
}

/// The header in what should be the last block.
fn copy_of_header(block: &[u8]) -> Option<Header> {
    let header = Header::parse(block.get(BlockHead::LEN..)?).ok()?;
    BlockHead::parse(block, header.marker).filter(|head| head.has(LAST)).map(|_| header)
}
