//! The closest to expiry goes. What never expires goes last, oldest first.

use super::{Order, Rule};
use crate::containers::{ByRank, Heap};
use crate::store::Unit;

const NEVER: u64 = 1 << 63;

#[derive(Default)]
pub(super) struct ClosestToExpiry {
    heap: Heap<ByRank>,
    inserted: u64,
}

impl ClosestToExpiry {
    fn key(&mut self, unit: Unit) -> u64 {
        self.inserted += 1;
        unit.expires().map_or(NEVER + self.inserted, |at| at.min(NEVER))
    }
}

impl Order for ClosestToExpiry {
    fn insert(&mut self, unit: Unit) {
        let key = self.key(unit);
        self.heap.insert(key, unit);
    }

    fn remove(&mut self, unit: Unit) {
        self.heap.remove(unit);
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        let key = self.key(new);
        self.heap.replace(old, key, new);
    }

    fn victim(&mut self, _: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        self.heap.least().map(|(_, unit)| (unit, Rule::EVICT_ALL))
    }

    fn bytes(&self) -> u64 {
        self.heap.bytes()
    }
}
