//! What all workers share about one tenant.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Instant;

use larder_engine::internal as engine;
use larder_link::control::TenantStats;
use larder_link::handoff::Grant;
use larder_link::ids::{TenantId, UnixMillis};
use larder_link::metrics::Latency;
use larder_link::state::DataplaneTenant;
use larder_protocol::refusal::{self, Cause};
use parking_lot::RwLock;

use crate::clients::Clients;
use crate::memcache::Recency;
use crate::messages::Broker;
use crate::monitor::Monitor;
use crate::pause::Pause;
use crate::rates::Rates;
use crate::refusal::Refusal;
use crate::resp::Scripts;
use crate::snapshots::Ledger;
use crate::telemetry::{Counter, Meter};
use crate::tracking::Tracking;

pub struct Tenant {
    pub id: TenantId,
    /// Its keys.
    pub cache: engine::Tenant,
    pub clients: Clients,
    pub broker: Arc<Broker>,
    pub tracking: Arc<Tracking>,
    pub pause: Pause,
    pub recency: Recency,
    pub monitor: Monitor,
    pub rates: Rates,
    /// The memory of the long replies that its connections hold.
    pub gathered: AtomicUsize,
    /// The memory of the values that its connections are receiving straight into the cache.
    pub landing: AtomicUsize,
    pub scripts: Arc<Scripts>,
    pub snapshots: Ledger,
    /// The bytes that its connections hold for transactions.
    pub transaction_bytes: Arc<AtomicUsize>,
    /// Replaced at every change, and only then. Its tokens are sorted.
    desired: RwLock<Arc<DataplaneTenant>>,
    deleted: AtomicBool,
    /// A copy of the desired value that every write reads. Zero is none.
    default_ttl_millis: AtomicU64,
    meters: Box<[Meter]>,
    /// By [`Blame`].
    errors: [AtomicU64; Blame::ALL.len()],
}

/// Whose fault a refused request was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blame {
    /// It was malformed, past a limit, or for the wrong kind of value.
    Client,
    /// Its login was wrong, or does not allow it.
    Denied,
    Quota,
    Server,
}

impl Blame {
    pub const ALL: [(Self, &str); 4] = [
        (Self::Client, "client"),
        (Self::Denied, "denied"),
        (Self::Quota, "quota"),
        (Self::Server, "server"),
    ];

    /// Of a refusal that is worded as a RESP error.
    pub fn of_refusal(error: &str) -> Self {
        match refusal::read(error).0 {
            Cause::Login => Self::Denied,
            Cause::Client => Self::Client,
            Cause::Unavailable => Self::Server,
        }
    }
}

/// A tenant's counters over all workers, since the dataplane started.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub connections: u64,
    pub commands: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub throttled: u64,
}

impl Tenant {
    pub fn new(desired: DataplaneTenant, cache: engine::Tenant, workers: usize) -> Self {
        Self {
            id: desired.id,
            cache,
            broker: Arc::default(),
            tracking: Arc::default(),
            pause: Pause::default(),
            recency: Recency::default(),
            monitor: Monitor::default(),
            gathered: AtomicUsize::new(0),
            landing: AtomicUsize::new(0),
            rates: Rates::new(&desired, Instant::now()),
            clients: Clients::new(desired.max_connections),
            scripts: Arc::default(),
            snapshots: Ledger::default(),
            transaction_bytes: Arc::default(),
            default_ttl_millis: AtomicU64::new(default_ttl_millis(&desired)),
            desired: RwLock::new(Arc::new(desired)),
            deleted: AtomicBool::new(false),
            meters: (0..workers).map(|_| Meter::default()).collect(),
            errors: Default::default(),
        }
    }

    /// Its name and quotas, as the console last sent them. This takes a lock: not for every request.
    pub fn desired(&self) -> Arc<DataplaneTenant> {
        Arc::clone(&self.desired.read())
    }

    /// For its files. A name that is used again has another id.
    pub fn folder_name(&self) -> String {
        format!("{}-{}", self.id.0, self.desired().name.replace('/', "_"))
    }

    pub fn set_desired(&self, desired: DataplaneTenant) {
        self.default_ttl_millis.store(default_ttl_millis(&desired), Relaxed);
        self.rates.configure(&desired, Instant::now());
        self.clients.set_limit(desired.max_connections);
        *self.desired.write() = Arc::new(desired);
    }

    /// Makes every login fail its [`check`](Self::check).
    pub fn delete(&self) {
        self.deleted.store(true, Relaxed);
        self.set_desired(DataplaneTenant::clone(&self.desired()));
    }

    pub fn is_deleted(&self) -> bool {
        self.deleted.load(Relaxed)
    }

    /// Whether a login to this tenant holds.
    pub fn check(&self, grant: &Grant, now: UnixMillis) -> Result<(), Refusal> {
        let desired = self.desired.read();
        if self.is_deleted() {
            Err(Refusal::Deleted)
        } else if !desired.enabled {
            Err(Refusal::Disabled)
        } else if grant.expires.is_some_and(|expires| expires <= now) {
            Err(Refusal::Expired)
        } else if grant.token.is_some_and(|token| desired.tokens.binary_search(&token).is_err()) {
            Err(Refusal::Revoked)
        } else if self.snapshots.is_warming_up() {
            Err(Refusal::Loading)
        } else {
            Ok(())
        }
    }

    /// The time to live of an item that is stored without one.
    #[inline]
    fn default_ttl_millis(&self) -> Option<u64> {
        Some(self.default_ttl_millis.load(Relaxed)).filter(|&millis| millis != 0)
    }

    /// When an item expires that is stored at `now` without a TTL.
    #[inline]
    pub fn default_expiry(&self, now: u64) -> Option<u64> {
        self.default_ttl_millis().map(|ttl| now.saturating_add(ttl))
    }

    /// The most bytes that it may hold, in a cache of `whole`.
    pub fn memory_limit(&self, whole: u64) -> u64 {
        self.desired().memory_limit.map_or(whole, |limit| limit.min(whole))
    }

    #[cold]
    pub fn count_error(&self, blame: Blame) {
        self.errors[blame as usize].fetch_add(1, Relaxed);
    }

    pub fn errors(&self, blame: Blame) -> u64 {
        self.errors[blame as usize].load(Relaxed)
    }

    /// The counters that one worker, and no other thread, adds to.
    #[inline]
    pub fn meter(&self, worker: usize) -> &Meter {
        &self.meters[worker]
    }

    /// What the console and `STATS` show.
    pub fn stats(&self) -> TenantStats {
        let (cache, totals) = (self.cache.stats(), self.totals());
        TenantStats {
            items: cache.items,
            memory_bytes: cache.memory_bytes,
            hits: cache.hits,
            misses: cache.misses,
            evictions: cache.evictions,
            expirations: cache.expirations,
            commands: totals.commands,
            connections: self.clients.count() as u64,
            disk_bytes: cache.disk_bytes,
            throttled: totals.throttled,
        }
    }

    pub fn latency(&self) -> Latency {
        Meter::latency(&self.meters)
    }

    /// Turns that are still going on are not in it.
    pub fn totals(&self) -> Totals {
        let sum = |counter: fn(&Meter) -> &Counter| -> u64 {
            self.meters.iter().map(|meter| counter(meter).get()).sum()
        };
        Totals {
            connections: sum(|meter| &meter.connections),
            commands: sum(|meter| &meter.commands),
            input_bytes: sum(|meter| &meter.input_bytes),
            output_bytes: sum(|meter| &meter.output_bytes),
            throttled: sum(|meter| &meter.throttled),
        }
    }
}

fn default_ttl_millis(desired: &DataplaneTenant) -> u64 {
    desired.default_ttl.unwrap_or(0).saturating_mul(1000)
}

#[cfg(test)]
pub mod tests {
    use larder_link::ids::TokenId;
    use larder_link::state::OverRate;

    use super::*;

    pub const TOKEN: TokenId = TokenId(1);

    /// A tenant with no quota.
    pub fn desired(id: u64) -> DataplaneTenant {
        DataplaneTenant {
            id: TenantId(id),
            name: format!("tenant{id}"),
            enabled: true,
            memory_limit: None,
            memory_reserved: 0,
            disk_limit: None,
            ops_per_second: None,
            bytes_per_second: None,
            over_rate: OverRate::Delay,
            max_connections: None,
            weight: 1,
            backend: "segment".into(),
            policy: "s3fifo".into(),
            default_ttl: None,
            tokens: vec![TOKEN],
        }
    }
}
