//! S3-FIFO (Yang and others, SOSP 2023). Most keys are used once, and leave through the small
//! queue without disturbing the main one. A key whose ghost is still there skips the small queue.

use super::{Order, Rule};
use crate::containers::List;
use crate::store::{Queue, Unit};

pub(super) const CEILING: u8 = 3;
/// The small queue is this many times smaller than the two together.
const SMALL_SHARE: u64 = 10;

const FROM_SMALL: Rule = Rule { keep_from: 2, age: |_| 0, ghosts: true };
const FROM_MAIN: Rule = Rule { keep_from: 1, age: |uses| uses.min(CEILING) - 1, ..Rule::EVICT_ALL };

#[derive(Default)]
pub(super) struct S3Fifo {
    queues: [List; 2],
    weights: [u64; 2],
}

impl Order for S3Fifo {
    fn insert(&mut self, unit: Unit) {
        self.queues[unit.queue() as usize].push_back(unit);
        self.weights[unit.queue() as usize] += unit.weight();
    }

    fn remove(&mut self, unit: Unit) {
        self.queues[unit.queue() as usize].remove(unit);
        self.weights[unit.queue() as usize] -= unit.weight();
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        let queue = old.queue() as usize;
        new.set_queue(old.queue());
        self.queues[queue].replace(old, new);
        self.weights[queue] = self.weights[queue] + new.weight() - old.weight();
    }

    fn victim(&mut self, _: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        let [small, main] = self.weights;
        let (queue, rule) = match small * SMALL_SHARE > small + main {
            true => (Queue::Small, FROM_SMALL),
            false => (Queue::Main, FROM_MAIN),
        };
        Some((self.queues[queue as usize].front()?, rule))
    }
}
