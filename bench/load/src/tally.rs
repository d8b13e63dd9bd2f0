//! What a job counted and timed.

use std::time::Duration;

use hdrhistogram::Histogram;

use crate::replies::Reply;

/// A longer wait counts as this, in nanoseconds: a day.
const LONGEST: u64 = 86_400_000_000_000;

pub struct Tally {
    pub elapsed: Duration,
    /// Those that were answered, also with an error.
    pub requests: u64,
    pub hits: u64,
    pub misses: u64,
    pub errors: u64,
    pub first_error: Option<String>,
    /// Those that were due at a fixed rate, and had found no free connection by the end.
    pub unsent: u64,
    /// Those whose reply came with the kernel's time.
    pub timestamped: u64,
    /// In nanoseconds, to three digits.
    waits: Histogram<u64>,
}

impl Tally {
    pub(crate) fn new() -> Self {
        Self {
            elapsed: Duration::ZERO,
            requests: 0,
            hits: 0,
            misses: 0,
            errors: 0,
            first_error: None,
            unsent: 0,
            timestamped: 0,
            waits: Histogram::new_with_max(LONGEST, 3).expect("the bounds are valid"),
        }
    }

    pub fn per_second(&self) -> f64 {
        self.requests as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    /// The latency that this share of the requests kept within, if there were any.
    pub fn latency(&self, share: f64) -> Option<Duration> {
        (!self.waits.is_empty()).then(|| Duration::from_nanos(self.waits.value_at_quantile(share)))
    }

    /// `shown` makes an error's words fit to be printed.
    #[inline]
    pub(crate) fn count(&mut self, reply: Reply, shown: impl FnOnce(&str) -> String) {
        self.requests += 1;
        match reply {
            Reply::Done => {}
            Reply::Hit => self.hits += 1,
            Reply::Miss => self.misses += 1,
            Reply::Error(words) => {
                self.errors += 1;
                self.first_error.get_or_insert_with(|| shown(&String::from_utf8_lossy(words)));
            }
        }
    }

    pub(crate) fn time(&mut self, wait: Duration, requests: u64) {
        if requests > 0 {
            self.waits.saturating_record_n(wait.as_nanos() as u64, requests);
        }
    }

    /// Takes in what another thread did at the same time.
    pub(crate) fn add(&mut self, other: Self) {
        self.elapsed = self.elapsed.max(other.elapsed);
        self.requests += other.requests;
        self.hits += other.hits;
        self.misses += other.misses;
        self.errors += other.errors;
        self.first_error = self.first_error.take().or(other.first_error);
        self.unsent += other.unsent;
        self.timestamped += other.timestamped;
        self.waits += other.waits;
    }
}
