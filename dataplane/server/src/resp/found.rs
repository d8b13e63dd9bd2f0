//! The keys that a walk has found, each once, since the engine may give one twice.
//!
//! They are packed in pages. An allocation for each would leave the allocator with half a million
//! small blocks to merge, which it does in one go.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::scrap::Gradual;

const PAGE: usize = 64 << 10;

/// About what a key takes beside its bytes.
const KEY_SIZE: usize = 48;

#[derive(Default)]
pub struct Found {
    /// By hash, or by the next free number after it. A tree grows without long steps.
    places: Gradual<BTreeMap<u64, Place>>,
    pages: Gradual<Vec<Vec<u8>>>,
    size: usize,
}

#[derive(Clone, Copy)]
struct Place {
    page: u32,
    start: u32,
    len: u32,
}

impl Found {
    pub fn len(&self) -> usize {
        self.places.0.len()
    }

    /// About the memory that it takes.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn insert(&mut self, key: &[u8], mut hash: u64) {
        let pages = &mut self.pages.0;
        let free = loop {
            match self.places.0.entry(hash) {
                Entry::Vacant(free) => break free,
                Entry::Occupied(taken) if taken.get().of(pages) == key => return,
                Entry::Occupied(_) => hash = hash.wrapping_add(1),
            }
        };
        if pages.last().is_none_or(|page| page.len() + key.len() > PAGE) {
            pages.push(Vec::new());
        }
        let page = pages.len() - 1;
        free.insert(Place {
            page: page as u32,
            start: pages[page].len() as u32,
            len: key.len() as u32,
        });
        pages[page].extend_from_slice(key);
        self.size += key.len() + KEY_SIZE;
    }

    /// Takes out any one.
    pub fn pop(&mut self) -> Option<&[u8]> {
        Some(self.places.0.pop_first()?.1.of(&self.pages.0))
    }
}

impl Place {
    fn of(self, pages: &[Vec<u8>]) -> &[u8] {
        &pages[self.page as usize][self.start as usize..][..self.len as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_is_kept_once_even_if_all_hashes_are_alike() {
        let keys = [&b""[..], b"a", &[b'b'; PAGE], b"c"];
        let mut found = Found::default();
        keys.iter().cycle().take(10).for_each(|key| found.insert(key, u64::MAX - 1));
        let mut kept: Vec<_> = std::iter::from_fn(|| found.pop().map(<[u8]>::to_vec)).collect();
        kept.sort();
        assert_eq!(kept, keys);
    }
}
