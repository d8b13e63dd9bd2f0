//! A min-heap whose units know their own positions.

use std::marker::PhantomData;

use super::Deque;
use crate::store::Unit;

/// Four children fill one cache line, and halve the depth.
const CHILDREN: usize = 4;

/// Says where a unit keeps its position.
pub(crate) trait Positioned {
    fn position(unit: Unit) -> usize;
    fn set_position(unit: Unit, position: usize);
}

/// In the links that belong to the policy.
#[derive(Default)]
pub(crate) struct ByRank;

#[derive(Default)]
pub(crate) struct ByTimer;

#[derive(Default)]
pub(crate) struct Heap<P> {
    entries: Deque<(u64, Unit)>,
    position: PhantomData<P>,
}

impl Positioned for ByRank {
    fn position(unit: Unit) -> usize {
        unit.links().get(0)
    }

    fn set_position(unit: Unit, position: usize) {
        unit.links().set(0, position);
    }
}

impl Positioned for ByTimer {
    fn position(unit: Unit) -> usize {
        unit.timer().expect("the unit has a timer")
    }

    fn set_position(unit: Unit, position: usize) {
        unit.set_timer(Some(position));
    }
}

impl<P: Positioned> Heap<P> {
    pub(crate) fn least(&self) -> Option<(u64, Unit)> {
        self.entries.front().map(|position| self.entries[position])
    }

    pub(crate) fn key_of(&self, unit: Unit) -> u64 {
        self.entries[P::position(unit)].0
    }

    pub(crate) fn insert(&mut self, key: u64, unit: Unit) {
        let position = self.entries.push_back((key, unit));
        self.sift(position, (key, unit));
    }

    pub(crate) fn remove(&mut self, unit: Unit) {
        if let Some(last) = self.entries.pop_back().filter(|&(_, last)| last != unit) {
            self.sift(P::position(unit), last);
        }
    }

    /// Puts `new`, which may be `old` itself, in the place of `old`.
    pub(crate) fn replace(&mut self, old: Unit, key: u64, new: Unit) {
        self.sift(P::position(old), (key, new));
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.entries.bytes()
    }

    /// Fills the hole at `position`, moving it up or down until `entry` fits there.
    fn sift(&mut self, mut position: usize, entry: (u64, Unit)) {
        while position > 0 && self.entries[(position - 1) / CHILDREN].0 > entry.0 {
            let parent = (position - 1) / CHILDREN;
            self.put(position, self.entries[parent]);
            position = parent;
        }
        loop {
            let first = position * CHILDREN + 1;
            let children = first..self.entries.len().min(first + CHILDREN);
            let least = children.min_by_key(|&child| self.entries[child].0);
            let Some(child) = least.filter(|&child| self.entries[child].0 < entry.0) else { break };
            self.put(position, self.entries[child]);
            position = child;
        }
        self.put(position, entry);
    }

    fn put(&mut self, position: usize, entry: (u64, Unit)) {
        self.entries[position] = entry;
        P::set_position(entry.1, position);
    }
}
