//! The oldest goes.

use super::{Order, Rule};
use crate::containers::List;
use crate::store::Unit;

#[derive(Default)]
pub(super) struct Fifo(List);

impl Order for Fifo {
    fn insert(&mut self, unit: Unit) {
        self.0.push_back(unit);
    }

    fn remove(&mut self, unit: Unit) {
        self.0.remove(unit);
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        self.0.replace(old, new);
    }

    fn victim(&mut self, _: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        Some((self.0.front()?, Rule::EVICT_ALL))
    }
}
