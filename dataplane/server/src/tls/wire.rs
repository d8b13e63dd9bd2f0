//! The numbers and small messages of RFC 8446 and RFC 5246.

use super::Error;

pub const HEADER_LEN: usize = 5;
pub const MAX_PLAINTEXT_LEN: usize = 1 << 14;

/// A record's content type.
pub mod content {
    pub const ALERT: u8 = 21;
    pub const HANDSHAKE: u8 = 22;
    pub const DATA: u8 = 23;
}

/// A record's header. Both versions call themselves 3.3 here.
#[inline]
pub fn header(content_type: u8, len: usize) -> [u8; HEADER_LEN] {
    let [high, low] = (len as u16).to_be_bytes();
    [content_type, 3, 3, high, low]
}

/// An alert's level and code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alert(pub [u8; 2]);

const WARNING: u8 = 1;
const FATAL: u8 = 2;

impl Alert {
    pub const CLOSE_NOTIFY: Self = Self([WARNING, 0]);
    pub const UNEXPECTED_MESSAGE: Self = Self([FATAL, 10]);
    pub const BAD_RECORD_MAC: Self = Self([FATAL, 20]);
    pub const RECORD_OVERFLOW: Self = Self([FATAL, 22]);
    pub const ILLEGAL_PARAMETER: Self = Self([FATAL, 47]);
    pub const DECODE_ERROR: Self = Self([FATAL, 50]);
    pub const INTERNAL_ERROR: Self = Self([FATAL, 80]);
    pub const USER_CANCELED: Self = Self([WARNING, 90]);
    pub const NO_RENEGOTIATION: Self = Self([WARNING, 100]);

    pub fn code(self) -> u8 {
        self.0[1]
    }

    /// TLS 1.3 goes by the code alone, and TLS 1.2 by the level.
    pub fn is_fatal(self, tls13: bool) -> bool {
        if tls13 { self.code() != Self::USER_CANCELED.code() } else { self.0[0] != WARNING }
    }
}

/// Says that the sender's next record uses its next key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyUpdate {
    Plain = 0,
    /// Also asks the receiver to do the same.
    Requesting = 1,
}

impl KeyUpdate {
    /// The message's type and length, which come before its one byte of content.
    const HEAD: [u8; 4] = [24, 0, 0, 1];

    pub fn encode(self) -> [u8; 5] {
        let mut message = [self as u8; 5];
        message[..4].copy_from_slice(&Self::HEAD);
        message
    }

    /// Reads the record that follows `seen` good bytes of the message; `None` if more must come.
    pub fn parse(seen: usize, fragment: &[u8]) -> Result<Option<Self>, Error> {
        if fragment.is_empty() || (seen == 0 && fragment[0] != Self::HEAD[0]) {
            return Err(Error::Unexpected);
        }
        let expected = &Self::HEAD[seen..];
        let (head, content) = fragment.split_at(expected.len().min(fragment.len()));
        if !expected.starts_with(head) {
            return Err(Error::Malformed);
        }
        match content {
            [] => Ok(None),
            [0] => Ok(Some(Self::Plain)),
            [1] => Ok(Some(Self::Requesting)),
            [_] => Err(Error::UnknownRequest),
            // Whatever follows belongs under the next key, so in another record.
            _ => Err(Error::Unexpected),
        }
    }
}
