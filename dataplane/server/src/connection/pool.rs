//! Spare buffers, so that an idle connection need hold none and a busy one allocates none.

use std::mem;

use crate::scrap;

/// The capacity of all the spare buffers together, and of the largest that is kept.
const MAX_SPARE: usize = 8 << 20;
const MAX_BUFFER: usize = 256 << 10;
const MIN_BUFFER: usize = 1 << 10;

/// A stack, since the buffer used last is still in the CPU's cache.
#[derive(Default)]
pub struct Pool {
    spare: Vec<Vec<u8>>,
    capacity: usize,
}

impl Pool {
    /// Gives `buffer` memory if it has none.
    #[inline]
    pub fn furnish<'a>(&mut self, buffer: &'a mut Vec<u8>) -> &'a mut Vec<u8> {
        if buffer.capacity() == 0 {
            *buffer = match self.spare.pop() {
                Some(spare) => {
                    self.capacity -= spare.capacity();
                    spare
                }
                None => Vec::with_capacity(MIN_BUFFER),
            };
        }
        buffer
    }

    /// Empties `buffer` and takes its memory.
    #[inline]
    pub fn reclaim(&mut self, buffer: &mut Vec<u8>) {
        self.give(mem::take(buffer));
    }

    #[inline]
    pub fn give(&mut self, mut buffer: Vec<u8>) {
        let capacity = buffer.capacity();
        if (MIN_BUFFER..=MAX_BUFFER).contains(&capacity) && self.capacity + capacity <= MAX_SPARE {
            buffer.clear();
            self.capacity += capacity;
            self.spare.push(buffer);
        } else {
            scrap::buffer(buffer);
        }
    }
}
