//! Keys and seeded sequences of requests.

use fastrand::Rng;

pub const KEY_BYTES: usize = 16;
pub const VALUE: [u8; 32] = [7; 32];

/// Such as `key:00000000a3f1`. It costs a few nanoseconds.
#[inline]
pub fn key(number: u64) -> [u8; KEY_BYTES] {
    let mut key = *b"key:000000000000";
    for (place, digit) in key[4..].iter_mut().rev().enumerate() {
        *digit = b"0123456789abcdef"[(number >> (4 * place)) as usize & 15];
    }
    key
}

/// Draws ranks, each with a chance in proportion to `rank ^ -skew`.
pub struct Zipf(Vec<f64>);

impl Zipf {
    pub fn new(ranks: u64, skew: f64) -> Self {
        let add = |sum: &mut f64, rank: u64| {
            *sum += (rank as f64).powf(-skew);
            Some(*sum)
        };
        Self((1..=ranks).scan(0.0, add).collect())
    }

    pub fn draw(&self, random: &mut Rng) -> u64 {
        let point = random.f64() * self.0[self.0.len() - 1];
        self.0.partition_point(|&sum| sum < point) as u64
    }
}

/// Patterns that set policies apart, for a cache that holds `fit` keys.
pub fn patterns(fit: u64) -> Vec<(&'static str, Vec<u64>)> {
    let (zipf, length) = (Zipf::new(20 * fit, 0.9), 30 * fit);
    let generate = |next: &dyn Fn(u64, &mut Rng, &[u64]) -> u64| {
        let (mut random, mut keys) = (Rng::with_seed(1), Vec::new());
        (0..length).for_each(|at| keys.push(next(at, &mut random, &keys)));
        keys
    };
    let unseen = |at: u64| 1 << 40 | at;
    let scans = |at: u64, random: &mut Rng, _: &[u64]| match at / fit % 4 {
        3 => unseen(at),
        _ => zipf.draw(random),
    };
    let shifts = |at: u64, random: &mut Rng, _: &[u64]| (at / (5 * fit)) << 32 | zipf.draw(random);
    let recent = |at: u64, random: &mut Rng, past: &[u64]| {
        let back = (-(1.0 - random.f64()).ln() * fit as f64) as usize + 1;
        let again = past.len().checked_sub(back).filter(|_| random.u32(..4) != 0);
        again.map_or(unseen(at), |earlier| past[earlier])
    };
    vec![
        ("zipf", generate(&|_, random, _| zipf.draw(random))),
        ("scans", generate(&scans)),
        ("shifts", generate(&shifts)),
        ("recent", generate(&recent)),
        ("loop", generate(&|at, _, _| at % (fit * 3 / 2))),
    ]
}
