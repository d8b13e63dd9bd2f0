//! When each batch of requests is due.
//!
//! At a fixed rate that is settled from the start, and latency counts from then. So a server that
//! stalls is charged for all that it holds back, and not only for what it was sent.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

/// Batches that were never sent are accounted for in at most this many groups.
const GROUPS: u64 = 10_000;

#[derive(Clone, Copy)]
pub struct Timing {
    pub duration: Duration,
    /// Requests a second, over all threads. Without it, a free connection sends at once.
    pub rate: Option<NonZeroU32>,
}

/// One thread's part of a timetable. The threads take the batches in turn.
pub(crate) struct Pace {
    start: Instant,
    end: Instant,
    rate: Option<NonZeroU32>,
    depth: u32,
    next: u64,
    threads: u64,
}

impl Pace {
    pub fn new(timing: Timing, depth: u32, start: Instant, thread: usize, threads: usize) -> Self {
        let (end, rate) = (start + timing.duration, timing.rate);
        Self { start, end, rate, depth, next: thread as u64, threads: threads as u64 }
    }

    pub fn end(&self) -> Instant {
        self.end
    }

    /// Ends it early.
    pub fn cut(&mut self, now: Instant) {
        self.end = self.end.min(now);
    }

    /// When the next batch is due, unless that is after the end.
    pub fn next(&self, now: Instant) -> Option<Instant> {
        Some(self.rate.map_or(now, |rate| self.due(self.next, rate))).filter(|due| *due < self.end)
    }

    /// Takes the next batch if it is due, and says since when.
    pub fn take(&mut self, now: Instant) -> Option<Instant> {
        let due = self.next(now).filter(|due| *due <= now)?;
        self.next += self.threads;
        Some(due)
    }

    /// The requests that were due and never taken: how long they had waited by the end, and how many.
    pub fn unsent(&self) -> Vec<(Duration, u64)> {
        let Some(rate) = self.rate else { return Vec::new() };
        let requests = (self.end - self.start).as_nanos() * u128::from(rate.get());
        let batches = requests.div_ceil(1_000_000_000 * u128::from(self.depth)) as u64;
        let left = batches.saturating_sub(self.next).div_ceil(self.threads);
        let size = left.div_ceil(GROUPS).max(1);
        let group = |first: u64| {
            let due = self.due(self.next + first * self.threads, rate);
            (self.end - due, size.min(left - first) * u64::from(self.depth))
        };
        (0..left).step_by(size as usize).map(group).collect()
    }

    fn due(&self, batch: u64, rate: NonZeroU32) -> Instant {
        self.start + Duration::from_secs(batch * u64::from(self.depth)) / rate.get()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// The second thread of two. A batch is due every 10 ms, for 100 ms.
    fn pace(start: Instant) -> Pace {
        Pace::new(Timing { duration: 100 * MS, rate: NonZeroU32::new(400) }, 4, start, 1, 2)
    }

    #[test]
    fn a_late_batch_keeps_the_time_at_which_it_was_due() {
        let start = Instant::now();
        let mut pace = pace(start);
        assert_eq!(pace.take(start + 9 * MS), None);
        let taken = std::iter::from_fn(|| pace.take(start + 55 * MS));
        assert!(taken.eq([10, 30, 50].map(|ms| start + ms * MS)));
        assert_eq!(pace.unsent(), [(30 * MS, 4), (10 * MS, 4)]);
    }

    #[test]
    fn a_vast_backlog_is_counted_exactly_in_few_groups() {
        let timing = Timing { duration: 1000 * MS, rate: NonZeroU32::new(99_999_999) };
        let unsent = Pace::new(timing, 1, Instant::now(), 0, 1).unsent();
        assert_eq!(unsent.iter().map(|(_, count)| count).sum::<u64>(), 99_999_999);
        assert!(unsent.len() as u64 <= GROUPS);
    }
}
