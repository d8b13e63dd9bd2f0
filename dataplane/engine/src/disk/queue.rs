//! Jobs that wait for a thread of the tier. Tenants take turns, by the bytes that their jobs move.

use std::collections::VecDeque;

/// What a tenant may move in one turn.
const TURN: i64 = 256 << 10;

pub(super) struct FairQueue<T> {
    lanes: VecDeque<Lane<T>>,
}

struct Lane<T> {
    tenant: u64,
    credit: i64,
    jobs: VecDeque<(u64, T)>,
}

impl<T> Default for FairQueue<T> {
    fn default() -> Self {
        Self { lanes: VecDeque::new() }
    }
}

impl<T> FairQueue<T> {
    pub(super) fn push(&mut self, tenant: u64, bytes: u64, job: T) {
        match self.lanes.iter_mut().find(|lane| lane.tenant == tenant) {
            Some(lane) => lane.jobs.push_back((bytes, job)),
            None => {
                self.lanes.push_back(Lane { tenant, credit: TURN, jobs: [(bytes, job)].into() })
            }
        }
    }

    /// The next job of a tenant that `may_start` one.
    pub(super) fn pop(&mut self, may_start: impl Fn(u64) -> bool) -> Option<T> {
        loop {
            let at = self.lanes.iter().position(|lane| may_start(lane.tenant))?;
            let lane = &mut self.lanes[at];
            if lane.credit > 0 {
                let (bytes, job) = lane.jobs.pop_front()?;
                lane.credit -= bytes as i64;
                if lane.jobs.is_empty() {
                    self.lanes.remove(at);
                }
                return Some(job);
            }
            lane.credit += TURN;
            let lane = self.lanes.remove(at)?;
            self.lanes.push_back(lane);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_jobs_get_as_many_bytes_as_large_ones() {
        let mut queue = FairQueue::default();
        (0..100).for_each(|_| queue.push(1, 1 << 20, (1, 1 << 20)));
        (0..10_000).for_each(|_| queue.push(2, 4096, (2, 4096)));
        let mut moved = [0i64; 3];
        for (tenant, bytes) in std::iter::from_fn(|| queue.pop(|_| true)).take(5000) {
            moved[tenant] += bytes;
        }
        assert!((moved[1] - moved[2]).abs() <= 2 << 20, "{moved:?}");
        assert_eq!(queue.pop(|tenant| tenant == 2), Some((2, 4096)));
        assert_eq!(queue.pop(|_| false), None);
    }
}
