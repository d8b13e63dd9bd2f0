//! Times work on pinned threads.

use std::num::NonZeroUsize;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::Outcome;

#[derive(clap::Args)]
pub struct Rounds {
    /// How often each case is timed; the median counts
    #[arg(long, default_value = "7")]
    pub rounds: NonZeroUsize,
}

pub struct Times {
    pub wall: Duration,
    /// Of the whole process, so that work left to a background thread counts.
    pub cpu: Duration,
}

/// Runs `work` on each of so many threads at once, and gives it the thread's number.
pub fn on_threads(threads: usize, work: impl Fn(usize) + Sync) -> Outcome<Times> {
    let cores = core_affinity::get_core_ids().unwrap_or_default();
    let cores = cores.get(..threads).ok_or(format!("{threads} CPUs are needed"))?;
    let (ready, before) = (Barrier::new(threads), cpu_time(ClockId::CLOCK_PROCESS_CPUTIME_ID));
    let run = |number: usize| {
        core_affinity::set_for_current(cores[number]);
        ready.wait();
        let start = Instant::now();
        work(number);
        start.elapsed()
    };
    let wall = thread::scope(|scope| {
        let running = Vec::from_iter((0..threads).map(|number| scope.spawn(move || run(number))));
        running.into_iter().map(|thread| thread.join().expect("the work failed")).max()
    });
    let cpu = cpu_time(ClockId::CLOCK_PROCESS_CPUTIME_ID) - before;
    Ok(Times { wall: wall.unwrap_or_default(), cpu })
}

pub fn cpu_time(clock: ClockId) -> Duration {
    clock.now().expect("the system has CPU clocks").into()
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
