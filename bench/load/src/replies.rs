//! Tells replies apart as their bytes arrive, and keeps none of their values.

use crate::{Error, Protocol};

const LONGEST_LINE: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reply<'a> {
    Done,
    Hit,
    Miss,
    Error(&'a [u8]),
}

pub(crate) struct Replies {
    protocol: Protocol,
    /// The start of a line whose end has not come.
    line: Vec<u8>,
    /// What is left of a value.
    to_skip: usize,
    /// The reply that the end of that value completes.
    after_value: Option<Reply<'static>>,
    /// Whether memcache's next `END` follows a value.
    has_item: bool,
}

impl Replies {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, line: Vec::new(), to_skip: 0, after_value: None, has_item: false }
    }

    /// Calls `each` for the replies that `bytes` complete.
    pub fn read(&mut self, mut bytes: &[u8], each: &mut impl FnMut(Reply)) -> Result<(), Error> {
        loop {
            let skipped = self.to_skip.min(bytes.len());
            (bytes, self.to_skip) = (&bytes[skipped..], self.to_skip - skipped);
            if let Some(reply) = self.after_value.take_if(|_| self.to_skip == 0) {
                each(reply);
            }
            let end = memchr::memchr(b'\n', bytes);
            if self.line.len() + end.unwrap_or(bytes.len()) > LONGEST_LINE {
                return Err(Error::Protocol);
            }
            let Some(end) = end else {
                self.line.extend_from_slice(bytes);
                return Ok(());
            };
            if self.line.is_empty() {
                self.take_line(&bytes[..end], each).ok_or(Error::Protocol)?;
            } else {
                let mut line = std::mem::take(&mut self.line);
                line.extend_from_slice(&bytes[..end]);
                self.take_line(&line, each).ok_or(Error::Protocol)?;
            }
            bytes = &bytes[end + 1..];
        }
    }

    /// Gives nothing for a line that answers none of our requests.
    fn take_line(&mut self, line: &[u8], each: &mut impl FnMut(Reply)) -> Option<()> {
        use Protocol::{Echo, Memcache, Ping, Resp};
        let line = line.strip_suffix(b"\r")?;
        match (self.protocol, line) {
            (Resp, b"+OK") | (Memcache, b"STORED") | (Ping, b"PONG") => each(Reply::Done),
            (Resp, b"$-1") => each(Reply::Miss),
            (Resp, [b'$', length @ ..]) => {
                (self.to_skip, self.after_value) = (number(length)? + 2, Some(Reply::Hit));
            }
            (Resp, [b'-', words @ ..]) => each(Reply::Error(words)),
            (Memcache, b"END") => {
                each(if std::mem::take(&mut self.has_item) { Reply::Hit } else { Reply::Miss });
            }
            (Memcache, _) => {
                let mut words = line.split(|byte| *byte == b' ');
                match words.next()? {
                    b"VALUE" => {
                        (self.to_skip, self.has_item) = (number(words.next_back()?)? + 2, true);
                    }
                    b"ERROR" | b"CLIENT_ERROR" | b"SERVER_ERROR" | b"NOT_STORED" => {
                        each(Reply::Error(line));
                    }
                    _ => return None,
                }
            }
            (Echo, _) => (self.to_skip, self.after_value) = (number(line)?, Some(Reply::Done)),
            (Resp | Ping, _) => return None,
        }
        Some(())
    }
}

fn number(digits: &[u8]) -> Option<usize> {
    str::from_utf8(digits).ok()?.parse::<u32>().ok().map(|number| number as usize)
}

#[cfg(test)]
mod tests {
    use super::Reply::{Done, Hit, Miss};
    use super::*;

    fn read(protocol: Protocol, bytes: &[u8], piece: usize) -> Result<String, Error> {
        let (mut replies, mut seen) = (Replies::new(protocol), Vec::new());
        for piece in bytes.chunks(piece) {
            replies.read(piece, &mut |reply| seen.push(format!("{reply:?}")))?;
        }
        Ok(format!("[{}]", seen.join(", ")))
    }

    #[test]
    fn replies_are_the_same_however_they_are_cut() {
        let cases: [(_, &[u8], &[Reply]); 4] = [
            (
                Protocol::Resp,
                b"+OK\r\n$5\r\n+OK\r\n\r\n$-1\r\n-NO\r\n$0\r\n\r\n",
                &[Done, Hit, Miss, Reply::Error(b"NO"), Hit],
            ),
            (
                Protocol::Memcache,
                b"VALUE k 0 5\r\nEND\r\n\r\nEND\r\nEND\r\nSTORED\r\nSERVER_ERROR no\r\n",
                &[Hit, Miss, Done, Reply::Error(b"SERVER_ERROR no")],
            ),
            (Protocol::Ping, b"PONG\r\nPONG\r\nPON", &[Done, Done]),
            (Protocol::Echo, b"3\r\n1\r\n0\r\n2\r\nab0\r\n", &[Done; 4]),
        ];
        for (protocol, bytes, expected) in cases {
            for piece in 1..=bytes.len() {
                assert_eq!(read(protocol, bytes, piece).unwrap(), format!("{expected:?}"));
            }
        }
    }

    #[test]
    fn what_is_no_reply_is_an_error() {
        let endless = [b'-'; LONGEST_LINE + 1];
        let texts: [&[u8]; 5] =
            [b"\n", b"HTTP/1.1 400\r\n", b"$99999999999999999999\r\n", b"VALUE\r\n", &endless];
        for protocol in [Protocol::Resp, Protocol::Memcache, Protocol::Ping, Protocol::Echo] {
            assert!(texts.iter().all(|text| read(protocol, text, 100).is_err()));
        }
    }
}
