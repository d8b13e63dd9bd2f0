//! The CPU time of each single write while a cache grows.

use std::hint::black_box;
use std::time::Duration;

use larder_engine::{Backend, Cache, SetOptions};
use nix::sys::resource::{UsageWho, getrusage};
use nix::time::ClockId;

use crate::measure::cpu_time;
use crate::workloads::{VALUE, key};
use crate::{MIB, Outcome, table};

const KEYS: u64 = 10_000_000;
const BARS: [Duration; 2] = [Duration::from_micros(250), Duration::from_millis(1)];

pub fn run() -> Outcome {
    table::heading("work", ["longest, µs", "over 250 µs", "over 1 ms", "of those, page faults"]);
    // What the machine adds by itself: interrupts, and time that a host takes from its guest.
    time_each("arithmetic alone", |number| {
        black_box((0..300).fold(number, |sum, step| black_box(sum ^ step)));
        Ok(())
    })?;
    for &backend in Backend::ALL {
        let cache = Cache::builder(2048 * MIB).backend(backend).build()?;
        let options = SetOptions::new().ttl(Duration::from_secs(3600));
        let write = |number| Ok(cache.set_with(key(number), VALUE, options).map(drop)?);
        time_each(&backend.to_string(), write)?;
        assert_eq!(cache.stats().items, KEYS);
    }
    Ok(())
}

fn time_each(name: &str, work: impl Fn(u64) -> Outcome) -> Outcome {
    let faults = || getrusage(UsageWho::RUSAGE_THREAD).map(|usage| usage.minor_page_faults());
    let now = || cpu_time(ClockId::CLOCK_THREAD_CPUTIME_ID);
    let (mut longest, mut over, mut faulted) = (Duration::ZERO, [0; 2], 0);
    for number in 0..KEYS {
        let (faults_before, before) = (faults()?, now());
        work(number)?;
        let took = now() - before;
        longest = longest.max(took);
        over.iter_mut().zip(BARS).for_each(|(count, bar)| *count += u128::from(took > bar));
        faulted += u128::from(took > BARS[1] && faults()? > faults_before);
    }
    table::row(name, [longest.as_micros(), over[0], over[1], faulted]);
    Ok(())
}
