//! The CPU time of each single write while a cache grows.

use std::time::Duration;

use larder_engine::{Backend, Cache, SetOptions};
use nix::time::ClockId;

use crate::measure::cpu_time;
use crate::workloads::{VALUE, key};
use crate::{MIB, Outcome, table};

const KEYS: u64 = 10_000_000;
const BARS: [Duration; 2] = [Duration::from_micros(250), Duration::from_millis(1)];

pub fn run() -> Outcome {
    table::heading("backend", ["longest, µs", "over 250 µs", "over 1 ms"]);
    for &backend in Backend::ALL {
        let cache = Cache::builder(2048 * MIB).backend(backend).build()?;
        let options = SetOptions::new().ttl(Duration::from_secs(3600));
        let mut slow = Vec::new();
        let (mut longest, mut before) = (Duration::ZERO, now());
        for number in 0..KEYS {
            cache.set_with(key(number), VALUE, options)?;
            let after = now();
            let took = after - std::mem::replace(&mut before, after);
            longest = longest.max(took);
            slow.extend((took > BARS[0]).then_some(took));
        }
        assert_eq!(cache.stats().items, KEYS);
        let counts = BARS.map(|bar| slow.iter().filter(|&&took| took > bar).count() as u128);
        table::row(backend, [longest.as_micros()].into_iter().chain(counts));
    }
    Ok(())
}

fn now() -> Duration {
    cpu_time(ClockId::CLOCK_THREAD_CPUTIME_ID)
}
