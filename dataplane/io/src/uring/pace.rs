//! Decides when to wait for several requests before waking, as a network card does with interrupts.
//!
//! A thread that keeps up with many busy sockets sleeps after nearly every request, and each sleep
//! costs about as much as serving one. It is done only where others are sure to follow at once, so
//! a few clients that wait for their replies, or a light load, are never delayed.

use std::time::{Duration, Instant};

/// How many receives to wait for, and for how long at most.
pub(super) const GATHER: u32 = 6;
pub(super) const LINGER: Duration = Duration::from_micros(100);

/// The load is judged after so many receives.
const WINDOW: u32 = 128;
/// They must have come within this, which is 25,000 a second, and from so many sockets.
const BRISK: Duration = Duration::from_micros(40 * WINDOW as u64);
const SOCKETS: u32 = 4 * GATHER;

pub(super) struct Pace {
    /// When the window began, by the clock and by the count of polls.
    began: (Instant, u64),
    receives: u32,
    sockets: u32,
    gathers: bool,
}

impl Pace {
    pub fn new(now: Instant) -> Self {
        Self { began: (now, 1), receives: 0, sockets: 0, gathers: false }
    }

    #[inline]
    pub fn gathers(&self) -> bool {
        self.gathers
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
        self.gathers &= !was_empty;
        if self.receives >= WINDOW {
            let now = now();
            let gathers = self.sockets >= SOCKETS && now - self.began.0 <= BRISK;
            *self = Self { began: (now, poll + 1), receives: 0, sockets: 0, gathers };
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
        assert!(!after_load(1, 10).gathers());
        assert!(!after_load(16, 10).gathers());
        assert!(!after_load(50, 45).gathers());
        let mut pace = after_load(50, 20);
        assert!(pace.gathers());
        pace.end_poll(1001, true, Instant::now);
        assert!(!pace.gathers());
    }
}
