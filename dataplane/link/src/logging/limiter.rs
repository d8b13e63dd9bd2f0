//! Keeps clients from filling the log.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nix::time::ClockId;

/// Bounds a log line that clients can trigger to ten a second.
///
/// ```
/// # use larder_link::logging::Limiter;
/// static REFUSALS: Limiter = Limiter::new();
///
/// if let Some(suppressed) = REFUSALS.admit() {
///     tracing::warn!(suppressed, "login refused");
/// }
/// ```
#[derive(Debug, Default)]
pub struct Limiter {
    /// `second * (LINES + 1) + lines admitted in that second`.
    window: AtomicU64,
    suppressed: AtomicU64,
}

impl Limiter {
    const LINES: u64 = 10;

    pub const fn new() -> Self {
        Self { window: AtomicU64::new(0), suppressed: AtomicU64::new(0) }
    }

    /// If a line may be logged now, gives the number that were refused since the last one.
    pub fn admit(&self) -> Option<u64> {
        #[cfg(target_os = "linux")]
        let now = ClockId::CLOCK_MONOTONIC_COARSE.now();
        #[cfg(not(target_os = "linux"))]
        let now = ClockId::CLOCK_MONOTONIC.now();
        self.admit_at(now.map_or(0, |now| now.tv_sec() as u64))
    }

    fn admit_at(&self, second: u64) -> Option<u64> {
        let empty = second * (Self::LINES + 1);
        let admitted = self.window.fetch_update(Relaxed, Relaxed, |window| {
            let window = window.max(empty);
            (window < empty + Self::LINES).then_some(window + 1)
        });
        if admitted.is_err() {
            self.suppressed.fetch_add(1, Relaxed);
            return None;
        }
        Some(self.suppressed.swap(0, Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limiter_admits_a_burst_and_counts_the_rest() {
        let limiter = Limiter::new();
        assert_eq!((0..25).filter_map(|_| limiter.admit_at(5)).count(), 10);
        assert_eq!(limiter.admit_at(6), Some(15));
        assert_eq!(limiter.admit_at(6), Some(0));
    }
}
