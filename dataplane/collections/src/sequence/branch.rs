//! An inner node, of a B-tree or of a hash trie.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::digits::Digits;
use super::node::{Node, Place};
use super::page::{Order, Page};
use crate::memory::{counted_footprint, footprint};
use crate::record::Record;

/// A node this empty looks for a neighbour to merge with, in hundredths.
const SPARSE: usize = 30;
/// The most that a merge leaves, so that a split does not follow at once.
const MERGED: usize = 80;

/// The memory of all the branches of a sequence and of its clones, for as long as each lives.
pub type Ledger = Arc<AtomicUsize>;

pub struct Branch {
    /// Never none. In a B-tree, a child is empty only if it is the only one.
    links: Vec<Link>,
    /// Only a trie has them.
    digits: Option<Digits>,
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
    /// A root over the old one, which is divided if it is overfull.
    pub fn above(root: Node) -> Self {
        let (digits, ledger) = match &root {
            Node::Branch(branch) => (None, branch.ledger.clone()),
            Node::Page(page) => (
                (page.sorted_by == Order::Hash).then_some(Digits::TOP),
                Arc::new(counted_footprint::<AtomicUsize>().into()),
            ),
        };
        Self::over(root, digits, ledger)
    }

    fn over(child: Node, digits: Option<Digits>, ledger: Ledger) -> Self {
        let mut branch = Self::new(vec![Link::new(child)], digits, ledger);
        branch.divide(0);
        branch.recount();
        branch
    }

    fn new(links: Vec<Link>, digits: Option<Digits>, ledger: Ledger) -> Self {
        let mut branch = Self { links, digits, entered: 0, ledger };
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

    /// The child in which `record` belongs by its order and name.
    #[inline]
    pub fn link_for(&self, record: &Record<'_>) -> usize {
        if let Some(digits) = self.digits {
            return digits.child(record.order);
        }
        self.links[1..].partition_point(|link| {
            if link.first_order == record.order {
                return *link.node.page_at(0).0.get(0).name <= *record.name;
            }
            link.first_order < record.order
        })
    }

    /// The rank of a child's first record.
    #[inline]
    pub fn start(&self, at: usize) -> usize {
        at.checked_sub(1).map_or(0, |before| self.links[before].end)
    }

    pub fn edit<R>(&mut self, place: Place, change: impl FnOnce(&mut Page, usize) -> R) -> R {
        let at = match (self.digits, place.order) {
            (Some(digits), Some(hash)) => digits.child(hash),
            _ => self.link_at(place.rank),
        };
        let start = self.start(at);
        let link = &mut self.links[at];
        let (old_len, old_memory) = (link.end - start, link.node.page_memory());
        let result = link.node.edit(Place { rank: place.rank - start, ..place }, change);
        let (len, memory) = (link.node.len(), link.node.page_memory());
        link.first_order = link.node.first_order();

        if link.node.is_overfull(false) {
            self.divide(at);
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
        Self::new(second, None, self.ledger.clone())
    }

    pub fn merge(&mut self, mut next: Self) {
        self.links.reserve_exact(next.links.len());
        self.links.append(&mut next.links);
        self.recount();
    }

    pub fn into_children(mut self) -> impl Iterator<Item = Node> {
        mem::take(&mut self.links).into_iter().map(|link| link.node)
    }

    /// Deals with a child that may be overfull.
    fn divide(&mut self, at: usize) {
        let child = &mut self.links[at].node;
        if !child.is_overfull(false) {
            return;
        }
        let second = match &mut self.digits {
            None => child.split(),
            Some(digits) => match (digits.halve(at), child) {
                (Some(middle), Node::Page(page)) => {
                    let below = (0..page.len()).filter(|at| digits.of(page.order(*at)) < middle);
                    Node::Page(page.split_at(below.count()))
                }
                // Names whose hashes agree in every digit get a B-tree.
                (_, child) => {
                    let deeper = Self::over(child.take(), digits.below(), self.ledger.clone());
                    *child = Node::Branch(Arc::new(deeper));
                    return;
                }
            },
        };
        self.links.reserve_exact(1);
        self.links.insert(at + 1, Link::new(second));
        self.divide(at + 1);
        self.divide(at);
    }

    /// Does away with a child that has shrunk, if it is empty or fits in with a neighbour.
    fn fold(&mut self, at: usize) -> bool {
        if self.digits.is_some() {
            return self.fold_in_trie(at);
        }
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

    /// A branch with one page gives way to it, and only pages merge.
    fn fold_in_trie(&mut self, mut at: usize) -> bool {
        let mut has_folded = false;
        while let Node::Branch(branch) = &self.links[at].node
            && let [only] = branch.links()
        {
            self.links[at].node = only.node.clone();
            has_folded = true;
        }
        let fill = |links: &[Link], at: usize| match &links.get(at)?.node {
            page @ Node::Page(_) => Some(page.fill()),
            Node::Branch(_) => None,
        };
        while let Some(own) = fill(&self.links, at).filter(|own| *own <= SPARSE)
            && let Some(other) = [at.wrapping_sub(1), at + 1]
                .into_iter()
                .find(|other| fill(&self.links, *other).is_some_and(|it| it + own <= MERGED))
        {
            at = at.min(other);
            let next = self.links.remove(at + 1);
            self.links[at].node.merge(next.node);
            self.digits.iter_mut().for_each(|digits| digits.give_up(at + 1));
            has_folded = true;
        }
        has_folded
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
        Self::new(self.links.clone(), self.digits, self.ledger.clone())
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
