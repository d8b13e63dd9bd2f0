//! Records in a row, each found by its rank: a counted B-tree whose branches are copied on write.

mod apart;
mod branch;
mod node;
mod page;

use std::cmp::Ordering;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use branch::Branch;
use node::Node;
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
    pub(crate) const fn new(ordered: bool) -> Self {
        Self { root: Node::Page(Page::new(ordered)) }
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
        static NONE: Page = Page::new(false);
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
        self.edit(rank, |page, at| page.put(at..at, record));
    }

    #[inline]
    pub(crate) fn replace(&mut self, rank: usize, record: Record<'_>) {
        self.edit(rank, |page, at| page.put(at..at + 1, record));
    }

    pub(crate) fn remove(&mut self, ranks: Range<usize>) {
        assert!(ranks.end <= self.len());
        let mut left = ranks.len();
        while left > 0 {
            left -= self.edit(ranks.start, |page, at| {
                let count = left.min(page.len() - at);
                page.remove(at..at + count);
                count
            });
        }
    }

    #[inline]
    fn edit<R>(&mut self, rank: usize, change: impl FnOnce(&mut Page, usize) -> R) -> R {
        let result = self.root.edit(rank, change);
        let is_overfull = self.root.is_overfull(true);
        if is_overfull || self.root.page_memory() > MAX_LONE_PAGE {
            let mut first = mem::replace(&mut self.root, Node::Page(Page::new(false)));
            let second = is_overfull.then(|| first.split());
            self.root = Node::Branch(Arc::new(Branch::above(first, second)));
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
