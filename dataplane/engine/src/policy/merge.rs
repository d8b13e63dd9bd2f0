//! Prunes the oldest segment by frequency, as Segcache does (Yang and others, NSDI 2021). The
//! survivors of several are packed into one, with their counts halved so that old fame fades.

use super::fifo::Fifo;
use super::{Order, Rule};
use crate::store::Unit;

const PRUNE: Rule = Rule { keep_from: 1, age: |uses| uses / 2, ghosts: false, at_most_half: true };

#[derive(Default)]
pub(super) struct Merge(Fifo);

impl Order for Merge {
    fn insert(&mut self, unit: Unit) {
        self.0.insert(unit);
    }

    fn remove(&mut self, unit: Unit) {
        self.0.remove(unit);
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        self.0.relocate(old, new);
    }

    fn victim(&mut self, random: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        self.0.victim(random).map(|(unit, _)| (unit, PRUNE))
    }
}
