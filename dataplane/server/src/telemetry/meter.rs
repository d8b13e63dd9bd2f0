//! Counters that one worker writes, and any thread reads.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use larder_link::metrics::Latency;

/// One worker's counts, of one tenant or of all, on cache lines of its own.
#[derive(Default)]
#[repr(C, align(128))]
pub struct Meter {
    // What a quick turn writes lies in the first line.
    pub commands: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    micros: Counter,
    buckets: [Counter; Latency::BUCKETS],
    pub connections: Counter,
    /// Requests refused, and waits imposed, for a rate.
    pub throttled: Counter,
}

/// What a connection did in one turn.
pub struct Traffic {
    pub commands: u64,
    pub input_bytes: usize,
    pub output_bytes: usize,
    /// From the arrival of those commands until their replies were ready.
    pub took: Duration,
}

impl Traffic {
    /// It stays a function of its own, so that a profile shows its cost.
    #[inline(never)]
    pub fn count(&self, meters: [&Meter; 2]) {
        let nanos = self.took.as_nanos() as u64;
        let (bucket, micros) = (Latency::bucket(nanos), (nanos * self.commands + 500) / 1000);
        for meter in meters {
            meter.commands.add(self.commands);
            meter.input_bytes.add(self.input_bytes as u64);
            meter.output_bytes.add(self.output_bytes as u64);
            meter.micros.add(micros);
            meter.buckets[bucket].add(self.commands);
        }
    }
}

impl Meter {
    pub fn latency(meters: &[Self]) -> Latency {
        let mut sum = Latency::default();
        for meter in meters {
            sum.micros += meter.micros.get();
            for (sum, bucket) in sum.buckets.iter_mut().zip(&meter.buckets) {
                *sum += bucket.get();
            }
        }
        sum
    }
}

/// A count with a single writer, which therefore needs no locked instruction.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.set(self.get() + amount);
    }

    #[inline]
    pub fn set(&self, count: u64) {
        self.0.store(count, Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}
