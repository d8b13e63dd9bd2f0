//! Items stand in an array by rank, and a hit moves one up a place.
//!
//! ```text
//! first ◀── established ──┤ boundary ├── on probation ──▶ tail
//! ```
//!
//! A new item enters just behind the boundary, and eviction cuts off the tail. An item that
//! reaches the tail with more than the mean hits goes to the first rank instead: newcomers push it
//! back faster than single places could carry it, and items that have gone cold must drift down.
//! Each time a tenth of the items has gone, the boundary moves up by as much, and stops at an item
//! with more than the mean hits. At least half of the items are on probation, or a key would be
//! gone before it could earn its hits.

use super::{Order, Rule};
use crate::containers::Deque;
use crate::store::{Queue, Unit};

const POSITION: usize = 0;
const HITS: usize = 1;
const MAX_HITS: usize = 15;
/// The most places that the boundary moves for one victim.
const STEP: usize = 16;

/// The array is kept as its two parts, so that entering at the boundary moves nothing.
#[derive(Default)]
pub(super) struct Climb {
    established: Deque<Unit>,
    probation: Deque<Unit>,
    hits: usize,
    victims: usize,
    /// Places that the boundary has yet to move.
    retreat: usize,
}

impl Climb {
    fn len(&self) -> usize {
        self.established.len() + self.probation.len()
    }

    fn part(&mut self, queue: Queue) -> &mut Deque<Unit> {
        if queue == Queue::Main { &mut self.established } else { &mut self.probation }
    }

    fn put(&mut self, unit: Unit, (queue, position): (Queue, usize)) {
        self.part(queue)[position] = unit;
        unit.set_queue(queue);
        unit.links().set(POSITION, position);
    }

    fn enter(&mut self, unit: Unit, queue: Queue) {
        let position = match queue {
            Queue::Main => self.established.push_front(unit),
            Queue::Small => self.probation.push_front(unit),
        };
        self.put(unit, (queue, position));
    }

    fn set_hits(&mut self, unit: Unit, hits: usize) {
        self.hits = self.hits + hits - unit.links().get(HITS);
        unit.links().set(HITS, hits);
    }

    /// Whether `unit` has more than the mean hits. If so it spends half of them.
    fn stands_out(&mut self, unit: Unit) -> bool {
        let hits = unit.links().get(HITS);
        let above = hits * self.len() > self.hits;
        if above {
            self.set_hits(unit, hits / 2);
        }
        above
    }

    fn move_boundary(&mut self) {
        self.victims += 1;
        if self.victims > self.len() / 10 {
            self.retreat = std::mem::take(&mut self.victims);
        }
        for _ in 0..STEP {
            let Some(last) = self.established.back().map(|at| self.established[at]) else { break };
            let cramped = self.probation.len() <= self.established.len();
            if !cramped && (self.retreat == 0 || self.stands_out(last)) {
                self.retreat = 0;
                break;
            }
            self.retreat = self.retreat.saturating_sub(1);
            self.established.pop_back();
            self.enter(last, Queue::Small);
        }
    }
}

fn rank_of(unit: Unit) -> (Queue, usize) {
    (unit.queue(), unit.links().get(POSITION))
}

impl Order for Climb {
    /// An item that was spared comes back in the main queue, with its hits.
    fn insert(&mut self, unit: Unit) {
        self.hits += unit.links().get(HITS);
        self.enter(unit, unit.queue());
    }

    fn remove(&mut self, unit: Unit) {
        self.hits -= unit.links().get(HITS);
        let tail = self.probation.pop_back().or_else(|| self.established.pop_back());
        if let Some(tail) = tail.filter(|&tail| tail != unit) {
            self.put(tail, rank_of(unit));
        }
    }

    fn relocate(&mut self, old: Unit, new: Unit) {
        new.links().set(HITS, old.links().get(HITS));
        self.put(new, rank_of(old));
    }

    fn touched(&mut self, unit: Unit, hits: u8) {
        let hits = usize::from(hits).min(MAX_HITS);
        self.set_hits(unit, (unit.links().get(HITS) + hits).min(MAX_HITS));
        for _ in 0..hits {
            let (queue, position) = rank_of(unit);
            let above = match self.part(queue).front() == Some(position) {
                false => (queue, position.wrapping_sub(1)),
                true => match self.established.back().filter(|_| queue == Queue::Small) {
                    Some(last) => (Queue::Main, last),
                    None => return,
                },
            };
            let overtaken = self.part(above.0)[above.1];
            self.put(overtaken, (queue, position));
            self.put(unit, above);
        }
    }

    fn victim(&mut self, _: &mut fastrand::Rng) -> Option<(Unit, Rule)> {
        self.move_boundary();
        let tail = self.probation[self.probation.back()?];
        Some((tail, if self.stands_out(tail) { Rule::KEEP_ALL } else { Rule::EVICT_ALL }))
    }

    fn bytes(&self) -> u64 {
        self.established.bytes() + self.probation.bytes()
    }
}
