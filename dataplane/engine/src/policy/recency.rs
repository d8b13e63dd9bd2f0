//! The least recently created goes or, if hits count too, the least recently accessed.

use super::fifo::Fifo;
use super::{Order, Rule};
use crate::store::Unit;

pub(super) struct Recency {
    line: Fifo,
    hits_count: bool,
}

impl Recency {
    pub(super) fn new(hits_count: bool) -> Self {
        Self { line: Fifo::default(), hits_count }
    }
}

impl Order for Recency {
    fn insert(&mut self, unit: Unit) {
        self.line.insert(unit);
    }

    fn remove(&mut self, unit: Unit) {
        self.line.remove(unit);
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        self.line.relocate(old, new);
    }

    fn overwritten(&mut self, old: Unit, new: Unit) {
        self.line.remove(old);
        self.line.insert(new);
    }

    fn touched(&mut self, unit: Unit, _: u8) {
        if self.hits_count {
            self.overwritten(unit, unit);
        }
    }

    fn victim(&mut self, random: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        self.line.victim(random)
    }
}
