//! The least frequently used goes, with dynamic ageing (Arlitt and others, 2000): an item's worth
//! is its uses plus the worth of the last victim before its last use, so old fame is overtaken.

use super::{Order, Rule};
use crate::containers::{ByRank, Heap};
use crate::store::Unit;

const USES: usize = 1;
/// More would keep an item that has gone cold for too many rounds of eviction.
const MAX_USES: usize = 64;
/// The low bits of a key break ties by age. They wrap, which misorders only ties.
const AGE_BITS: u32 = 28;

#[derive(Default)]
pub(super) struct Lfu {
    heap: Heap<ByRank>,
    floor: u64,
    clock: u64,
}

impl Lfu {
    fn key(&mut self, unit: Unit, uses: usize) -> u64 {
        let uses = uses.min(MAX_USES);
        unit.links().set(USES, uses);
        self.clock = (self.clock + 1) % (1 << AGE_BITS);
        (self.floor + uses as u64) << AGE_BITS | self.clock
    }
}

impl Order for Lfu {
    fn insert(&mut self, unit: Unit) {
        let key = self.key(unit, 1);
        self.heap.insert(key, unit);
    }

    fn remove(&mut self, unit: Unit) {
        self.heap.remove(unit);
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        new.links().set(USES, old.links().get(USES));
        self.heap.replace(old, self.heap.key_of(old), new);
    }

    fn overwritten(&mut self, old: Unit, new: Unit) {
        let key = self.key(new, old.links().get(USES) + 1);
        self.heap.replace(old, key, new);
    }

    fn touched(&mut self, unit: Unit, hits: u8) {
        let key = self.key(unit, unit.links().get(USES) + usize::from(hits));
        self.heap.replace(unit, key, unit);
    }

    fn victim(&mut self, _: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        let (key, unit) = self.heap.least()?;
        self.floor = key >> AGE_BITS;
        Some((unit, Rule::EVICT_ALL))
    }

    fn bytes(&self) -> u64 {
        self.heap.bytes()
    }
}
