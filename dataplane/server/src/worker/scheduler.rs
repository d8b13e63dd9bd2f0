//! Decides whose turn it is: deficit round robin between tenants, first come first served within one.
//!
//! Each tenant has a lane, which earns credit by its weight and pays for the work that it causes.
//! A lane with credit and no queue is served the moment its input arrives, which is both the fast
//! path and what keeps a quiet tenant from waiting behind a busy one.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use slab::Slab;

use crate::budget::Work;

/// The work between two polls for I/O. It is also the credit that a pass over the waiting lanes
/// shares out, and the most that a lane can save up.
const ROUND: Work = 128_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LaneId(usize);

/// Queues connections `C` in lanes, each of which carries a `T` for the caller.
pub struct Scheduler<C, T> {
    lanes: Slab<Lane<C, T>>,
    /// Exactly the lanes whose queue is not empty.
    waiting: VecDeque<LaneId>,
    /// All the credit given so far to each unit of weight. A lane collects when it is looked at,
    /// so idle ones cost nothing.
    dealt: u64,
    /// Work done since the last poll.
    spent: Work,
}

struct Lane<C, T> {
    weight: Work,
    /// Negative after a turn that took more than the lane had.
    credit: Work,
    collected: u64,
    queue: VecDeque<C>,
    data: T,
}

impl<C, T> Scheduler<C, T> {
    pub fn new() -> Self {
        Self { lanes: Slab::new(), waiting: VecDeque::new(), dealt: 0, spent: 0 }
    }

    pub fn open(&mut self, weight: u32, data: T) -> LaneId {
        let lane = LaneId(self.lanes.insert(Lane {
            weight: 1,
            credit: ROUND,
            collected: self.dealt,
            queue: VecDeque::new(),
            data,
        }));
        self.set_weight(lane, weight);
        lane
    }

    /// The lane's queue must be empty.
    pub fn close(&mut self, lane: LaneId) {
        let closed = self.lanes.remove(lane.0);
        assert!(closed.queue.is_empty(), "a queued connection has a lane");
    }

    pub fn set_weight(&mut self, lane: LaneId, weight: u32) {
        self.lanes[lane.0].weight = weight.max(1).into();
    }

    /// Called after each poll.
    #[inline]
    pub fn begin_round(&mut self) {
        self.spent = 0;
        if self.is_idle() {
            self.dealt = self.dealt.wrapping_add(ROUND as u64);
        }
    }

    /// Whether it is time to poll again.
    #[inline]
    pub fn is_round_over(&self) -> bool {
        self.spent >= ROUND
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Whether a connection of this lane may take a turn without queueing.
    #[inline]
    pub fn is_clear(&mut self, lane: LaneId) -> bool {
        let over = self.is_round_over();
        let lane = &mut self.lanes[lane.0];
        !over && lane.queue.is_empty() && lane.has_credit(self.dealt)
    }

    #[inline]
    pub fn charge(&mut self, lane: LaneId, work: Work) {
        let lane = &mut self.lanes[lane.0];
        lane.collect(self.dealt);
        lane.credit -= work;
        self.spent += work;
    }

    pub fn enqueue(&mut self, lane: LaneId, connection: C) {
        self.wait(lane).push_back(connection);
    }

    /// Queues a connection ahead of the rest of its lane, which may be waiting for it.
    pub fn enqueue_first(&mut self, lane: LaneId, connection: C) {
        self.wait(lane).push_front(connection);
    }

    /// Takes the connection whose turn it is off its queue.
    pub fn next_turn(&mut self) -> Option<C> {
        while !self.is_idle() {
            let mut weights = 0;
            for _ in 0..self.waiting.len() {
                let lane = &mut self.lanes[self.waiting[0].0];
                if lane.has_credit(self.dealt) {
                    if lane.queue.len() == 1 {
                        self.waiting.pop_front();
                    }
                    return lane.queue.pop_front();
                }
                weights += lane.weight;
                self.waiting.rotate_left(1);
            }
            self.dealt = self.dealt.wrapping_add((ROUND / weights).max(1) as u64);
        }
        None
    }

    /// Lists a lane as waiting, and gives its queue. Going first starves nobody, since no more
    /// credit is dealt while a waiting lane has some.
    fn wait(&mut self, id: LaneId) -> &mut VecDeque<C> {
        let lane = &mut self.lanes[id.0];
        if lane.queue.is_empty() {
            if lane.has_credit(self.dealt) {
                self.waiting.push_front(id);
            } else {
                self.waiting.push_back(id);
            }
        }
        &mut lane.queue
    }
}

impl<C, T> Lane<C, T> {
    #[inline]
    fn collect(&mut self, dealt: u64) {
        // The cap keeps the product within 63 bits.
        let due = dealt.wrapping_sub(self.collected).min(1 << 30) as Work;
        self.credit = ROUND.min(self.credit + due * self.weight);
        self.collected = dealt;
    }

    #[inline]
    fn has_credit(&mut self, dealt: u64) -> bool {
        self.collect(dealt);
        self.credit > 0
    }
}

impl<C, T> Index<LaneId> for Scheduler<C, T> {
    type Output = T;

    #[inline]
    fn index(&self, lane: LaneId) -> &T {
        &self.lanes[lane.0].data
    }
}

impl<C, T> IndexMut<LaneId> for Scheduler<C, T> {
    #[inline]
    fn index_mut(&mut self, lane: LaneId) -> &mut T {
        &mut self.lanes[lane.0].data
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs tenants of `(weight, connections, work in a turn)` that always have more to do.
    fn saturate(tenants: &[(u32, usize, Work)]) -> (Scheduler<LaneId, Work>, Vec<Work>) {
        let mut scheduler = Scheduler::new();
        for &(weight, connections, cost) in tenants {
            let lane = scheduler.open(weight, cost);
            (0..connections).for_each(|_| scheduler.enqueue(lane, lane));
        }
        let mut done = vec![0; tenants.len()];
        for _ in 0..20_000 {
            scheduler.begin_round();
            while !scheduler.is_round_over() {
                let lane = scheduler.next_turn().unwrap();
                let cost = scheduler[lane];
                scheduler.charge(lane, cost);
                scheduler.enqueue(lane, lane);
                done[lane.0] += cost;
            }
        }
        (scheduler, done)
    }

    #[test]
    fn work_is_shared_by_weight_whatever_the_connections_and_their_turns() {
        let tenants = [(1, 1, 3000), (1, 500, 60_000), (3, 2, 900_000), (40, 1, 9000)];
        let (_, done) = saturate(&tenants);
        for (&(weight, ..), &work) in tenants.iter().zip(&done) {
            let share = work as f64 / done[0] as f64 / f64::from(weight);
            assert!((0.98..1.02).contains(&share), "{done:?}");
        }
    }

    #[test]
    fn a_quiet_tenant_goes_before_busy_ones() {
        let (mut scheduler, _) = saturate(&[(100, 50, 60_000), (1, 50, 60_000)]);
        let quiet = scheduler.open(1, 0);
        scheduler.enqueue(quiet, quiet);
        assert_eq!(scheduler.next_turn(), Some(quiet));

        scheduler.begin_round();
        assert!(scheduler.is_clear(quiet));
        assert!(!scheduler.is_clear(LaneId(0)));
    }
}
