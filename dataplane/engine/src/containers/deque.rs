//! An array that grows and shrinks at both ends, a chunk at a time.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

const CHUNK: usize = 256;

/// An element keeps its position while others come and go. Positions start at zero, and wrap.
pub(crate) struct Deque<T> {
    chunks: VecDeque<Box<[T; CHUNK]>>,
    /// Saves an allocation each time the length swings around the end of a chunk.
    spare: Option<Box<[T; CHUNK]>>,
    first: usize,
    len: usize,
}

impl<T> Default for Deque<T> {
    fn default() -> Self {
        Self { chunks: VecDeque::new(), spare: None, first: 0, len: 0 }
    }
}

impl<T: Copy> Deque<T> {
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn front(&self) -> Option<usize> {
        (self.len > 0).then_some(self.first)
    }

    pub(crate) fn back(&self) -> Option<usize> {
        Some(self.first.wrapping_add(self.len.checked_sub(1)?))
    }

    /// Gives the new element's position.
    pub(crate) fn push_back(&mut self, value: T) -> usize {
        let position = self.first.wrapping_add(self.len);
        if self.len == 0 || position.is_multiple_of(CHUNK) {
            let chunk = self.new_chunk(value);
            self.chunks.push_back(chunk);
        }
        self.len += 1;
        self[position] = value;
        position
    }

    /// Gives the new element's position.
    pub(crate) fn push_front(&mut self, value: T) -> usize {
        if self.len == 0 || self.first.is_multiple_of(CHUNK) {
            let chunk = self.new_chunk(value);
            self.chunks.push_front(chunk);
        }
        let position = self.first.wrapping_sub(1);
        (self.first, self.len) = (position, self.len + 1);
        self[position] = value;
        position
    }

    pub(crate) fn pop_back(&mut self) -> Option<T> {
        let position = self.back()?;
        let value = self[position];
        self.len -= 1;
        if self.len == 0 || position.is_multiple_of(CHUNK) {
            self.spare = self.chunks.pop_back();
        }
        Some(value)
    }

    pub(crate) fn bytes(&self) -> u64 {
        (self.chunks.len() * size_of::<[T; CHUNK]>()) as u64
    }

    fn new_chunk(&mut self, filler: T) -> Box<[T; CHUNK]> {
        self.spare.take().unwrap_or_else(|| Box::new([filler; CHUNK]))
    }

    #[inline]
    fn chunk_of(&self, position: usize) -> usize {
        (position.wrapping_sub(self.first) + self.first % CHUNK) / CHUNK
    }
}

impl<T: Copy> Index<usize> for Deque<T> {
    type Output = T;

    #[inline]
    fn index(&self, position: usize) -> &T {
        &self.chunks[self.chunk_of(position)][position % CHUNK]
    }
}

impl<T: Copy> IndexMut<usize> for Deque<T> {
    #[inline]
    fn index_mut(&mut self, position: usize) -> &mut T {
        let chunk = self.chunk_of(position);
        &mut self.chunks[chunk][position % CHUNK]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn elements_keep_their_positions() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut deque, mut model) = (Deque::default(), VecDeque::new());
        for step in 0..20_000u32 {
            let growing = step % 4000 < 2000;
            match random.u8(..if growing { 3 } else { 12 }) {
                0 => model.push_back((deque.push_back(step), step)),
                1 => model.push_front((deque.push_front(step), step)),
                _ => assert_eq!(deque.pop_back(), model.pop_back().map(|(_, value)| value)),
            }
            assert_eq!(deque.front(), model.front().map(|&(position, _)| position));
            assert!(model.iter().step_by(37).all(|&(position, value)| deque[position] == value));
            assert!(deque.chunks.len() <= model.len() / CHUNK + 2);
        }
    }
}
