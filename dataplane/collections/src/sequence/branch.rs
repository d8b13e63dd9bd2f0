//! An inner node of the tree.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::node::Node;
use super::page::Page;
use crate::memory::{counted_footprint, footprint};

/// A node this empty looks for a neighbour to merge with, in hundredths.
const SPARSE: usize = 30;
/// The most that a merge leaves, so that a split does not follow at once.
const MERGED: usize = 80;

/// The memory of all the branches of a sequence and of its clones, for as long as each lives.
pub type Ledger = Arc<AtomicUsize>;

pub struct Branch {
    /// Never none. A child is empty only if it is the only one.
    links: Vec<Link>,
    /// What this branch has put in the ledger: itself and its pages.
    entered: usize,
    ledger: Ledger,
}

#[derive(Clone)]
pub struct Link {
    pub first_order: u64,
    /// The records in this child and in those before it.
    end: usize,
    pub node: Node,
}

impl Branch {
    /// A root over the old one, or over its two halves.
    pub fn above(first: Node, second: Option<Node>) -> Self {
        let ledger = match &first {
            Node::Branch(branch) => branch.ledger.clone(),
            Node::Page(_) => Arc::new(counted_footprint::<AtomicUsize>().into()),
        };
        Self::new([first].into_iter().chain(second).map(Link::new).collect(), ledger)
    }

    fn new(links: Vec<Link>, ledger: Ledger) -> Self {
        let mut branch = Self { links, entered: 0, ledger };
        branch.recount();
        branch
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.start(self.links.len())
    }

    #[inline]
    pub fn links(&self) -> &[Link] {
        &self.links
    }

    /// What the whole tree takes.
    #[inline]
    pub fn tree_memory(&self) -> usize {
        self.ledger.load(Relaxed)
    }

    /// The child that holds `rank`. The rank behind the last record is the last child's.
    #[inline]
    pub fn link_at(&self, rank: usize) -> usize {
        self.links[..self.links.len() - 1].partition_point(|link| link.end <= rank)
    }

    /// The rank of a child's first record.
    #[inline]
    pub fn start(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| self.links[before].end)
    }

    pub fn edit<R>(&mut self, rank: usize, change: impl FnOnce(&mut Page, usize) -> R) -> R {
        let at = self.link_at(rank);
        let start = self.start(at);
        let link = &mut self.links[at];
        let (old_len, old_memory) = (link.end - start, link.node.page_memory());
        let result = link.node.edit(rank - start, change);
        let (len, memory) = (link.node.len(), link.node.page_memory());
        link.first_order = link.node.first_order();

        if link.node.is_overfull(false) {
            let second = Link::new(link.node.split());
            self.links.reserve_exact(1);
            self.links.insert(at + 1, second);
            self.recount();
        } else if len < old_len && self.fold(at) {
            self.links.shrink_to_fit();
            self.recount();
        } else {
            if len != old_len {
                self.links[at..].iter_mut().for_each(|link| link.end = link.end + len - old_len);
            }
            self.enter(self.entered + memory - old_memory);
        }
        result
    }

    pub fn split(&mut self) -> Self {
        let second = self.links.split_off(self.links.len() / 2);
        self.links.shrink_to_fit();
        self.recount();
        Self::new(second, self.ledger.clone())
    }

    pub fn merge(&mut self, mut next: Self) {
        self.links.reserve_exact(next.links.len());
        self.links.append(&mut next.links);
        self.recount();
    }

    pub fn into_children(mut self) -> impl Iterator<Item = Node> {
        mem::take(&mut self.links).into_iter().map(|link| link.node)
    }

    /// Does away with a child that has shrunk, if it is empty or fits in with a neighbour.
    fn fold(&mut self, at: usize) -> bool {
        let fill = self.links[at].node.fill();
        if fill > SPARSE || self.links.len() == 1 {
            return false;
        }
        if self.links[at].node.len() == 0 {
            self.links.remove(at);
            return true;
        }
        let fits = |other: &usize| {
            self.links.get(*other).is_some_and(|other| other.node.fill() + fill <= MERGED)
        };
        let Some(other) = [at.wrapping_sub(1), at + 1].into_iter().find(fits) else {
            return false;
        };
        let next = self.links.remove(at.max(other));
        self.links[at.min(other)].node.merge(next.node);
        true
    }

    fn recount(&mut self) {
        let mut memory = counted_footprint::<Self>();
        memory += footprint(self.links.capacity() * size_of::<Link>());
        let mut end = 0;
        for link in &mut self.links {
            end += link.node.len();
            link.end = end;
            memory += link.node.page_memory();
        }
        self.enter(memory);
    }

    #[inline]
    fn enter(&mut self, memory: usize) {
        if memory != self.entered {
            self.ledger.fetch_add(memory.wrapping_sub(self.entered), Relaxed);
            self.entered = memory;
        }
    }
}

impl Clone for Branch {
    fn clone(&self) -> Self {
        Self::new(self.links.clone(), self.ledger.clone())
    }
}

impl Drop for Branch {
    fn drop(&mut self) {
        self.enter(0);
    }
}

impl Link {
    /// Its `end` is for [`Branch::recount`] to fill in.
    fn new(node: Node) -> Self {
        Self { first_order: node.first_order(), end: 0, node }
    }
}
