//! A doubly linked list that runs through the units themselves.

use std::marker::PhantomData;

use super::ByRank;
use crate::memory::prefetch;
use crate::store::{Links, Unit};

const PREVIOUS: usize = 0;
const NEXT: usize = 1;

/// Says which of a unit's links a list uses.
pub(crate) trait Linked {
    fn links<'a>(unit: Unit) -> &'a Links;
}

impl Linked for ByRank {
    #[inline]
    fn links<'a>(unit: Unit) -> &'a Links {
        unit.links()
    }
}

#[derive(Default)]
pub(crate) struct List<L = ByRank> {
    /// The last and the first unit, as if they were the neighbours of one that closes the ring.
    ends: [Option<Unit>; 2],
    links: PhantomData<L>,
}

impl<L: Linked> List<L> {
    pub(crate) fn front(&self) -> Option<Unit> {
        self.ends[NEXT]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Unit> {
        std::iter::successors(self.front(), |&unit| Self::neighbours(unit)[NEXT])
    }

    pub(crate) fn push_back(&mut self, unit: Unit) {
        self.put_between(self.ends[PREVIOUS], unit, None);
    }

    pub(crate) fn remove(&mut self, unit: Unit) {
        let [previous, next] = Self::neighbours(unit);
        self.point(previous, NEXT, next);
        self.point(next, PREVIOUS, previous);
        if let (None, Some(next)) = (previous, next) {
            // Eviction takes one after another from the front.
            prefetch(L::links(next).get(NEXT));
        }
    }

    pub(crate) fn replace(&mut self, old: Unit, new: Unit) {
        let [previous, next] = Self::neighbours(old);
        self.put_between(previous, new, next);
    }

    fn put_between(&mut self, previous: Option<Unit>, unit: Unit, next: Option<Unit>) {
        self.point(Some(unit), PREVIOUS, previous);
        self.point(Some(unit), NEXT, next);
        self.point(previous, NEXT, Some(unit));
        self.point(next, PREVIOUS, Some(unit));
    }

    fn point(&mut self, from: Option<Unit>, direction: usize, to: Option<Unit>) {
        match from {
            Some(unit) => L::links(unit).set(direction, Unit::word(to)),
            None => self.ends[direction] = to,
        }
    }

    fn neighbours(unit: Unit) -> [Option<Unit>; 2] {
        [PREVIOUS, NEXT].map(|direction| Unit::from_word(L::links(unit).get(direction)))
    }
}
