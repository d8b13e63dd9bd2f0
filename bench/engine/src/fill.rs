//! How much of a tenant's limit is live values while two threads keep overfilling it.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use larder_engine::{Backend, Cache, ManualClock, SetOptions};
use larder_replay::{Pair, pairs};

use crate::measure::on_threads;
use crate::workloads::key;
use crate::{MIB, Outcome, table};

const THREADS: usize = 2;
/// Each size is written until it could have filled the tenant so many times.
const FILLS: u64 = 3;
/// The tenant is looked at so often for each time that it is filled.
const LOOKS: u64 = 8;

struct Case {
    name: &'static str,
    limit: u64,
    sizes: &'static [usize],
    ttl_seconds: fn(&mut Rng) -> Option<u64>,
}

const CASES: [Case; 2] = [
    Case {
        name: "32 MiB, shifting sizes",
        limit: 32 * MIB,
        sizes: &[400, 1500, 6000, 400],
        ttl_seconds: |random| random.bool().then(|| 60 << random.u32(..12)),
    },
    Case {
        name: "8 MiB, 50 TTLs",
        limit: 8 * MIB,
        sizes: &[400],
        // From a minute to a year.
        ttl_seconds: |random| Some((60.0 * 1.31f64.powi(random.i32(0..50))) as u64),
    },
];

pub fn run() -> Outcome {
    table::heading("live values: least (mean)", CASES.iter().map(|case| case.name));
    for pair in pairs(Backend::ALL, &[])? {
        let cells = CASES.iter().map(|case| {
            let shares = case.shares(pair)?;
            let least = shares.iter().copied().fold(100.0, f64::min);
            Ok(format!("{least:.0}% ({:.0}%)", shares.iter().sum::<f64>() / shares.len() as f64))
        });
        table::row(pair, cells.collect::<Outcome<Vec<_>>>()?);
    }
    Ok(())
}

impl Case {
    /// In percent, from when the tenant is first full. The clock stands, so nothing expires.
    fn shares(&self, pair: Pair) -> Outcome<Vec<f64>> {
        let builder = Cache::builder(self.limit).backend(pair.backend).policy(pair.policy);
        let cache = builder.clock(Arc::new(ManualClock::new())).build()?;
        let turns = self.sizes.iter().flat_map(|&size| (0..FILLS * LOOKS).map(move |_| size));
        let mut shares = Vec::new();
        for (turn, size) in turns.enumerate() {
            on_threads(THREADS, |thread| {
                self.write(&cache, (turn * THREADS + thread) as u64, size)
            })?;
            if turn as u64 >= LOOKS {
                shares.push(live_bytes(&cache) as f64 * 100.0 / self.limit as f64);
            }
        }
        Ok(shares)
    }

    /// Reads half of the new keys twice, so that policies have items to keep.
    fn write(&self, cache: &Cache, batch: u64, size: usize) {
        let (mut random, value) = (Rng::with_seed(batch), vec![0; size]);
        for number in 0..self.limit / LOOKS / (THREADS * size) as u64 {
            let (key, options) = (key(batch << 24 | number), SetOptions::new());
            let ttl = (self.ttl_seconds)(&mut random).map(Duration::from_secs);
            let options = ttl.map_or(options, |ttl| options.ttl(ttl));
            cache.set_with(key, &value, options).expect("the cache evicts");
            if random.bool() {
                drop((cache.get(key), cache.get(key)));
            }
        }
    }
}

fn live_bytes(cache: &Cache) -> usize {
    let (mut cursor, mut bytes) = (0, 0);
    loop {
        let (next, items) = cache.scan(cursor, 1000);
        (cursor, bytes) = (next, bytes + items.iter().map(|item| item.len()).sum::<usize>());
        if cursor == 0 {
            return bytes;
        }
    }
}
