//! Decides when to wait for several requests before waking, as a network card does with interrupts.
//!
//! A thread that keeps up with many busy sockets sleeps after nearly every request, and each sleep
//! costs about as much as serving one. It is done only where others are sure to follow at once, so
//! a few clients that wait for their replies, or a light load, are never delayed.

use std::time::{Duration, Instant};

/// The longest wait for a batch.
pub(super) const LINGER: Duration = Duration::from_micros(100);
/// A batch is one receive for so many busy sockets, which leaves the others time to send theirs.
const SOCKETS_PER_RECEIVE: u32 = 4;

/// The load is judged after so many receives.
const WINDOW: u32 = 128;
/// They must have come within this, which is 25,000 a second, and from so many sockets.
const BRISK: Duration = Duration::from_micros(40 * WINDOW as u64);
const SOCKETS: u32 = 24;

pub(super) struct Pace {
    /// When the window began, by the clock and by the count of polls.
    began: (Instant, u64),
    receives: u32,
    sockets: u32,
    batch: u32,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self { began: (now, 1), receives: 0, sockets: 0, batch: 0 }
    }

    /// How many receives to wait for, or zero.
    #[inline]
    pub fn batch(&self) -> u32 {
        self.batch
    }

    /// Counts a receive of a socket whose previous one came in the poll `last_fed`.
    #[inline]
    pub fn count(&mut self, last_fed: u64) {
        self.receives += 1;
        self.sockets += u32::from(last_fed < self.began.1);
    }

    /// Ends the poll with this number, which waited in vain if it `was_empty`.
    #[inline]
    pub fn end_poll(&mut self, poll: u64, was_empty: bool, now: impl FnOnce() -> Instant) {
        if was_empty {
            self.batch = 0;
        }
        if self.receives >= WINDOW {
            let now = now();
            let is_busy = self.sockets >= SOCKETS && now - self.began.0 <= BRISK;
            let batch = if is_busy { self.sockets / SOCKETS_PER_RECEIVE } else { 0 };
            *self = Self { began: (now, poll + 1), receives: 0, sockets: 0, batch };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sockets take turns to send one request, so many microseconds apart.
    fn after_load(sockets: u64, micros: u64) -> Pace {
        let start = Instant::now();
        let mut pace = Pace::new(start);
        for poll in 1..=1000u64 {
            pace.count(poll.saturating_sub(sockets));
            pace.end_poll(poll, false, || start + Duration::from_micros(poll * micros));
        }
        pace
    }

    #[test]
    fn only_many_busy_sockets_are_gathered_and_only_while_they_send() {
        let loads = [(1, 10), (16, 10), (50, 45), (24, 20), (50, 20), (900, 20)];
        assert_eq!(
            loads.map(|(sockets, gap)| after_load(sockets, gap).batch()),
            [0, 0, 0, 6, 12, 32]
        );
        let mut pace = after_load(50, 20);
        pace.end_poll(1001, true, Instant::now);
        assert_eq!(pace.batch(), 0);
    }
}
