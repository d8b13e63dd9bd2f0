//! How long to wait before a restart.

use std::time::Duration;

/// A run this long ends a crash loop.
const STEADY: Duration = Duration::from_secs(5);
const FIRST_DELAY: Duration = Duration::from_millis(50);
const MAX_DELAY: Duration = Duration::from_secs(10);
/// SIGKILL comes from outside, so the next run may well be sound, and clients are waiting for it.
const MAX_DELAY_WHEN_KILLED: Duration = Duration::from_millis(200);

/// No delay after a lone death, and one that doubles while deaths follow each other closely.
#[derive(Default)]
pub struct Backoff {
    next: Duration,
}

impl Backoff {
    pub fn after(&mut self, lifetime: Duration, killed: bool) -> Duration {
        let longest = match (lifetime >= STEADY, killed) {
            (true, _) => Duration::ZERO,
            (false, true) => MAX_DELAY_WHEN_KILLED,
            (false, false) => MAX_DELAY,
        };
        let delay = self.next.min(longest);
        self.next = (delay * 2).max(FIRST_DELAY);
        delay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn delays(backoff: &mut Backoff, deaths: usize, killed: bool) -> Vec<u128> {
        let delays = (0..deaths).map(|_| backoff.after(Duration::ZERO, killed));
        delays.map(|delay| delay.as_millis()).collect()
    }

    #[test]
    fn a_crash_loop_slows_down_until_a_run_is_steady() {
        let mut backoff = Backoff::default();
        assert_eq!(
            delays(&mut backoff, 11, false),
            [0, 50, 100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000]
        );
        assert_eq!(backoff.after(STEADY, false), Duration::ZERO);
        assert_eq!(delays(&mut backoff, 1, false), [50]);
    }

    #[test]
    fn repeated_kills_keep_restarts_prompt() {
        assert_eq!(delays(&mut Backoff::default(), 6, true), [0, 50, 100, 200, 200, 200]);
    }
}
