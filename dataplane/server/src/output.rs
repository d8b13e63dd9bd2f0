//! The replies of one turn, before they are encrypted.

use larder_engine::internal::Flow;

/// A worker's one buffer for replies, lent to each connection in its turn.
///
/// Its limit is soft: a short reply is written whole even if it passes the limit, and a long one
/// goes in slices of [`room`](Self::room).
#[derive(Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    limit: usize,
    /// Why a value from disk has ended the turn's output early.
    cut: Option<Flow>,
}

impl Output {
    /// The most that a turn should write: four full TLS records.
    pub const TURN: usize = 64 << 10;

    /// Empties the buffer for a turn that may write `limit` bytes.
    #[inline]
    pub fn reset(&mut self, limit: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(4 * Self::TURN);
        (self.limit, self.cut) = (limit, None);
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
        self.bytes.len()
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
