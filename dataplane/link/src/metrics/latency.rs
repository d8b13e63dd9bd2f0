//! Commands, counted by how long they took.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Latency {
    /// The commands above the bound before, and up to their own. The last has no bound.
    pub buckets: [u64; Self::BUCKETS],
    /// Of all of them together.
    pub micros: u64,
}

impl Latency {
    /// In microseconds. Stored history depends on them.
    pub const BOUNDS: [u64; 16] = [
        10, 25, 50, 100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000,
        1_000_000, 5_000_000,
    ];
    pub const BUCKETS: usize = Self::BOUNDS.len() + 1;

    #[inline]
    pub fn bucket(nanos: u64) -> usize {
        let within = Self::BOUNDS.iter().position(|&bound| nanos <= bound * 1000);
        within.unwrap_or(Self::BOUNDS.len())
    }

    /// The seconds within which the `part` of the commands were done, as Prometheus estimates it.
    pub fn quantile(buckets: &[u64], part: f64) -> Option<f64> {
        let all: f64 = buckets.iter().map(|&count| count as f64).sum();
        let (mut rank, mut lower) = (all * part, 0.0);
        for (&count, upper) in buckets.iter().zip(Self::BOUNDS) {
            let (count, upper) = (count as f64, upper as f64);
            if count > 0.0 && rank <= count {
                return Some((lower + (upper - lower) * rank / count) / 1e6);
            }
            (rank, lower) = (rank - count, upper);
        }
        (all > 0.0).then_some(lower / 1e6)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_ends_at_its_bound() {
        let buckets = [0, 10_000, 10_001, 5_000_000_000, u64::MAX].map(Latency::bucket);
        assert_eq!(buckets, [0, 0, 1, 15, 16]);
    }

    #[test]
    fn a_quantile_lies_within_its_bucket() {
        let mut buckets = [0; Latency::BUCKETS];
        assert_eq!(Latency::quantile(&buckets, 0.5), None);
        (buckets[3], buckets[16]) = (100, 100);
        assert_eq!(Latency::quantile(&buckets, 0.25), Some(0.000_075));
        assert_eq!(Latency::quantile(&buckets, 0.99), Some(5.0));
    }
}
