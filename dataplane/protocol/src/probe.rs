//! The two protocols that measure I/O alone.
//!
//! Ping answers the line `PING` with `PONG`. Echo takes a line with a decimal length and then that
//! many bytes, and sends both back. Replies end their line with CRLF; a request may use LF alone.

/// Holds any good line.
const MAX_LINE_LEN: usize = 22;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Ping,
    Echo,
}

/// One connection's place in its stream. It keeps no message.
pub struct Responder {
    dialect: Dialect,
    longest: usize,
    line: [u8; MAX_LINE_LEN],
    line_len: usize,
    /// The bytes of a message that are still to come.
    left: usize,
}

impl Responder {
    /// A message may have up to `longest` bytes.
    pub fn new(dialect: Dialect, longest: usize) -> Self {
        Self { dialect, longest, line: [0; MAX_LINE_LEN], line_len: 0, left: 0 }
    }

    /// Appends to `reply` what answers the stream's next bytes. False after an error, which ends it.
    #[inline]
    pub fn answer(&mut self, mut input: &[u8], reply: &mut Vec<u8>) -> bool {
        while let Some((&byte, rest)) = input.split_first() {
            if self.left > 0 {
                let (message, rest) = input.split_at(self.left.min(input.len()));
                reply.extend_from_slice(message);
                (self.left, input) = (self.left - message.len(), rest);
                continue;
            }
            input = rest;
            if byte != b'\n' && self.line_len < MAX_LINE_LEN {
                self.line[self.line_len] = byte;
                self.line_len += 1;
            } else if byte != b'\n' || !self.end_line(reply) {
                reply.extend_from_slice(match self.dialect {
                    Dialect::Ping => b"ERROR expected PING\r\n",
                    Dialect::Echo => b"ERROR expected a decimal length, up to limits.max_value\r\n",
                });
                return false;
            }
        }
        true
    }

    #[inline]
    fn end_line(&mut self, reply: &mut Vec<u8>) -> bool {
        let line = &self.line[..std::mem::take(&mut self.line_len)];
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let len = || str::from_utf8(line).ok()?.parse().ok().filter(|len| *len <= self.longest);
        match self.dialect {
            Dialect::Ping if line.eq_ignore_ascii_case(b"PING") => {
                reply.extend_from_slice(b"PONG\r\n")
            }
            Dialect::Echo if let Some(len) = len() => {
                reply.extend_from_slice(line);
                reply.extend_from_slice(b"\r\n");
                self.left = len;
            }
            _ => return false,
        }
        true
    }
}
