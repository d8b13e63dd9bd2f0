//! A page or a branch, and when either is split or merged.

use std::mem;
use std::sync::Arc;

use super::branch::Branch;
use super::page::{Order, Page};
use crate::record::Record;

/// The most that a page under a branch holds. A page that stands alone holds twice as much.
const PAGE_RECORDS: usize = 64;
const PAGE_BYTES: usize = 4 << 10;

const BRANCH_LINKS: usize = 32;

/// In a B-tree, all of a branch's children are of one kind.
#[derive(Clone)]
pub enum Node {
    Page(Page),
    Branch(Arc<Branch>),
}

/// Where a change is made.
#[derive(Clone, Copy)]
pub struct Place {
    pub rank: usize,
    /// That of a new record. Between two pages, a trie goes by this.
    pub order: Option<u64>,
}

impl Node {
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Self::Page(page) => page.len(),
            Self::Branch(branch) => branch.len(),
        }
    }

    /// The memory that the parent answers for. A branch answers for its own.
    #[inline]
    pub fn page_memory(&self) -> usize {
        match self {
            Self::Page(page) => page.memory(),
            Self::Branch(_) => 0,
        }
    }

    #[inline]
    pub fn first_order(&self) -> u64 {
        match self {
            Self::Page(page) if page.len() == 0 => 0,
            Self::Page(page) => page.order(0),
            Self::Branch(branch) => branch.links()[0].first_order,
        }
    }

    /// The page that holds `rank`, and the rank of its first record.
    #[inline]
    pub fn page_at(&self, rank: usize) -> (&Page, usize) {
        let (mut node, mut start) = (self, 0);
        loop {
            match node {
                Self::Page(page) => return (page, start),
                Self::Branch(branch) => {
                    let at = branch.link_at(rank - start);
                    start += branch.start(at);
                    node = &branch.links()[at].node;
                }
            }
        }
    }

    /// The page in which `record` belongs by its order and name, and the rank of its first record.
    #[inline]
    pub fn page_for(&self, record: &Record<'_>) -> (&Page, usize) {
        let (mut node, mut start) = (self, 0);
        loop {
            match node {
                Self::Page(page) => return (page, start),
                Self::Branch(branch) => {
                    let at = branch.link_for(record);
                    start += branch.start(at);
                    node = &branch.links()[at].node;
                }
            }
        }
    }

    /// Gives `change` the page that holds `place`, and the rank in it. Branches on the way that a
    /// clone shares are copied first.
    #[inline]
    pub fn edit<R>(&mut self, place: Place, change: impl FnOnce(&mut Page, usize) -> R) -> R {
        match self {
            Self::Page(page) => change(page, place.rank),
            Self::Branch(branch) => Arc::make_mut(branch).edit(place, change),
        }
    }

    /// Leaves an empty page in its place.
    pub fn take(&mut self) -> Self {
        mem::replace(self, Self::Page(Page::new(Order::None)))
    }

    #[inline]
    pub fn is_overfull(&self, is_root: bool) -> bool {
        match self {
            Self::Page(page) => {
                let scale = if is_root { 2 } else { 1 };
                page.len() > scale * PAGE_RECORDS || page.packed_len() > scale * PAGE_BYTES
            }
            Self::Branch(branch) => branch.links().len() > BRANCH_LINKS,
        }
    }

    /// How full it is, in hundredths.
    #[inline]
    pub fn fill(&self) -> usize {
        match self {
            Self::Page(page) => {
                (100 * page.len() / PAGE_RECORDS).max(100 * page.packed_len() / PAGE_BYTES)
            }
            Self::Branch(branch) => 100 * branch.links().len() / BRANCH_LINKS,
        }
    }

    /// Gives the second half.
    pub fn split(&mut self) -> Self {
        match self {
            Self::Page(page) => Self::Page(page.split()),
            Self::Branch(branch) => Self::Branch(Arc::new(Arc::make_mut(branch).split())),
        }
    }

    /// Takes in the sibling that follows it.
    pub fn merge(&mut self, next: Self) {
        match (self, next) {
            (Self::Page(page), Self::Page(next)) => page.extend(&next, 0..next.len()),
            (Self::Branch(branch), Self::Branch(next)) => {
                Arc::make_mut(branch).merge(Arc::unwrap_or_clone(next));
            }
            _ => unreachable!("siblings are of one kind"),
        }
    }
}
