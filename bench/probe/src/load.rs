//! The busy clients, a thread each.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};
use std::time::Instant;
use std::{fs, io, thread};

use serde_json::{Value, json};

use crate::client::{Dialer, Reply};

#[derive(Clone, clap::Args)]
pub struct Load {
    #[arg(long)]
    connections: usize,
    /// A file of requests. Without one, each connection logs in and leaves, again and again.
    #[arg(long)]
    requests: Option<PathBuf>,
    /// The replies to read after each sending of the file
    #[arg(long, default_value_t = 0)]
    replies: usize,
}

#[derive(Default)]
struct Tally {
    served: AtomicU64,
    refused: AtomicU64,
    /// Of requests and replies.
    bytes: AtomicU64,
}

impl Load {
    /// Leaves its threads running, since they may be blocked for good.
    pub fn run(self, dialer: Dialer, period: Range<Instant>) -> io::Result<Value> {
        let requests = self.requests.map(fs::read).transpose()?;
        let shared = Arc::new((dialer, requests, Tally::default()));
        let (failures, failed) = mpsc::channel();
        for _ in 0..self.connections {
            let (shared, failures) = (Arc::clone(&shared), failures.clone());
            thread::spawn(move || {
                let (dialer, requests, tally) = &*shared;
                failures.send(match requests {
                    Some(requests) => repeat(dialer, requests, self.replies, tally),
                    None => storm(dialer, tally),
                })
            });
        }
        let read_at = |moment: Instant| {
            if let Ok(failure) = failed.recv_timeout(moment - Instant::now()) {
                failure?;
            }
            let Tally { served, refused, bytes } = &shared.2;
            io::Result::Ok((Instant::now(), [served, refused, bytes].map(|n| n.load(Relaxed))))
        };
        let ((start, before), (end, after)) = (read_at(period.start)?, read_at(period.end)?);
        let rate = |i: usize| (after[i] - before[i]) as f64 / (end - start).as_secs_f64();
        Ok(json!({ "served": rate(0), "refused": rate(1), "bytes": rate(2) }))
    }
}

fn repeat(dialer: &Dialer, requests: &[u8], replies: usize, tally: &Tally) -> io::Result<()> {
    let mut client = dialer.log_in()?;
    loop {
        client.send(requests)?;
        for _ in 0..replies {
            tally.count(&client.receive()?, requests.len() / replies);
        }
    }
}

fn storm(dialer: &Dialer, tally: &Tally) -> io::Result<()> {
    loop {
        // A server may well drop such a client.
        let reply = dialer.dial().map_or(Reply { is_error: true, len: 0 }, |(_, reply)| reply);
        tally.count(&reply, 0);
    }
}

impl Tally {
    fn count(&self, reply: &Reply, request_len: usize) {
        if reply.is_error {
            self.refused.fetch_add(1, Relaxed);
        } else {
            self.served.fetch_add(1, Relaxed);
            self.bytes.fetch_add(reply.len + request_len as u64, Relaxed);
        }
    }
}
