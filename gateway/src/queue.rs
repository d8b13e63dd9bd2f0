//! Connections that wait for their turn to log in. Sources take turns, so a flood from one puts
//! a single connection in front of another source's. Regular sources get every second turn, so a
//! flood from many others puts no more in front of theirs.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use larder_link::source::Source;

pub struct Queue<T> {
    /// None is empty.
    lines: HashMap<Source, VecDeque<T>>,
    /// Of the other sources, and of the regular ones.
    turns: [VecDeque<Source>; 2],
    /// Which of those had the last turn.
    last: usize,
    len: usize,
    capacity: usize,
}

impl<T> Queue<T> {
    pub fn new(capacity: usize) -> Self {
        Self { lines: HashMap::new(), turns: Default::default(), last: 0, len: 0, capacity }
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn is_full(&self) -> bool {
        self.len >= self.capacity
    }

    /// Drops `item` and returns false if its source has more than half of all the room.
    pub fn push(&mut self, source: Source, is_regular: bool, item: T) -> bool {
        let line = self.lines.entry(source).or_insert_with(|| {
            self.turns[usize::from(is_regular)].push_back(source);
            VecDeque::new()
        });
        let fits = line.len() <= self.capacity / 2;
        if fits {
            line.push_back(item);
            self.len += 1;
        }
        fits
    }

    pub fn pop(&mut self) -> Option<T> {
        self.last ^= usize::from(!self.turns[self.last ^ 1].is_empty());
        let turns = &mut self.turns[self.last];
        let Entry::Occupied(mut line) = self.lines.entry(turns.pop_front()?) else {
            return None;
        };
        let item = line.get_mut().pop_front();
        self.len -= 1;
        if line.get().is_empty() {
            line.remove();
        } else {
            turns.push_back(*line.key());
        }
        item
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sources_take_turns_and_none_fills_the_queue() {
        let [flood, other] = ["192.0.2.1:1", "192.0.2.2:1"].map(Source::of);
        let mut queue = Queue::new(6);
        assert_eq!((0..9).filter(|&number| queue.push(flood, false, number)).count(), 4);
        assert!(!queue.is_full());
        assert!(queue.push(other, false, 10) && queue.push(other, false, 11) && queue.is_full());
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| queue.pop())), [0, 10, 1, 11, 2, 3]);
        assert!(queue.is_empty() && queue.lines.is_empty());
    }

    #[test]
    fn regular_sources_and_all_the_others_alternate() {
        let mut queue = Queue::new(100);
        for (host, is_regular) in
            [(1, false), (2, false), (3, false), (4, true), (4, true), (5, true)]
        {
            queue.push(Source::of(&format!("192.0.2.{host}:1")), is_regular, host);
        }
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| queue.pop())), [4, 1, 5, 2, 4, 3]);
    }
}
