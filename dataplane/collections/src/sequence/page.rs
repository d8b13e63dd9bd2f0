//! Records packed into one allocation: a slot for each, and then their strings.
//!
//! ```text
//! slot:  | word: 32 bits | order: 64 bits, in an ordered page only |
//!
//! word:   31            30           29         16 15                             0
//!        | value apart | name apart | name length | where the record's strings end |
//! ```

use std::ops::Range;

use super::apart::{Apart, Part};
use crate::memory::{footprint, size_class};
use crate::record::{Record, Text};

const WORD: usize = 4;
const ORDER: usize = 8;

const END: u32 = 0xffff;
const NAME_LEN_SHIFT: u32 = 16;
const NAME_LEN: u32 = 0x3fff;
const NAME_APART: u32 = 1 << 30;
const VALUE_APART: u32 = 1 << 31;

/// What the records of a sequence are sorted by.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Whatever its owner likes. None is stored.
    None,
    Score,
    Hash,
}

/// Its owner splits it long before its strings fill 64 KiB.
pub struct Page {
    bytes: Vec<u8>,
    apart: Option<Box<Apart>>,
    len: u16,
    slot_len: u8,
    pub sorted_by: Order,
}

impl Page {
    #[inline]
    pub const fn new(sorted_by: Order) -> Self {
        let slot_len = if matches!(sorted_by, Order::None) { WORD } else { WORD + ORDER } as u8;
        Self { bytes: Vec::new(), apart: None, len: 0, slot_len, sorted_by }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub fn packed_len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn memory(&self) -> usize {
        footprint(self.bytes.capacity()) + self.apart.as_ref().map_or(0, |apart| apart.memory())
    }

    #[inline]
    pub fn get(&self, at: usize) -> Record<'_> {
        let word = self.word(at);
        let strings = &self.strings()[self.start(at)..(word & END) as usize];
        let (name, value) = strings.split_at((word >> NAME_LEN_SHIFT & NAME_LEN) as usize);
        let text = |packed, flag, part| match &self.apart {
            Some(apart) if word & flag != 0 => Text::Shared(apart.get(at, part)),
            _ => Text::Plain(packed),
        };
        Record {
            order: self.order(at),
            name: text(name, NAME_APART, Part::Name),
            value: text(value, VALUE_APART, Part::Value),
        }
    }

    /// Zero in a page that is not ordered.
    #[inline]
    pub fn order(&self, at: usize) -> u64 {
        let order = self.bytes[self.slot(at) + WORD..self.slot(at + 1)].first_chunk();
        order.map_or(0, |order| u64::from_le_bytes(*order))
    }

    /// Looks through all the records for `name`.
    #[inline]
    pub fn position(&self, name: &[u8]) -> Option<usize> {
        let Some(last) = name.last().filter(|_| self.apart.is_none()) else {
            return (0..self.len()).find(|at| *self.get(*at).name == *name);
        };
        let (mut start, strings) = (0, self.strings());
        (0..self.len()).find(|at| {
            let word = self.word(*at);
            // Names tend to begin alike, so it is the last byte that tells them apart.
            let found = (word >> NAME_LEN_SHIFT) as usize == name.len()
                && strings[start + name.len() - 1] == *last
                && strings[start..].starts_with(name);
            start = (word & END) as usize;
            found
        })
    }

    /// Puts `record` in the place of the records in `range`, of which there may be none.
    pub fn put(&mut self, range: Range<usize>, record: Record<'_>) {
        let (at, name, value) = (range.start, record.name.packed(), record.value.packed());
        let [name_len, value_len] = [name, value].map(|packed| packed.map_or(0, <[u8]>::len));
        self.splice(range, 1, name_len + value_len);

        let start = self.start(at);
        let mut word = (start + name_len + value_len) as u32 | (name_len as u32) << NAME_LEN_SHIFT;
        let mut next = self.slot(self.len()) + start;
        for (text, packed, flag, part) in [
            (record.name, name, NAME_APART, Part::Name),
            (record.value, value, VALUE_APART, Part::Value),
        ] {
            if let Some(bytes) = packed {
                self.bytes[next..][..bytes.len()].copy_from_slice(bytes);
                next += bytes.len();
            } else {
                word |= flag;
                self.apart.get_or_insert_default().insert(at, part, text.to_shared());
            }
        }
        self.set_word(at, word);
        if self.sorted_by != Order::None {
            let order = self.slot(at) + WORD;
            self.bytes[order..][..ORDER].copy_from_slice(&record.order.to_le_bytes());
        }
    }

    pub fn remove(&mut self, range: Range<usize>) {
        self.splice(range, 0, 0);
    }

    /// Appends some records of another page.
    pub fn extend(&mut self, other: &Self, range: Range<usize>) {
        let (at, start) = (self.len(), self.strings().len());
        let source = other.start(range.start)..other.start(range.end);
        self.splice(at..at, range.len(), source.len());

        let (slots, strings) = (self.slot(at), self.slot(self.len()));
        let new_slots = &other.bytes[other.slot(range.start)..other.slot(range.end)];
        self.bytes[slots..strings].copy_from_slice(new_slots);
        self.bytes[strings + start..].copy_from_slice(&other.strings()[source.clone()]);
        self.shift_ends(at, start.wrapping_sub(source.start));
        for (record, part, string) in other.apart.iter().flat_map(|all| all.within(range.clone())) {
            self.apart.get_or_insert_default().insert(at + record, part, string);
        }
    }

    /// Splits two records or more into halves, by their bytes, and gives the second.
    pub fn split(&mut self) -> Self {
        let in_first_half = |at: &usize| self.slot(*at) + self.start(*at) < self.bytes.len() / 2;
        self.split_at(1 + (1..self.len() - 1).take_while(in_first_half).count())
    }

    /// Gives the records from `middle` on.
    pub fn split_at(&mut self, middle: usize) -> Self {
        let [first, second] = [0..middle, middle..self.len()].map(|range| {
            let mut half = Self::new(self.sorted_by);
            half.extend(self, range);
            half
        });
        *self = first;
        second
    }

    /// Replaces the records in `range` by a gap for `count` slots and `size` bytes of strings.
    fn splice(&mut self, range: Range<usize>, count: usize, size: usize) {
        let gone = self.start(range.start)..self.start(range.end);
        if (count, size) != (range.len(), gone.len()) {
            let (strings, total) = (self.slot(self.len()), self.bytes.len());
            // Two stretches move: what lies between the two gaps, and what follows the second.
            let middle = self.slot(range.end)..strings + gone.start;
            let tail = strings + gone.end..total;
            let middle_to = self.slot(range.start + count);
            let tail_to = middle_to + middle.len() + size;
            let new_total = tail_to + tail.len();

            if new_total > self.bytes.capacity() {
                self.bytes.reserve_exact(size_class(new_total) - total);
            }
            self.bytes.resize(total.max(new_total), 0);
            if middle_to > middle.start {
                self.bytes.copy_within(tail, tail_to);
                self.bytes.copy_within(middle, middle_to);
            } else {
                self.bytes.copy_within(middle, middle_to);
                self.bytes.copy_within(tail, tail_to);
            }
            self.bytes.truncate(new_total);
            if new_total < self.bytes.capacity() / 2 {
                self.bytes.shrink_to(size_class(new_total));
            }
            self.len = (self.len() + count - range.len()) as u16;
            self.shift_ends(range.start + count, size.wrapping_sub(gone.len()));
        }
        if let Some(apart) = &mut self.apart {
            apart.splice(range, count);
            self.apart.take_if(|apart| apart.is_empty());
        }
    }

    /// `distance` wraps, so it may be negative.
    #[inline]
    fn shift_ends(&mut self, from: usize, distance: usize) {
        let slots = self.slot(from)..self.slot(self.len());
        for slot in self.bytes[slots].chunks_exact_mut(self.slot_len.into()) {
            let end = u16::from_le_bytes([slot[0], slot[1]]).wrapping_add(distance as u16);
            slot[..2].copy_from_slice(&end.to_le_bytes());
        }
    }

    #[inline]
    fn slot(&self, at: usize) -> usize {
        at * usize::from(self.slot_len)
    }

    #[inline]
    fn word(&self, at: usize) -> u32 {
        let word = &self.bytes[self.slot(at)..][..WORD];
        u32::from_le_bytes([word[0], word[1], word[2], word[3]])
    }

    #[inline]
    fn set_word(&mut self, at: usize, word: u32) {
        let slot = self.slot(at);
        self.bytes[slot..][..WORD].copy_from_slice(&word.to_le_bytes());
    }

    #[inline]
    fn strings(&self) -> &[u8] {
        &self.bytes[self.slot(self.len())..]
    }

    /// Where a record starts among the strings.
    #[inline]
    fn start(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| (self.word(before) & END) as usize)
    }
}

/// Keeps the capacity, so that a copy takes the memory that was counted for the original.
impl Clone for Page {
    fn clone(&self) -> Self {
        let mut bytes = Vec::with_capacity(self.bytes.capacity());
        bytes.extend_from_slice(&self.bytes);
        Self { bytes, apart: self.apart.clone(), ..*self }
    }
}
