//! Tells operations apart when they complete.
//!
//! ```text
//! user data:  63                     2 1   0
//!            |          slot          | kind |
//! ```
//!
//! No generation is needed: a slot is not reused until its operations have completed.

#[derive(Clone, Copy)]
pub(super) enum Op {
    Receive(usize),
    Send(usize),
    Wake,
    Cancel,
}

impl Op {
    #[inline]
    pub fn pack(self) -> u64 {
        match self {
            Self::Receive(slot) => (slot as u64) << 2,
            Self::Send(slot) => (slot as u64) << 2 | 1,
            Self::Wake => 2,
            Self::Cancel => 3,
        }
    }

    #[inline]
    pub fn unpack(user_data: u64) -> Self {
        let slot = (user_data >> 2) as usize;
        match user_data & 3 {
            0 => Self::Receive(slot),
            1 => Self::Send(slot),
            2 => Self::Wake,
            _ => Self::Cancel,
        }
    }
}
