//! What atomicity costs single-key requests.
//!
//! All that it adds to them is done on entering a tenant: announcing the thread at the gate, and
//! reading the gate. A worker enters once a batch, so entering for each request is the worst case.

use std::hint::black_box;
use std::time::Instant;

use larder_engine::Cache;
use larder_engine::internal::{Db, Meta, Value, parts_of};

use crate::measure::{Rounds, median};
use crate::workloads::VALUE;
use crate::{MIB, Outcome, table};

/// So few that they stay in the CPU's caches, where a miss cannot hide the cost.
const KEYS: u32 = 1024;
const REQUESTS: u32 = 1 << 20;
const BATCHES: [u32; 3] = [1, 32, KEYS];

pub fn run(options: &Rounds) -> Outcome {
    let cache = Cache::builder(64 * MIB).build()?;
    let (engine, tenant) = parts_of(&cache);
    let mut local = engine.local();
    let mut time = |writes: bool, batch: u32| -> Outcome<f64> {
        let began = Instant::now();
        for first in (0..REQUESTS).step_by(batch as usize) {
            let access = local.enter(tenant, None).ok_or("the gate is closed")?;
            for name in (first..first + batch).map(|number| (number % KEYS).to_le_bytes()) {
                let key = access.key(Db::default(), &name);
                match writes {
                    true => {
                        access.set(&key, Value::Bytes(&VALUE), Meta::default()).or(Err("full"))?
                    }
                    false => drop(black_box(access.get(&key))),
                }
            }
        }
        Ok(began.elapsed().as_nanos() as f64 / f64::from(REQUESTS))
    };
    table::heading("ns a request, in batches of", ["1", "32", "1,024"]);
    for (name, writes) in [("write", true), ("read", false)] {
        let mut nanos = BATCHES.map(|_| Vec::new());
        for _ in 0..options.rounds.get() {
            for (batch, nanos) in BATCHES.into_iter().zip(&mut nanos) {
                nanos.push(time(writes, batch)?);
            }
        }
        table::row(name, nanos.map(|nanos| format!("{:.1}", median(nanos))));
    }
    Ok(())
}
