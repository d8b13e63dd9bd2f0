//! Tells operations apart when they complete.
//!
//! ```text
//! user data:  63                     3 2   0
//!            |          slot          | kind |
//! ```
//!
//! No generation is needed: a slot is not reused until its operations have completed.

#[derive(Clone, Copy)]
pub(super) enum Op {
    Receive(usize),
    /// A wait for input that reads none.
    Watch(usize),
    Send(usize),
    /// A send with a loan. The slot is that of its gather, and not of its socket.
    Gather(usize),
    Wake,
    Cancel,
}

impl Op {
    #[inline]
    pub fn pack(self) -> u64 {
        let (slot, kind) = match self {
            Self::Receive(slot) => (slot, 0),
            Self::Watch(slot) => (slot, 1),
            Self::Send(slot) => (slot, 2),
            Self::Gather(slot) => (slot, 3),
            Self::Wake => (0, 4),
            Self::Cancel => (0, 5),
        };
        (slot as u64) << 3 | kind
    }

    #[inline]
    pub fn unpack(user_data: u64) -> Self {
        let slot = (user_data >> 3) as usize;
        match user_data & 7 {
            0 => Self::Receive(slot),
            1 => Self::Watch(slot),
            2 => Self::Send(slot),
            3 => Self::Gather(slot),
            4 => Self::Wake,
            _ => Self::Cancel,
        }
    }
}
