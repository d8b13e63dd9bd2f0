//! Any may go.

use super::{Order, Rule};
use crate::containers::Deque;
use crate::store::Unit;

const POSITION: usize = 0;

#[derive(Default)]
pub(super) struct Random(Deque<Unit>);

impl Order for Random {
    fn insert(&mut self, unit: Unit) {
        unit.links().set(POSITION, self.0.push_back(unit));
    }

    fn remove(&mut self, unit: Unit) {
        if let Some(last) = self.0.pop_back().filter(|&last| last != unit) {
            self.relocate(unit, last);
        }
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        let position = old.links().get(POSITION);
        self.0[position] = new;
        new.links().set(POSITION, position);
    }

    fn victim(&mut self, random: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        Some((self.0[random.usize(..=self.0.back()?)], Rule::EVICT_ALL))
    }

    fn bytes(&self) -> u64 {
        self.0.bytes()
    }
}
