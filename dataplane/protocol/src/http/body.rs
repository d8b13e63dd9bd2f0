//! Finds a body's bytes, whether it has a length or comes in chunks.

use super::Problem;

/// Of a chunk's size with its extensions, or of a trailer.
const MAX_LINE_LEN: usize = 4 << 10;

/// A place in a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Body {
    is_chunked: bool,
    next: Next,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Next {
    Size,
    /// This many bytes, and not none.
    Data(u64),
    EndOfChunk,
    Trailer,
    Nothing,
}

/// What lay at the start of the input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    /// This many bytes of the value.
    Data(usize),
    /// This many bytes that only frame it.
    Framing(usize),
    /// Nothing changes until more input has come.
    Incomplete,
    /// The next request.
    End,
}

impl Body {
    pub fn of_len(len: u64) -> Self {
        Self { is_chunked: false, next: if len == 0 { Next::Nothing } else { Next::Data(len) } }
    }

    pub(super) fn chunked() -> Self {
        Self { is_chunked: true, next: Next::Size }
    }

    pub fn is_chunked(&self) -> bool {
        self.is_chunked
    }

    pub fn is_over(&self) -> bool {
        self.next == Next::Nothing
    }

    /// The bytes of the value that are known to come next.
    pub fn announced(&self) -> u64 {
        match self.next {
            Next::Data(len) => len,
            _ => 0,
        }
    }

    /// Moves past the piece that starts `input`. After a problem the stream cannot go on.
    pub fn step(&mut self, input: &[u8]) -> Result<Piece, Problem<'static>> {
        let line = match self.next {
            Next::Nothing => return Ok(Piece::End),
            _ if input.is_empty() => return Ok(Piece::Incomplete),
            Next::Data(left) => {
                let len = left.min(input.len() as u64);
                self.next = match left - len {
                    0 if self.is_chunked => Next::EndOfChunk,
                    0 => Next::Nothing,
                    left => Next::Data(left),
                };
                return Ok(Piece::Data(len as usize));
            }
            _ => match memchr::memchr(b'\n', &input[..input.len().min(MAX_LINE_LEN)]) {
                Some(end) => &input[..=end],
                None if input.len() < MAX_LINE_LEN => return Ok(Piece::Incomplete),
                None => return Err(MALFORMED),
            },
        };
        self.next = match (self.next, line) {
            (Next::Size, [first, ..]) if first.is_ascii_hexdigit() => {
                match httparse::parse_chunk_size(line) {
                    Ok(httparse::Status::Complete((_, 0))) => Next::Trailer,
                    Ok(httparse::Status::Complete((_, len))) => Next::Data(len),
                    _ => return Err(MALFORMED),
                }
            }
            (Next::EndOfChunk, b"\r\n") => Next::Size,
            (Next::Trailer, b"\r\n") => Next::Nothing,
            (Next::Trailer, [.., b'\r', b'\n']) => Next::Trailer,
            _ => return Err(MALFORMED),
        };
        Ok(Piece::Framing(line.len()))
    }
}

const MALFORMED: Problem = Problem::bad("a chunk of the body is malformed; check its size");
