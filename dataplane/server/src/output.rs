//! The replies of one turn, before they are encrypted.

/// A worker's one buffer for replies, lent to each connection in its turn.
///
/// Its limit is soft: a short reply is written whole even if it passes the limit, and a long one
/// goes in slices of [`room`](Self::room).
#[derive(Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    limit: usize,
}

impl Output {
    /// The most that a turn should write: four full TLS records.
    pub const TURN: usize = 64 << 10;

    /// Empties the buffer for a turn that may write `limit` bytes.
    #[inline]
    pub fn reset(&mut self, limit: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(4 * Self::TURN);
        self.limit = limit;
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
