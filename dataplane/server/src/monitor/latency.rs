//! The figures behind `LATENCY`.

use std::collections::VecDeque;
use std::time::Duration;

/// How many seconds with a spike are remembered.
const MAX_SAMPLES: usize = 160;

/// The commands that passed the tenant's threshold.
#[derive(Clone, Default)]
pub struct Spikes {
    /// A Unix second and the most milliseconds in it, oldest first.
    pub samples: VecDeque<(u64, u64)>,
    /// Also of the samples that have been forgotten.
    pub worst: u64,
}

impl Spikes {
    pub(super) fn add(&mut self, second: u64, took: Duration) {
        let millis = took.as_millis() as u64;
        self.worst = self.worst.max(millis);
        match self.samples.back_mut() {
            Some((latest, worst)) if *latest == second => *worst = millis.max(*worst),
            _ => self.samples.push_back((second, millis)),
        }
        if self.samples.len() > MAX_SAMPLES {
            self.samples.pop_front();
        }
    }
}

/// One command's calls by their duration. Bucket `n` ends at 2ⁿ microseconds.
#[derive(Clone, Default)]
pub struct Histogram {
    buckets: [u64; 32],
    pub micros: u64,
}

impl Histogram {
    pub(super) fn add(&mut self, took: Duration) {
        let micros = took.as_micros() as u64;
        let bucket = micros.next_power_of_two().ilog2() as usize;
        self.buckets[bucket.min(self.buckets.len() - 1)] += 1;
        self.micros += micros;
    }

    pub fn calls(&self) -> u64 {
        self.buckets.iter().sum()
    }

    /// For each bucket in use: its end, and the calls that took no longer.
    pub fn cumulative(&self) -> Vec<(u64, u64)> {
        let used = self.buckets.iter().enumerate().filter(|(_, calls)| **calls > 0);
        let points = used.scan(0, |sum, (bucket, calls)| {
            *sum += calls;
            Some((1 << bucket, *sum))
        });
        points.collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_holds_the_calls_up_to_its_end() {
        let mut histogram = Histogram::default();
        for micros in [0, 1, 3, 4, 5, 1 << 40] {
            histogram.add(Duration::from_micros(micros));
        }
        assert_eq!(histogram.cumulative(), [(1, 2), (4, 4), (8, 5), (1 << 31, 6)]);
    }

    #[test]
    fn each_second_keeps_its_worst_spike_and_old_seconds_go() {
        let mut spikes = Spikes::default();
        for (second, millis) in [(0, 90)].into_iter().chain((1..=160).map(|second| (second, 5))) {
            spikes.add(second, Duration::from_millis(millis));
            spikes.add(second, Duration::from_millis(1));
        }
        assert_eq!((spikes.samples.len(), spikes.samples[0], spikes.worst), (160, (1, 5), 90));
    }
}
