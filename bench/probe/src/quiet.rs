//! The client whose latency is measured.
//!
//! It shares the serving thread's CPU and preempts it. So it can also read exactly how long that
//! thread ran during each request, which leaves out the time that a hypervisor takes away.

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io, iter, thread};

use serde_json::{Value, json};

use crate::client::Dialer;

const PAUSE: Duration = Duration::from_millis(1);

pub fn run(dialer: &Dialer, schedstat: &Path, period: Range<Instant>) -> io::Result<Value> {
    let mut client = dialer.log_in()?;
    let (mut waits, mut runs) = (Vec::new(), Vec::new());
    while Instant::now() < period.end {
        thread::sleep(PAUSE);
        let (ran, sent) = (run_time(schedstat)?, Instant::now());
        client.send(b"*2\r\n$3\r\nGET\r\n$5\r\nquiet\r\n")?;
        if client.receive()?.is_error {
            return Err(client.unexpected());
        }
        if sent >= period.start {
            waits.extend(with_omitted(sent.elapsed()));
            runs.extend(with_omitted(run_time(schedstat)? - ran));
        }
    }
    Ok(json!({
        "p50": micros(&mut waits, 50)?,
        "p99": micros(&mut waits, 99)?,
        "run_p99": micros(&mut runs, 99)?,
    }))
}

fn micros(times: &mut [Duration], percentile: usize) -> io::Result<u64> {
    let last = times.len().checked_sub(1).ok_or(io::Error::other("no request was answered"))?;
    Ok(times.select_nth_unstable(last * percentile / 100).1.as_micros() as u64)
}

fn run_time(schedstat: &Path) -> io::Result<Duration> {
    let figures = fs::read_to_string(schedstat)?;
    let nanos = figures.split(' ').next().unwrap_or_default().parse();
    Ok(Duration::from_nanos(nanos.map_err(io::Error::other)?))
}

/// A wait, and those of the requests that would have been sent during it. Without them a long stall
/// would count no more than a short one.
fn with_omitted(wait: Duration) -> impl Iterator<Item = Duration> {
    iter::successors(Some(wait), |wait| wait.checked_sub(PAUSE))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_counts_once_for_each_request_that_it_held_back() {
        let waits = |micros| with_omitted(Duration::from_micros(micros)).map(|w| w.as_micros());
        assert!(waits(80).eq([80]));
        assert!(waits(2500).eq([2500, 1500, 500]));
    }
}
