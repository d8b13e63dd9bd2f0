//! Spare buffers, so that an idle connection need hold none and a busy one allocates none.

use std::{hint, mem};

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

/// Zeroes requests that are done with, since any of them may hold a token. A token is at the start
/// of a request, so the rest of a large value is not worth the time.
#[inline]
pub fn wipe(requests: &mut [u8]) {
    let len = requests.len().min(MAX_BUFFER);
    requests[..len].fill(0);
    // The stores have to happen even if the memory is freed next.
    hint::black_box(requests);
}
