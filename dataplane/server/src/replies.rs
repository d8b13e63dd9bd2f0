//! Where replies go: to the turn's output while it has room, and then to the connection's spool.
//!
//! So writing a reply never has to wait, and a command that holds the gate does not depend on its
//! client reading. The session sends the spool on before it starts another command.

use std::collections::VecDeque;
use std::ops::Range;

use larder_engine::internal::{Access, Blob, Flow, Stream, Value};

use crate::output::Output;
use crate::scrap::Gradual;

/// The most bytes that one command may gather for its reply. Blobs are not copied, and do not count.
pub const MAX_GATHERED: usize = 128 << 20;

/// The length at which the spool starts a new buffer, so that growing one never copies much.
const CHUNK: usize = 64 << 10;

/// Replies that did not fit the output, oldest first.
#[derive(Default)]
pub struct Spool {
    parts: VecDeque<Part>,
    /// Bytes of the first part that have gone out.
    sent: usize,
    /// The memory of all the parts but the last, which may still grow.
    held: usize,
}

enum Part {
    Bytes(Vec<u8>),
    Blob(Blob, Range<usize>),
    Far(Box<Stream>),
}

impl Part {
    fn size(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Bytes(bytes) => bytes.len(),
                Self::Blob(..) => 0,
                Self::Far(stream) => stream.memory(),
            }
    }
}

impl Drop for Spool {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            drop(Gradual(std::mem::take(&mut self.parts)));
        }
    }
}

impl Spool {
    /// About the memory that it takes.
    #[inline]
    pub fn held(&self) -> usize {
        self.held
    }

    fn push(&mut self, part: Part) {
        self.held += self.parts.back().map_or(0, Part::size);
        self.parts.push_back(part);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Moves as much to the output as that has room for.
    #[inline]
    pub fn drain(&mut self, output: &mut Output) {
        while !self.is_empty() && !output.is_full() {
            self.drain_first(output);
        }
    }

    fn drain_first(&mut self, output: &mut Output) {
        let (room, sent) = (output.room(), self.sent);
        let mut copy = |unsent: &[u8], output: &mut Output| {
            let len = unsent.len().min(room);
            output.buffer().extend_from_slice(&unsent[..len]);
            self.sent += len;
            len == unsent.len()
        };
        let is_done = match &mut self.parts[0] {
            Part::Bytes(bytes) => copy(&bytes[sent..], output),
            Part::Blob(blob, range) if output.would_lend(range.len() - sent) => {
                self.sent += output.lend(blob, range.start + sent..range.end);
                self.sent == range.len()
            }
            Part::Blob(blob, range) => copy(&blob[range.start + sent..range.end], output),
            Part::Far(stream) => match stream.copy(output.buffer(), room) {
                Flow::Done => true,
                Flow::Full => false,
                why @ (Flow::Waiting | Flow::Broken) => return output.cut(why),
            },
        };
        if is_done {
            self.sent = 0;
            let size = self.parts.pop_front().map_or(0, |part| part.size());
            if self.parts.is_empty() {
                self.parts = VecDeque::new();
            } else {
                self.held -= size;
            }
        }
    }

    #[cold]
    fn tail(&mut self) -> &mut Vec<u8> {
        if !matches!(self.parts.back(), Some(Part::Bytes(bytes)) if bytes.len() < CHUNK) {
            self.push(Part::Bytes(Vec::new()));
        }
        match self.parts.back_mut() {
            Some(Part::Bytes(bytes)) => bytes,
            _ => unreachable!("a buffer is last"),
        }
    }
}

/// The output with the spool behind it.
pub struct Replies<'a> {
    pub output: &'a mut Output,
    pub spool: &'a mut Spool,
}

/// A place in the replies. It is good until the end of the step that took it.
#[derive(Clone, Copy)]
pub struct Mark {
    output: usize,
    parts: usize,
    tail: usize,
}

impl Replies<'_> {
    /// Whether what is written now has to wait for a later turn.
    #[inline]
    pub fn is_backed_up(&self) -> bool {
        self.output.is_full() || !self.spool.is_empty()
    }

    /// Where the next few bytes go. Ask again for each element of a long reply.
    #[inline]
    pub fn buffer(&mut self) -> &mut Vec<u8> {
        if self.is_backed_up() { self.spool.tail() } else { self.output.buffer() }
    }

    /// Appends part of a blob: by reference, unless it is short and can go out at once.
    pub fn blob(&mut self, blob: &Blob, range: Range<usize>) {
        let is_short = range.len() <= self.output.room() && !self.output.would_lend(range.len());
        if self.spool.is_empty() && is_short {
            self.output.buffer().extend_from_slice(&blob[range]);
        } else {
            self.spool.push(Part::Blob(blob.clone(), range));
        }
    }

    /// Appends part of a string, which is not copied if it is long.
    #[inline]
    pub fn string(&mut self, cache: &Access<'_>, value: Value<'_>, range: Range<usize>) {
        match value {
            Value::Bytes(bytes) => self.buffer().extend_from_slice(&bytes[range]),
            Value::Blob(blob) => self.blob(blob, range),
            Value::Far(far) => self.spool.push(Part::Far(Box::new(cache.stream(far, range)))),
            Value::Object(_) => {}
        }
    }

    pub fn mark(&mut self) -> Mark {
        Mark {
            output: self.output.buffer().len(),
            parts: self.spool.parts.len(),
            tail: match self.spool.parts.back() {
                Some(Part::Bytes(bytes)) => bytes.len(),
                _ => 0,
            },
        }
    }

    /// The bytes that were written after `mark`, without the blobs that were not copied.
    pub fn gathered_since(&mut self, mark: Mark) -> usize {
        let recent = self.spool.parts.range(mark.parts.saturating_sub(1)..);
        let spooled = recent.map(|part| match part {
            Part::Bytes(bytes) => bytes.len(),
            Part::Blob(..) => 0,
            Part::Far(stream) => stream.memory(),
        });
        spooled.sum::<usize>() - mark.tail + self.output.buffer().len() - mark.output
    }

    /// Forgets all that was written after `mark`.
    pub fn take_back(&mut self, mark: Mark) {
        self.output.buffer().truncate(mark.output);
        while self.spool.parts.len() > mark.parts {
            self.spool.parts.pop_back();
            self.spool.held -= self.spool.parts.back().map_or(0, Part::size);
        }
        if let Some(Part::Bytes(bytes)) = self.spool.parts.back_mut() {
            bytes.truncate(mark.tail);
        }
    }
}
