//! One file of a tenant's log.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use memmap2::{MmapOptions, MmapRaw};
use parking_lot::Mutex;

use super::format::{
    self, BLOCK, Flaw, Front, GRAIN, HEAD, Head, LABEL, LARGEST_FOOTER, Label, Place,
};
use super::raw;
use crate::memory::heap::Bytes;

/// What a scan reads at once.
const WINDOW: u64 = 256 << 10;

pub(crate) struct Segment {
    pub(super) number: u64,
    /// What is set aside for it while it is open.
    pub(super) capacity: u64,
    /// Made by the first write.
    file: OnceLock<File>,
    /// Held to make it.
    pub(super) creation: Mutex<()>,
    map: OnceLock<Option<MmapRaw>>,
    /// What it counts for in the tier's size.
    pub(super) bytes: AtomicU64,
    /// At least the number of its items that the index has.
    pub(super) live: AtomicU64,
    /// When it is worth looking for expired items in it.
    pub(super) due: AtomicU64,
}

impl Segment {
    pub(super) fn new(number: u64, capacity: u64) -> Self {
        let (file, creation, map, bytes, live) = Default::default();
        Self { number, capacity, file, creation, map, bytes, live, due: AtomicU64::new(u64::MAX) }
    }

    pub(super) fn path(folder: &Path, number: u64) -> PathBuf {
        folder.join(format!("{number:010x}.seg"))
    }

    /// `None` for a file that is no segment.
    pub(super) fn number_of(name: &str) -> Option<u64> {
        let digits = name.strip_suffix(".seg")?;
        u64::from_str_radix(digits, 16).ok().filter(|number| format!("{number:010x}") == digits)
    }

    pub(super) fn file(&self) -> io::Result<&File> {
        self.file.get().ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    /// Opens the file, or with `is_new` makes it.
    pub(super) fn open(&self, folder: &Path, is_direct: bool, is_new: bool) -> io::Result<()> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(is_new).truncate(is_new).mode(0o600);
        options.custom_flags(if is_direct { raw::DIRECT } else { 0 });
        let file = options.open(Self::path(folder, self.number))?;
        if is_new {
            raw::preallocate(&file, self.capacity)?;
        }
        self.file.get_or_init(|| file);
        Ok(())
    }

    /// Reads `len` bytes, or up to the end of the file, and waits for them.
    pub(super) fn read(&self, offset: u64, len: u64, sector: u64) -> io::Result<Bytes> {
        let mut read = raw::Read::new(offset, len, sector)?;
        while read.wait_for_piece(self.file()?)? {}
        Ok(read.finish())
    }

    /// The bytes, if the page cache has them all.
    pub(super) fn read_warm(&self, offset: u64, len: u64) -> Option<Bytes> {
        let map = || MmapOptions::new().map_raw_read_only(self.file.get()?).ok();
        raw::copy_resident(self.map.get_or_init(map).as_ref()?, offset, len)
    }

    /// The lines of a sealed segment.
    pub(super) fn read_footer(&self) -> io::Result<Bytes> {
        let len = self.file()?.metadata()?.len();
        let trailer = len.checked_sub(LABEL as u64).ok_or(Flaw::Short)?;
        let trailer = self.read(trailer, LABEL as u64, BLOCK)?;
        let [number, offset, size, sum] = Label::Trailer.read(trailer.as_slice())?;
        if number != self.number || offset > len || size > 2 * LARGEST_FOOTER {
            return Err(Flaw::Damaged.into());
        }
        let footer = self.read(offset, size, BLOCK)?;
        match format::agree(crc32fast::hash(footer.as_slice()), &sum.to_le_bytes()[..4]) {
            true => Ok(footer),
            false => Err(Flaw::Damaged.into()),
        }
    }

    /// The lines that a footer would have for the records before `end`, from the records themselves.
    pub(super) fn scan(&self, end: u64) -> io::Result<Vec<u8>> {
        let (mut lines, mut offset) = (Vec::new(), LABEL as u64);
        let (mut start, mut window) = (0, Bytes::EMPTY);
        while offset < end {
            let mut read = |len: usize| {
                if offset + len as u64 > start + window.as_slice().len() as u64 {
                    (start, window) = (offset, self.read(offset, WINDOW.max(len as u64), BLOCK)?);
                }
                let bytes = &window.as_slice()[(offset - start) as usize..];
                io::Result::Ok(bytes.get(..len).ok_or(Flaw::Short)?.to_vec())
            };
            // A memtable ends with zeros, up to the next block.
            if !offset.is_multiple_of(BLOCK) && read(GRAIN as usize)? == [0; GRAIN as usize] {
                offset = offset.next_multiple_of(BLOCK);
                continue;
            }
            let front_len = Head::read(&read(HEAD)?)?.front_len();
            let front = read(front_len)?;
            let Front { head, key, .. } = Front::read(Place::new(self.number, offset), &front)?;
            head.write_line(offset, key, &mut lines);
            offset += head.size();
            if offset > end || lines.len() as u64 > 2 * LARGEST_FOOTER {
                return Err(Flaw::Damaged.into());
            }
        }
        Ok(lines)
    }

    /// Ends the file with a footer at `offset`, and gives its new length.
    pub(super) fn write_footer(&self, offset: u64, lines: &[u8]) -> io::Result<u64> {
        let mut footer = lines.to_vec();
        format::close_footer(&mut footer, self.number, offset);
        let mut aligned = Bytes::aligned(footer.len()).ok_or(io::ErrorKind::OutOfMemory)?;
        aligned.extend(&footer);
        self.file()?.write_all_at(aligned.as_slice(), offset)?;
        let len = offset + footer.len() as u64;
        self.file()?.set_len(len)?;
        Ok(len)
    }

    pub(super) fn count_item(&self, expires: Option<u64>) {
        self.live.fetch_add(1, Relaxed);
        expires.map(|at| self.due.fetch_min(at, Relaxed));
    }
}
