//! Where the time comes from.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, UNIX_EPOCH};

/// A source of the time that decides expiry.
pub trait Clock: Send + Sync {
    /// Milliseconds since the Unix epoch.
    fn now_millis(&self) -> u64;
}

/// The system's wall clock.
#[derive(Debug)]
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now_millis(&self) -> u64 {
        millis(UNIX_EPOCH.elapsed().unwrap_or_default())
    }
}

/// A clock that moves only when told to, for tests that should not sleep.
///
/// ```
/// use std::{sync::Arc, time::Duration};
/// use larder_engine::{Cache, ManualClock, SetOptions};
///
/// let clock = Arc::new(ManualClock::new());
/// let cache = Cache::builder(8 << 20).clock(clock.clone()).build()?;
/// cache.set_with("session", "data", SetOptions::new().ttl(Duration::from_secs(60)))?;
/// clock.advance(Duration::from_secs(60));
/// assert!(cache.get("session").is_none());
/// # Ok::<(), larder_engine::Error>(())
/// ```
#[derive(Debug)]
pub struct ManualClock(AtomicU64);

impl ManualClock {
    /// A clock that stands at the present time.
    pub fn new() -> Self {
        Self(AtomicU64::new(SystemClock.now_millis()))
    }

    /// Moves the clock forward.
    pub fn advance(&self, by: Duration) {
        let later = |now: u64| Some(now.saturating_add(millis(by)));
        let _ = self.0.fetch_update(Ordering::SeqCst, Ordering::SeqCst, later);
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for ManualClock {
    fn now_millis(&self) -> u64 {
        self.0.load(Ordering::SeqCst)
    }
}

pub(crate) fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}
