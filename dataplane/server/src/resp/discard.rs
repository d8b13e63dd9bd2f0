//! Steps over a command that is too large to keep, so that the connection can go on.
//!
//! Closing instead would reset the socket under a client that is still sending, and it would
//! never see the error.

use larder_protocol::resp::{ParseError, parse_integer};

/// A longer argument is taken for a broken stream. No setting allows one.
pub const MAX_DISCARDED_LEN: u64 = 512 << 20;

/// A type byte, the longest `i64` and CRLF.
const MAX_HEADER_LEN: usize = 23;

/// The place in the command.
#[derive(Clone, Copy)]
pub enum Discard {
    Start,
    /// Before the header of an argument; with none left, at the end.
    Header {
        args: u64,
    },
    /// Inside an argument, with this many bytes to go before its CRLF.
    Body {
        args: u64,
        bytes: u64,
    },
}

impl Discard {
    /// Drops what it can from the front of `input`. True at the end of the command.
    pub fn advance(&mut self, input: &mut &[u8]) -> Result<bool, ParseError> {
        loop {
            *self = match *self {
                Self::Header { args: 0 } => return Ok(true),
                Self::Start => match header(input, b'*')? {
                    Some(args) => Self::Header { args },
                    None => return Ok(false),
                },
                Self::Header { args } => match header(input, b'$')? {
                    Some(bytes) => Self::Body { args: args - 1, bytes },
                    None => return Ok(false),
                },
                Self::Body { args, bytes: 0 } => match input.split_off(..2) {
                    Some(b"\r\n") => Self::Header { args },
                    Some(_) => return Err(ParseError::MissingCrlf),
                    None => return Ok(false),
                },
                Self::Body { .. } if input.is_empty() => return Ok(false),
                Self::Body { args, bytes } => {
                    let len = bytes.min(input.len() as u64);
                    *input = &input[len as usize..];
                    Self::Body { args, bytes: bytes - len }
                }
            };
        }
    }
}

fn header(input: &mut &[u8], kind: u8) -> Result<Option<u64>, ParseError> {
    let window = &input[..input.len().min(MAX_HEADER_LEN)];
    let end = window.iter().position(|byte| *byte == b'\n');
    let digits = match &window[..end.map_or(window.len(), |end| end + 1)] {
        [first, ..] if *first != kind => return Err(ParseError::ExpectedBulk(*first)),
        [_, digits @ .., b'\r', b'\n'] => digits,
        part if end.is_none() && part.len() < MAX_HEADER_LEN => return Ok(None),
        _ => return Err(ParseError::InvalidLength),
    };
    let number = parse_integer(digits).and_then(|number| u64::try_from(number).ok());
    *input = &input[digits.len() + 3..];
    let allowed = number.filter(|number| *number <= MAX_DISCARDED_LEN);
    allowed.map(Some).ok_or(ParseError::InvalidLength)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_ends_behind_the_command_however_the_input_is_cut() {
        let stream = b"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n*1\r\n$1\r\nab\r\n\r\nPING\r\n";
        for cut in 0..stream.len() - 6 {
            let (mut discard, mut first) = (Discard::Start, &stream[..cut]);
            assert_eq!(discard.advance(&mut first), Ok(false));
            let mut rest = &stream[cut - first.len()..];
            assert_eq!(discard.advance(&mut rest), Ok(true));
            assert_eq!(rest, b"PING\r\n");
        }
    }

    #[test]
    fn a_broken_frame_is_an_error() {
        for (mut stream, error) in [
            (&b"*1\r\n$1\r\nabc"[..], ParseError::MissingCrlf),
            (b"*1\r\n:1\r\n", ParseError::ExpectedBulk(b':')),
            (b"*1\r\n$-1\r\n", ParseError::InvalidLength),
            (b"*1\r\n$1\n", ParseError::InvalidLength),
            (b"*1\r\n$11111111111111111111111", ParseError::InvalidLength),
        ] {
            assert_eq!(Discard::Start.advance(&mut stream), Err(error));
        }
    }
}
