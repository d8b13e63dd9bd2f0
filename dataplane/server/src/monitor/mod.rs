//! What a tenant may know of how long its own commands take.
//!
//! Reading the clock for each command would cost a good part of a `GET`. But no step runs long, so
//! a slow command is one that was suspended, and only those are timed, from their first suspension.
//! A tenant that asks for finer figures has all its commands timed.

mod denials;
mod latency;
mod slow_log;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, UNIX_EPOCH};

use parking_lot::{Mutex, MutexGuard};

pub use denials::{Denial, Denials};
pub use latency::{Histogram, Spikes};
pub use slow_log::SlowLog;

use crate::clients::Client;

/// A command can take about this long without being suspended.
const LONGEST_STEP: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct Monitor {
    times_all: AtomicBool,
    records: Mutex<Records>,
}

#[derive(Default)]
pub struct Records {
    options: Options,
    pub slow_log: SlowLog,
    pub spikes: Spikes,
    pub denials: Denials,
    pub by_command: BTreeMap<&'static str, Histogram>,
    /// `INFO`'s counters when the tenant last reset them. The console's counters go on.
    pub baseline: Vec<u64>,
}

/// What `CONFIG SET` can change, until the dataplane restarts.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Microseconds from which a command enters the slow log. Negative is off.
    pub slow_micros: i64,
    pub slow_log_len: usize,
    /// Milliseconds from which a command counts as a spike. Zero is off.
    pub spike_millis: u64,
    pub histograms: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { slow_micros: 10_000, slow_log_len: 128, spike_millis: 0, histograms: false }
    }
}

impl Options {
    fn slow(&self) -> Option<Duration> {
        u64::try_from(self.slow_micros).ok().map(Duration::from_micros)
    }

    fn spike(&self) -> Option<Duration> {
        (self.spike_millis > 0).then(|| Duration::from_millis(self.spike_millis))
    }
}

impl Monitor {
    /// Whether commands are to be timed even if they are never suspended.
    #[inline]
    pub fn times_all(&self) -> bool {
        self.times_all.load(Relaxed)
    }

    pub fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock()
    }

    pub fn options(&self) -> Options {
        self.records().options
    }

    /// Makes all of a change, or none of it.
    pub fn configure<E>(
        &self,
        change: impl FnOnce(&mut Options) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut records = self.records();
        let mut options = records.options;
        change(&mut options)?;
        let mut thresholds = options.slow().into_iter().chain(options.spike());
        let times_all = options.histograms || thresholds.any(|least| least < LONGEST_STEP);
        self.times_all.store(times_all, Relaxed);
        records.slow_log.truncate(options.slow_log_len);
        records.options = options;
        Ok(())
    }

    pub fn record<'a>(
        &self,
        name: &'static str,
        args: impl ExactSizeIterator<Item = &'a [u8]>,
        client: &Client,
        took: Duration,
    ) {
        let mut records = self.records();
        let options = records.options;
        let now = || UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        if options.histograms {
            records.by_command.entry(name).or_default().add(took);
        }
        if options.spike().is_some_and(|least| took >= least) {
            records.spikes.add(now(), took);
        }
        if options.slow().is_some_and(|least| took >= least) {
            records.slow_log.add(args, client, now(), took);
            records.slow_log.truncate(options.slow_log_len);
        }
    }
}
