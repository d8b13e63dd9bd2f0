//! Records in a row, each found by its rank: a counted tree whose branches are copied on write.
//!
//! It is a trie if the records are sorted by a hash, and otherwise a B-tree.

mod apart;
mod branch;
mod digits;
mod node;
mod page;

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use branch::Branch;
use node::{Node, Place};
pub(crate) use page::Order;
use page::Page;

use crate::record::Record;

/// The most memory that a root page holds, with its long strings. Nothing counts a clone of one.
const MAX_LONE_PAGE: usize = 32 << 10;

/// Methods that take a rank panic if there is no such record.
#[derive(Clone)]
pub struct Sequence {
    /// Once a branch, it stays one, since the branches count the memory that clones keep alive.
    root: Node,
}

/// The rank and record that were found, or the rank that a new record would get.
pub(crate) type Found<'a> = Result<(usize, Record<'a>), usize>;

impl Sequence {
    /// An ordered sequence stores each record's order, and its owner keeps it sorted.
    #[inline]
    pub(crate) const fn new(sorted_by: Order) -> Self {
        Self { root: Node::Page(Page::new(sorted_by)) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.root.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, rank: usize) -> Record<'_> {
        self.reader().get(rank)
    }

    #[inline]
    pub fn reader(&self) -> Reader<'_> {
        static NONE: Page = Page::new(Order::None);
        Reader { sequence: self, page: &NONE, start: 0 }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Record<'_>> + ExactSizeIterator {
        let mut reader = self.reader();
        (0..self.len()).map(move |rank| reader.get(rank))
    }

    #[inline]
    pub(crate) fn memory(&self) -> usize {
        match &self.root {
            Node::Page(page) => page.memory(),
            Node::Branch(branch) => branch.tree_memory(),
        }
    }

    /// Looks through all the records for `name`.
    #[inline]
    pub(crate) fn position(&self, name: &[u8]) -> Found<'_> {
        let mut start = 0;
        while start < self.len() {
            let (page, _) = self.root.page_at(start);
            if let Some(at) = page.position(name) {
                return Ok((start + at, page.get(at)));
            }
            start += page.len();
        }
        Err(start)
    }

    /// Searches an ordered sequence for the order and name of `record`.
    #[inline]
    pub(crate) fn search(&self, record: &Record<'_>) -> Found<'_> {
        let (page, start) = self.root.page_for(record);
        let compare = |at| {
            page.order(at).cmp(&record.order).then_with(|| (*page.get(at).name).cmp(&record.name))
        };
        bisect(page.len(), compare).map(|at| (start + at, page.get(at))).map_err(|at| start + at)
    }

    /// The rank of the first record whose order is `order` or more.
    pub(crate) fn rank_of_order(&self, order: u64) -> usize {
        self.search(&Record { order, ..Record::default() })
            .map_or_else(|rank| rank, |found| found.0)
    }

    /// Searches by name alone. `compare` says how a name stands to the one that is sought.
    #[inline]
    pub(crate) fn search_by(&self, compare: impl Fn(&[u8]) -> Ordering) -> Found<'_> {
        let mut reader = self.reader();
        let rank = bisect(self.len(), |rank| compare(&reader.get(rank).name))?;
        Ok((rank, reader.get(rank)))
    }

    #[inline]
    pub(crate) fn insert(&mut self, rank: usize, record: Record<'_>) {
        self.edit(Place { rank, order: Some(record.order) }, |page, at| page.put(at..at, record));
    }

    #[inline]
    pub(crate) fn replace(&mut self, rank: usize, record: Record<'_>) {
        self.edit(Place { rank, order: None }, |page, at| page.put(at..at + 1, record));
    }

    pub(crate) fn remove(&mut self, ranks: Range<usize>) {
        assert!(ranks.end <= self.len());
        let mut left = ranks.len();
        while left > 0 {
            left -= self.edit(Place { rank: ranks.start, order: None }, |page, at| {
                let count = left.min(page.len() - at);
                page.remove(at..at + count);
                count
            });
        }
    }

    #[inline]
    fn edit<R>(&mut self, place: Place, change: impl FnOnce(&mut Page, usize) -> R) -> R {
        let result = self.root.edit(place, change);
        if self.root.is_overfull(true) || self.root.page_memory() > MAX_LONE_PAGE {
            self.root = Node::Branch(Arc::new(Branch::above(self.root.take())));
        }
        while let Node::Branch(root) = &self.root
            && let [only] = root.links()
            && matches!(only.node, Node::Branch(_))
        {
            self.root = only.node.clone();
        }
        result
    }
}

/// Gives records by rank, in constant time while the ranks lie close together.
pub struct Reader<'a> {
    sequence: &'a Sequence,
    page: &'a Page,
    start: usize,
}

impl<'a> Reader<'a> {
    #[inline]
    pub fn get(&mut self, rank: usize) -> Record<'a> {
        if rank.wrapping_sub(self.start) >= self.page.len() {
            assert!(rank < self.sequence.len());
            (self.page, self.start) = self.sequence.root.page_at(rank);
        }
        self.page.get(rank - self.start)
    }
}

/// What is left of sequences that are being freed a little at a time.
#[derive(Default)]
pub struct Remains(Vec<Node>);

impl Remains {
    pub(crate) fn add(&mut self, sequence: Sequence) {
        if matches!(sequence.root, Node::Branch(_)) {
            self.0.push(sequence.root);
        }
    }

    /// Frees one page or branch, unless a clone has it too. False when all is gone.
    pub fn free_some(&mut self) -> bool {
        if let Some(Node::Branch(branch)) = self.0.pop() {
            self.0.extend(Arc::into_inner(branch).into_iter().flat_map(Branch::into_children));
        }
        !self.0.is_empty()
    }
}

#[inline]
fn bisect(len: usize, mut compare: impl FnMut(usize) -> Ordering) -> Result<usize, usize> {
    let (mut low, mut high) = (0, len);
    while low < high {
        let middle = low.midpoint(high);
        match compare(middle) {
            Ordering::Less => low = middle + 1,
            Ordering::Equal => return Ok(middle),
            Ordering::Greater => high = middle,
        }
    }
    Err(low)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hashed::{self, HASH_BITS};

    /// The branches above the deepest page.
    fn depth(node: &Node) -> usize {
        let Node::Branch(branch) = node else { return 0 };
        1 + branch.links().iter().map(|link| depth(&link.node)).max().unwrap()
    }

    #[test]
    fn a_hundred_thousand_names_lie_three_steps_from_the_root() {
        let mut sequence = Sequence::new(Order::Hash);
        for number in 0..100_000u32 {
            hashed::add(&mut sequence, Record::named(&number.to_le_bytes()[..]));
        }
        assert_eq!((sequence.len(), depth(&sequence.root)), (100_000, 3));
    }

    #[test]
    fn names_whose_hashes_collide_are_all_found_and_leave_nothing_behind() {
        let names = Vec::from_iter((0..9000u32).map(|number| (number * 7919).to_le_bytes()));
        let hashes = [0, 5, 1 << 20, (1 << HASH_BITS) - 1];
        let records = names.iter().zip(hashes.into_iter().cycle());
        let records = records.map(|(name, order)| Record { order, ..Record::named(&name[..]) });
        let mut sequence = Sequence::new(Order::Hash);
        for record in records.clone() {
            sequence.insert(sequence.search(&record).unwrap_err(), record);
        }
        assert!(sequence.iter().is_sorted_by_key(|record| (record.order, record.name.bytes())));
        for record in records {
            let (rank, _) = sequence.search(&record).unwrap();
            sequence.remove(rank..rank + 1);
        }
        assert!(sequence.is_empty() && sequence.memory() < 1000);
    }
}
