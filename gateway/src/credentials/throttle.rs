//! Slows down a source whose logins keep failing.

use std::time::Duration;

use larder_link::logging::Limiter;
use larder_link::source::Source;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::slots::Slots;

/// One failure is forgiven this often.
const FORGIVEN_EVERY: Duration = Duration::from_millis(100);
/// The failures that a source may have to its name without being slowed.
const ALLOWED: u32 = 20;
/// The most that are remembered, so that a source is in good standing 3 s after its last one.
const REMEMBERED: u32 = 50;
/// How late a source beyond its allowance hears of a failure.
const DELAY: Duration = Duration::from_secs(1);

/// Delays the answers to failed logins, and only those: a right one from the same address, such
/// as another client behind one NAT, notices nothing.
#[derive(Default)]
pub struct Throttle(Slots<Mutex<Failures>>);

impl Throttle {
    pub async fn punish(&self, source: Source) {
        static THROTTLED: Limiter = Limiter::new();
        let standing = self.0.of(source).lock().add(Instant::now());
        if standing > Instant::now() {
            if let Some(suppressed) = THROTTLED.admit() {
                tracing::warn!(suppressed, "many logins from this address fail; answering late");
            }
            sleep(DELAY).await;
        }
    }
}

/// A count of failures that drains with time, kept as the moment when it will be zero.
#[derive(Clone, Default, PartialEq)]
pub struct Failures(Option<Instant>);

impl Failures {
    /// Counts one more. Gives the moment from which the count is within the allowance.
    pub fn add(&mut self, now: Instant) -> Instant {
        let zero = self.0.map_or(now, |zero| zero.max(now)) + FORGIVEN_EVERY;
        let zero = *self.0.insert(zero.min(now + FORGIVEN_EVERY * REMEMBERED));
        now + (zero - now).saturating_sub(FORGIVEN_EVERY * ALLOWED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twenty_failures_are_free_and_any_number_is_soon_forgiven() {
        let (mut failures, now) = (Failures::default(), Instant::now());
        assert!((0..20).all(|_| failures.add(now) == now));
        assert_eq!(failures.add(now), now + Duration::from_millis(100));
        let latest = (0..10_000).map(|_| failures.add(now)).max();
        assert_eq!(latest, Some(now + Duration::from_secs(3)));

        let later = now + Duration::from_secs(5);
        assert!((0..20).all(|_| failures.add(later) == later));
    }
}
