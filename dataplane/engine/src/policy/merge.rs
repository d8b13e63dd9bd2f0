//! Prunes the oldest segment by frequency, as Segcache does (Yang and others, NSDI 2021). The
//! survivors of several are packed into one, with their counts halved so that old fame fades.
//! One use is enough to survive until more than half of all items do; then the bar rises.

use super::fifo::Fifo;
use super::{Order, Rule};
use crate::index::MAX_FREQUENCY;
use crate::store::Unit;

#[derive(Default)]
pub(super) struct Merge {
    line: Fifo,
    units: usize,
    /// The share of items that survived, averaged over about one round of the line.
    survival: f64,
}

impl Order for Merge {
    fn insert(&mut self, unit: Unit) {
        self.units += 1;
        self.line.insert(unit);
    }

    fn remove(&mut self, unit: Unit) {
        self.units -= 1;
        self.line.remove(unit);
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        self.line.relocate(old, new);
    }

    fn victim(&mut self, random: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        let excess = (self.survival * 2.0 - 1.0).max(0.0);
        let keep_from = 1 + (excess * f64::from(MAX_FREQUENCY)) as u8;
        let rule = Rule { keep_from, age: |uses| uses / 2, ghosts: false };
        self.line.victim(random).map(|(unit, _)| (unit, rule))
    }

    fn judged(&mut self, spared: usize, evicted: usize) {
        let share = spared as f64 / (spared + evicted).max(1) as f64;
        self.survival += (share - self.survival) / (self.units + 1) as f64;
    }
}
