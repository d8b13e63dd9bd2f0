//! Requests that have been received and not yet served.
//!
//! The session sees one contiguous head, which is as long as the command at hand and a little
//! more. The rest of a long pipeline waits in chunks, so no step moves much, and memory goes back
//! as the pipeline is served. During a [`Landing`], what would join the head goes to its value.

use std::collections::VecDeque;
use std::mem;

use larder_engine::internal::{Blob, BlobBuilder};
use larder_protocol::LongValue;

use super::landing::Landing;
use super::{Pool, wipe};
use crate::scrap;

const CHUNK: usize = 64 << 10;

#[derive(Default)]
pub struct Inbox {
    /// The head is `buffer[start..]`.
    buffer: Vec<u8>,
    start: usize,
    chunks: VecDeque<Vec<u8>>,
    /// Of the head and the chunks together.
    len: usize,
    /// The length of head at which the session has something to do.
    need: usize,
    /// Of the request at the start of the head, until that is consumed.
    landing: Option<Box<Landing>>,
}

impl Inbox {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether a turn would bring the session, or the gathering of its input, any further.
    #[inline]
    pub fn is_ready(&self) -> bool {
        (self.len >= self.need && self.unreceived() == 0) || !self.chunks.is_empty()
    }

    #[inline]
    pub fn set_need(&mut self, need: usize) {
        self.need = need;
    }

    /// The head, if it is as long as the session needs.
    #[inline]
    pub fn head(&self) -> Option<&[u8]> {
        Some(&self.buffer[self.start..])
            .filter(|head| head.len() >= self.need && self.unreceived() == 0)
    }

    /// How much the head lacks of what the session needs.
    #[inline]
    pub fn shortfall(&self) -> usize {
        self.need.saturating_sub(self.head_len())
    }

    /// The head, unless it starts with a stub.
    pub fn unlanded(&self) -> Option<&[u8]> {
        self.landing.is_none().then(|| &self.buffer[self.start..])
    }

    /// Puts the stub in place of the head, which ends within the value.
    pub fn begin_landing(&mut self, mut long: LongValue, landing: Landing, pool: &mut Pool) {
        let mut old = mem::take(&mut self.buffer);
        let head = &mut old[mem::take(&mut self.start)..];
        self.landing = Some(Box::new(landing));
        self.land(&head[long.start..]);
        self.len = self.len - head.len() + long.stub.len();
        self.need = long.stub.len();
        pool.furnish(&mut self.buffer).extend_from_slice(&long.stub);
        wipe(&mut long.stub);
        wipe(&mut head[..long.start]);
        pool.give(old);
    }

    /// The value that the socket's next bytes belong to.
    #[inline]
    pub fn landing(&mut self) -> Option<&mut BlobBuilder> {
        let value = self.landing.as_mut()?.value.as_mut()?;
        (value.remaining() > 0 && self.chunks.is_empty()).then_some(value)
    }

    /// Whether a value needs more than has been received.
    #[inline]
    pub fn awaits_value(&self) -> bool {
        self.landing.is_some() && self.unreceived() > self.len - self.head_len()
    }

    /// The length of the value that the request at the start of the head lacks.
    #[inline]
    pub fn landed_len(&self) -> usize {
        self.landing.as_ref().map_or(0, |landing| landing.len)
    }

    /// The value of the stub, once: when there is a head for the session.
    #[inline]
    pub fn take_landed(&mut self) -> Option<Blob> {
        self.landing.as_ref().and(self.head())?;
        self.landing.as_mut()?.value.take().map(BlobBuilder::finish)
    }

    #[inline]
    pub fn push(&mut self, bytes: &[u8], pool: &mut Pool) {
        let bytes = if self.chunks.is_empty() { self.land(bytes) } else { bytes };
        self.len += bytes.len();
        for piece in bytes.chunks(CHUNK) {
            let head_is_short = self.head_len() < self.need.max(CHUNK);
            match self.chunks.back_mut() {
                None if head_is_short => self.extend_head(piece, pool),
                Some(last) if last.len() + piece.len() <= CHUNK => last.extend_from_slice(piece),
                _ => {
                    let mut chunk = Vec::new();
                    pool.furnish(&mut chunk).reserve_exact(CHUNK);
                    chunk.extend_from_slice(piece);
                    self.chunks.push_back(chunk);
                }
            }
        }
    }

    /// Moves one chunk to a head that is too short. Returns the bytes moved.
    #[inline]
    pub fn gather(&mut self, pool: &mut Pool) -> usize {
        if self.head_len() >= self.need.max(1) && self.unreceived() == 0 {
            return 0;
        }
        let Some(mut chunk) = self.chunks.pop_front() else {
            return 0;
        };
        let moved = chunk.len();
        let rest = self.land(&chunk);
        self.len -= moved - rest.len();
        self.extend_head(rest, pool);
        wipe(&mut chunk);
        pool.give(chunk);
        if self.chunks.is_empty() {
            self.chunks.shrink_to(8);
        }
        moved
    }

    pub fn consume(&mut self, len: usize, pool: &mut Pool) {
        if len > 0 {
            self.landing = None;
        }
        wipe(&mut self.buffer[self.start..][..len]);
        self.start += len;
        self.len -= len;
        if self.head_len() == 0 {
            self.start = 0;
            pool.reclaim(&mut self.buffer);
        } else if self.start > 4 * CHUNK {
            // The few bytes behind a large value must not keep its buffer alive.
            let mut rest = Vec::new();
            pool.furnish(&mut rest).extend_from_slice(&self.buffer[self.start..]);
            wipe(&mut self.buffer[self.start..]);
            pool.give(mem::replace(&mut self.buffer, rest));
            self.start = 0;
        }
    }

    /// What the landing's value lacks.
    #[inline]
    fn unreceived(&self) -> usize {
        self.landing.as_ref().and_then(|it| it.value.as_ref()).map_or(0, BlobBuilder::remaining)
    }

    /// Gives the landing's value what it lacks, and returns the rest.
    #[inline]
    fn land<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let Some(value) = self.landing.as_mut().and_then(|it| it.value.as_mut()) else {
            return bytes;
        };
        let (own, rest) = bytes.split_at(bytes.len().min(value.remaining()));
        value.extend(own);
        rest
    }

    #[inline]
    fn head_len(&self) -> usize {
        self.buffer.len() - self.start
    }

    fn extend_head(&mut self, bytes: &[u8], pool: &mut Pool) {
        let buffer = pool.furnish(&mut self.buffer);
        if self.start > 0 {
            let len = buffer.len() - self.start;
            buffer.copy_within(self.start.., 0);
            wipe(&mut buffer[len.max(mem::take(&mut self.start))..]);
            buffer.truncate(len);
        }
        // A large value that is really coming gets all its room at once, and is never moved.
        // Where that cannot be had, the buffer grows by doubling.
        if buffer.len() >= CHUNK && buffer.capacity() < self.need {
            let _ = buffer.try_reserve(self.need + CHUNK - buffer.len());
        }
        buffer.extend_from_slice(bytes);
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        wipe(&mut self.buffer[self.start..]);
        scrap::buffer(mem::take(&mut self.buffer));
        scrap::chunks(mem::take(&mut self.chunks), wipe);
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn commands_of_any_size_come_out_whole_and_leave_no_buffer() {
        let stream: Vec<u8> = (0..3_000_000u32).map(|n| (n % 251) as u8).collect();
        for seed in 0..20 {
            let mut random = StdRng::seed_from_u64(seed);
            let (mut inbox, mut pool) = (Inbox::default(), Pool::default());
            let (mut unsent, mut unserved) = (&stream[..], &stream[..]);
            while !unserved.is_empty() {
                let most = 1 << random.random_range(4..21);
                let need = random.random_range(1..most).min(unserved.len());
                inbox.set_need(need);
                while inbox.head().is_none() {
                    if !inbox.is_ready() || random.random() {
                        let len = random.random_range(0..100_000).min(unsent.len());
                        inbox.push(unsent.split_off(..len).unwrap(), &mut pool);
                    }
                    inbox.gather(&mut pool);
                }
                let head = inbox.head().unwrap();
                assert!(unserved.starts_with(head), "seed {seed}");
                assert!(head.len() <= need + 2 * CHUNK, "seed {seed}");
                inbox.consume(need, &mut pool);
                unserved = &unserved[need..];
                assert_eq!(inbox.len(), unserved.len() - unsent.len(), "seed {seed}");
            }
            assert_eq!(inbox.buffer.capacity(), 0, "seed {seed}");
        }
    }
}
