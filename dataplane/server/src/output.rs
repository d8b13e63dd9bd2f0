//! The replies of one turn, before they are encrypted.

use std::ops::Range;

use larder_engine::internal::{Blob, Flow};
use larder_io::Loan;

/// A worker's one buffer for replies, lent to each connection in its turn.
///
/// Its limit is soft: a short reply is written whole even if it passes the limit, and a long one
/// goes in slices of [`room`](Self::room). One stretch of a large value may be lent instead, and is
/// then sent or encrypted from where it lies in the cache.
#[derive(Default)]
pub struct Output {
    bytes: Vec<u8>,
    limit: usize,
    /// Why a value from disk has ended the turn's output early.
    cut: Option<Flow>,
    loan: Option<Box<Loan>>,
    longest_loan: usize,
}

impl Output {
    /// The most that a turn should write: four full TLS records.
    pub const TURN: usize = 64 << 10;
    /// A shorter stretch is copied. This one leaves a connection no room until it is sent.
    const SHORTEST_LOAN: usize = Self::TURN / 2;

    /// Empties the buffer for a turn that may write `limit` bytes.
    #[inline]
    pub fn reset(&mut self, limit: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(4 * Self::TURN);
        (self.limit, self.cut, self.loan, self.longest_loan) = (limit, None, None, 0);
    }

    /// Lets this turn lend up to `len` bytes.
    #[inline]
    pub fn allow_loan(&mut self, len: usize) {
        self.longest_loan = len;
    }

    #[inline]
    pub fn would_lend(&self, len: usize) -> bool {
        len.min(self.longest_loan) >= Self::SHORTEST_LOAN
    }

    /// Appends the start of a stretch that it [would lend](Self::would_lend), and gives its length.
    /// If that is not all, the output is full.
    pub fn lend(&mut self, blob: &Blob, range: Range<usize>) -> usize {
        let len = if self.loan.is_none() { range.len().min(self.longest_loan) } else { 0 };
        if len < range.len() {
            self.limit = 0;
        }
        if len > 0 {
            let (range, at) = (range.start..range.start + len, self.bytes.len());
            self.loan = Some(Box::new(Loan { owner: blob.share(), range, at }));
        }
        len
    }

    /// The turn's bytes, and the loan that belongs among them.
    #[inline]
    pub fn take(&mut self) -> (&mut Vec<u8>, Option<Box<Loan>>) {
        (&mut self.bytes, self.loan.take())
    }

    /// Makes it full, since the next bytes are not to be had.
    pub fn cut(&mut self, why: Flow) {
        (self.limit, self.cut) = (0, Some(why));
    }

    pub fn flow(&self) -> Flow {
        self.cut.unwrap_or(Flow::Done)
    }

    /// The buffer to append to. A session may take back what it wrote in the same call.
    #[inline]
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    #[inline]
    pub fn written(&self) -> usize {
        self.bytes.len() + self.loan.as_ref().map_or(0, |loan| loan.range.len())
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.limit.saturating_sub(self.bytes.len())
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.room() == 0
    }
}
