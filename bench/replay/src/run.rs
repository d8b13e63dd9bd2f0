//! One run of a trace through the engine. It has no background thread, a fixed seed and the
//! trace's own clock, so it gives the same figures each time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use larder_engine::internal::{
    Db, Engine, EngineConfig, Local, Meta, Tenant, TenantConfig, Value, WriteError,
};
use larder_engine::{ManualClock, Stats};

use crate::{Pair, Request};

/// How often, by the trace's clock, the work of the background thread is done.
const TIDY_MILLIS: u64 = 100;
/// Far more steps than it takes to make room for the largest value.
const ATTEMPTS: usize = 1 << 20;
const SEED: u64 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The tenant's limit.
    pub memory: u64,
    /// At the end.
    pub stats: Stats,
    pub requested_bytes: u64,
    pub missed_bytes: u64,
    /// Values that were too large, or that a full tenant did not take.
    pub refused: u64,
}

impl Outcome {
    pub fn miss_ratio(&self) -> f64 {
        self.stats.misses as f64 / (self.stats.hits + self.stats.misses).max(1) as f64
    }

    pub fn byte_miss_ratio(&self) -> f64 {
        self.missed_bytes as f64 / self.requested_bytes.max(1) as f64
    }
}

/// Looks each request up in a new tenant of `memory` bytes, and stores it on a miss.
pub fn replay<'a>(
    requests: impl Iterator<Item = Request<'a>>,
    Pair { backend, policy }: Pair,
    memory: u64,
) -> io::Result<Outcome> {
    let clock = Arc::new(ManualClock::new());
    let engine = Engine::new(EngineConfig {
        // With a larger pool it is the tenant's limit that binds.
        memory: memory.saturating_add(memory / 8 + (16 << 20)),
        threads: 1,
        clock: Some(clock.clone()),
        background: false,
        seed: Some(SEED),
        ..EngineConfig::default()
    })?;
    let config = TenantConfig { limit: memory, backend, policy, ..TenantConfig::default() };
    let mut client =
        Client { tenant: engine.add_tenant(config), local: engine.local(), zeros: Vec::new() };
    let (mut outcome, mut now) = (Outcome { memory, ..Outcome::default() }, 0);
    for request in requests {
        if request.at_millis > now {
            clock.advance(Duration::from_millis(request.at_millis - now));
            if request.at_millis / TIDY_MILLIS > now / TIDY_MILLIS {
                engine.maintain();
            }
            now = request.at_millis;
        }
        outcome.requested_bytes += u64::from(request.size);
        if !client.get(request.key) {
            outcome.missed_bytes += u64::from(request.size);
            outcome.refused += u64::from(!client.set(request)?);
        }
    }
    Ok(Outcome { stats: client.tenant.stats(), ..outcome })
}

struct Client {
    tenant: Tenant,
    local: Local,
    zeros: Vec<u8>,
}

impl Client {
    fn get(&mut self, key: &[u8]) -> bool {
        let access = self.local.enter(&self.tenant, None).expect("nobody closes the gate");
        access.get(&access.key(Db::default(), key)).is_some()
    }

    /// False if the value is refused.
    fn set(&mut self, request: Request<'_>) -> io::Result<bool> {
        let size = request.size as usize;
        if self.zeros.len() < size {
            self.zeros = vec![0; size];
        }
        for _ in 0..ATTEMPTS {
            let access = self.local.enter(&self.tenant, None).expect("nobody closes the gate");
            let expires = (request.ttl_millis != 0).then(|| access.now() + request.ttl_millis);
            let (key, meta) =
                (access.key(Db::default(), request.key), Meta { expires, ..Meta::default() });
            match access.set(&key, Value::Bytes(&self.zeros[..size]), meta) {
                Ok(()) => return Ok(true),
                Err(WriteError::Full | WriteError::TooLarge) => return Ok(false),
                Err(WriteError::Busy) => {}
            }
        }
        Err(io::Error::other(format!("the engine made no room for a value of {size} bytes")))
    }
}
