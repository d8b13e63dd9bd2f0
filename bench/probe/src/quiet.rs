//! The client whose latency is measured.

use std::ops::Range;
use std::time::{Duration, Instant};
use std::{io, iter, thread};

use serde_json::{Value, json};

use crate::client::Dialer;

const PAUSE: Duration = Duration::from_millis(1);

pub fn run(dialer: &Dialer, period: Range<Instant>) -> io::Result<Value> {
    let mut client = dialer.log_in()?;
    let mut waits = Vec::new();
    while Instant::now() < period.end {
        thread::sleep(PAUSE);
        let sent = Instant::now();
        client.send(b"*2\r\n$3\r\nGET\r\n$5\r\nquiet\r\n")?;
        if client.receive()?.is_error {
            return Err(client.unexpected());
        }
        if sent >= period.start {
            waits.extend(with_omitted(sent.elapsed()));
        }
    }
    waits.sort_unstable();
    let last = waits.len().checked_sub(1).ok_or(io::Error::other("no request was answered"))?;
    let micros = |permille: usize| waits[last * permille / 1000].as_micros() as u64;
    Ok(json!({ "p50": micros(500), "p99": micros(990), "p999": micros(999), "max": micros(1000) }))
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
