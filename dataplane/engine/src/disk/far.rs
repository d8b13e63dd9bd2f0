//! A long value that stays on disk, and is read a piece at a time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::task::Waker;
use std::{fmt, io};

use super::format::{self, CHUNK, Flaw, Head};
use super::reader::Job;
use super::segment::Segment;
use super::ticket::Ticket;
use super::{Cause, Shelf, Spot};
use crate::memory::Charge;
use crate::memory::heap::Bytes;
use crate::value::{Blob, BlobBuilder};

/// While its tenant has memory for that, a stream reads so many pieces of this size at once.
/// Otherwise it reads one chunk when the last is used up.
const PIECES: usize = 3;
const PIECE: usize = 3 * CHUNK;

/// It keeps its file open, so it stays readable whatever becomes of its key.
#[derive(Clone)]
pub struct Far(Arc<Whereabouts>);

struct Whereabouts {
    shelf: Arc<Shelf>,
    segment: Arc<Segment>,
    spot: Spot,
    key: Box<[u8]>,
    /// Of the value, in the file.
    offset: u64,
    len: usize,
    sums: Box<[u8]>,
}

/// Part of a far value on its way out. Nothing is read before it is first polled.
pub struct Stream {
    far: Far,
    /// What has not been given out.
    range: Range<usize>,
    /// Each with what it covers of the value.
    pieces: VecDeque<(Range<usize>, Piece)>,
    waker: Option<Waker>,
}

type Piece = Arc<Ticket<Option<Blob>>>;

/// Why [`Stream::copy`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Done,
    /// The room is used up.
    Full,
    /// The waker hears when there is more.
    Waiting,
    /// The rest cannot be read. The item has been removed.
    Broken,
}

impl Far {
    pub(super) fn new(
        shelf: Arc<Shelf>,
        segment: Arc<Segment>,
        spot: Spot,
        head: &Head,
        key: &[u8],
        sums: &[u8],
    ) -> Self {
        let (offset, len) = (spot.place.offset() + head.front_len() as u64, head.value_len);
        let (key, sums) = (key.into(), sums.into());
        Self(Arc::new(Whereabouts { shelf, segment, spot, key, offset, len, sums }))
    }

    #[expect(clippy::len_without_is_empty, reason = "it is never empty")]
    pub fn len(&self) -> usize {
        self.0.len
    }

    /// About the memory that it takes to stream a value of `len` bytes, before that begins.
    pub fn memory(key_len: usize, len: usize) -> usize {
        size_of::<Whereabouts>() + size_of::<Stream>() + key_len + 4 * len.div_ceil(CHUNK)
    }

    /// Blocks for at least its first `len` bytes. `None` if they cannot be read.
    pub fn read_start(&self, len: usize) -> Option<Blob> {
        let (job, piece) = self.job(0..len.next_multiple_of(CHUNK).min(self.len()), 0);
        job.run();
        piece.wait()
    }

    /// `range` starts at a chunk, and ends with one.
    fn job(&self, range: Range<usize>, weight: u64) -> (Job, Piece) {
        let Whereabouts { shelf, segment, offset, .. } = &*self.0;
        let (offset, len) = (offset + range.start as u64, range.len() as u64);
        let charge = Charge::force(&shelf.account, BlobBuilder::cost(range.len()));
        let (far, piece) = (self.clone(), Ticket::new(shelf, weight));
        let ticket = piece.clone();
        let then = move |_: &Arc<Shelf>, _: &Arc<Segment>, bytes: io::Result<Bytes>| {
            ticket.fill(far.check(range, bytes).map(|bytes| Blob::new(bytes, charge)));
        };
        let (shelf, segment) = (shelf.clone(), segment.clone());
        (Job { shelf, segment, offset, len, then: Box::new(then) }, piece)
    }

    fn check(&self, range: Range<usize>, bytes: io::Result<Bytes>) -> Option<Bytes> {
        let Whereabouts { shelf, segment, spot, key, sums, .. } = &*self.0;
        let checked = bytes.and_then(|bytes| {
            if bytes.as_slice().len() < range.len() {
                return Err(Flaw::Short.into());
            }
            format::check_chunks(sums, range.start / CHUNK, bytes.as_slice())?;
            Ok(bytes)
        });
        if let Err(error) = &checked {
            shelf.note_damage(segment, error);
            shelf.state.upgrade().map(|state| shelf.dismiss(&state, *spot, Some(key), Cause::Lost));
        }
        checked.ok()
    }
}

impl Stream {
    /// Without a `waker`, it blocks rather than waits.
    pub(crate) fn new(far: &Far, range: Range<usize>, waker: Option<Waker>) -> Self {
        assert!(range.end <= far.len(), "the range lies beyond the value");
        Self { far: far.clone(), range, pieces: VecDeque::new(), waker }
    }

    pub fn memory(&self) -> usize {
        Far::memory(self.far.0.key.len(), self.far.len())
    }

    /// Appends up to `room` bytes to `out`.
    pub fn copy(&mut self, out: &mut Vec<u8>, mut room: usize) -> Flow {
        while !self.range.is_empty() {
            self.read_on(room > 0);
            let Some((covered, piece)) = self.pieces.front().filter(|_| room > 0) else {
                return Flow::Full;
            };
            let outcome = match &self.waker {
                Some(waker) => piece.poll(Some(waker)),
                None => Some(piece.wait()),
            };
            let bytes = match outcome {
                Some(Some(bytes)) => bytes,
                Some(None) => return Flow::Broken,
                None => return Flow::Waiting,
            };
            let len = room.min(covered.end.min(self.range.end) - self.range.start);
            out.extend_from_slice(&bytes[self.range.start - covered.start..][..len]);
            (self.range.start, room) = (self.range.start + len, room - len);
            if self.range.start == covered.end {
                self.pieces.pop_front();
            }
        }
        Flow::Done
    }

    fn read_on(&mut self, is_needed: bool) {
        let end = self.range.end.next_multiple_of(CHUNK).min(self.far.len());
        while self.pieces.len() < PIECES {
            let start =
                self.pieces.back().map_or(self.range.start / CHUNK * CHUNK, |(it, _)| it.end);
            let (len, weight) = match self.far.0.shelf.may_read_ahead() {
                _ if start >= end => return,
                true => (PIECE, PIECE as u64),
                false if is_needed && self.pieces.is_empty() => (CHUNK, 0),
                false => return,
            };
            let covered = start..end.min(start + len);
            let (job, piece) = self.far.job(covered.clone(), weight);
            self.pieces.push_back((covered, piece));
            job.submit();
        }
    }
}

impl fmt::Debug for Far {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Far({} bytes)", self.len())
    }
}
