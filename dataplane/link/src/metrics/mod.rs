//! The figures that the console collects from the other two, once a second.

mod latency;
mod series;

use std::fs;
use std::time::Instant;

use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

pub use latency::Latency;
pub use series::{
    Figures, GatewayFigures, Kind, ProcessFigures, Series, ServerFigures, TenantFigures,
    WorkerFigures,
};

use crate::control::Status;
use crate::ids::TenantId;

/// Names a sample, so that the next can leave out what has not changed since.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    /// Differs at every start of the dataplane, when its counters begin again at zero.
    pub run: u64,
    pub sequence: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub mark: Mark,
    pub status: Status,
    pub process: ProcessFigures,
    pub server: ServerFigures,
    /// What turned the disk tier off.
    pub disk_problem: Option<String>,
    /// Why the latest snapshot failed, until one succeeds.
    pub snapshot_problem: Option<String>,
    pub workers: Vec<Timed<WorkerFigures>>,
    /// Those that have changed since the mark in the request.
    pub tenants: Vec<(TenantId, Timed<TenantFigures>)>,
}

/// Figures, with the latency of the commands that they count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timed<F> {
    pub figures: F,
    pub latency: Latency,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GatewaySample {
    pub status: Status,
    pub process: ProcessFigures,
    pub figures: GatewayFigures,
}

impl ProcessFigures {
    /// Of the calling process.
    pub fn measure(started: Instant) -> Self {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        Self {
            uptime_micros: started.elapsed().as_micros() as u64,
            cpu_micros: micros_of(ClockId::CLOCK_PROCESS_CPUTIME_ID),
            resident_bytes: status_bytes(&status, "VmRSS:").unwrap_or(0),
        }
    }
}

/// The CPU time that the calling thread has used.
pub fn thread_cpu_micros() -> u64 {
    micros_of(ClockId::CLOCK_THREAD_CPUTIME_ID)
}

/// The size on the line of `/proc/PID/status` or `/proc/meminfo` that starts with `label`.
pub fn status_bytes(status: &str, label: &str) -> Option<u64> {
    let line = status.lines().find_map(|line| line.strip_prefix(label))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<u64>().ok()? * 1024)
}

fn micros_of(clock: ClockId) -> u64 {
    clock_gettime(clock).map_or(0, |time| std::time::Duration::from(time).as_micros() as u64)
}
