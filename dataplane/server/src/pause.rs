//! `CLIENT PAUSE`: holds back one tenant's commands for a while, in every protocol.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// Longer is as good as for ever, and the clock cannot count that far.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

#[derive(Default)]
pub struct Pause {
    /// Whether there are terms, for a look that takes no lock.
    is_on: AtomicBool,
    terms: Mutex<Option<Terms>>,
}

#[derive(Clone, Copy)]
struct Terms {
    until: Instant,
    holds_reads: bool,
}

impl Pause {
    /// A pause that is under way gets no shorter, and no milder.
    pub fn begin(&self, now: Instant, time: Duration, holds_reads: bool) {
        let mut terms = self.terms.lock();
        let old = terms.filter(|old| old.until > now);
        let until = (now + time.min(LONGEST)).max(old.map_or(now, |old| old.until));
        let holds_reads = holds_reads || old.is_some_and(|old| old.holds_reads);
        *terms = Some(Terms { until, holds_reads });
        self.is_on.store(true, Relaxed);
    }

    pub fn end(&self) {
        let mut terms = self.terms.lock();
        *terms = None;
        self.is_on.store(false, Relaxed);
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Whether a command has to wait.
    #[cold]
    pub fn holds(&self, writes: bool) -> bool {
        let mut terms = self.terms.lock();
        if terms.take_if(|terms| terms.until <= Instant::now()).is_some() {
            self.is_on.store(false, Relaxed);
        }
        terms.is_some_and(|terms| writes || terms.holds_reads)
    }
}
