use std::sync::Arc;

use larder_engine::internal::{
    Access, Db, Engine, EngineConfig, Meta, Tenant, TenantConfig, Value, WriteError,
};
use larder_engine::{Backend, ManualClock, Policy};

pub const MIB: u64 = 1 << 20;

pub fn pairs() -> impl Iterator<Item = (Backend, Policy)> {
    let with_policies = |&backend: &Backend| backend.policies().iter().map(move |&p| (backend, p));
    Backend::ALL.iter().flat_map(with_policies)
}

pub fn evicting_pairs() -> impl Iterator<Item = (Backend, Policy)> {
    pairs().filter(|&(_, policy)| policy != Policy::None)
}

/// `LARDER_TEST_SEED` replays a failure, or tries other runs.
pub fn seed() -> u64 {
    let seed = std::env::var("LARDER_TEST_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("LARDER_TEST_SEED={seed}");
    seed
}

/// An engine with no background thread, so that a test decides all that happens.
pub struct Rig {
    pub engine: Engine,
    pub clock: Arc<ManualClock>,
}

impl Rig {
    pub fn new(memory: u64) -> Self {
        Self::build(memory, false)
    }

    pub fn with_curves(memory: u64) -> Self {
        Self::build(memory, true)
    }

    fn build(memory: u64, curves: bool) -> Self {
        let clock = Arc::new(ManualClock::new());
        let config = EngineConfig {
            memory,
            threads: 2,
            clock: Some(clock.clone()),
            background: false,
            curves,
            seed: Some(seed()),
            ..EngineConfig::default()
        };
        Self { engine: Engine::new(config).unwrap(), clock }
    }

    pub fn tenant(&self, limit: u64, (backend, policy): (Backend, Policy)) -> Tenant {
        self.engine.add_tenant(TenantConfig { limit, backend, policy, ..TenantConfig::default() })
    }

    pub fn with<T>(&self, tenant: &Tenant, work: impl FnOnce(&mut Access<'_>) -> T) -> T {
        work(&mut self.engine.local().enter(tenant, None).unwrap())
    }

    pub fn retry<T>(
        &self,
        tenant: &Tenant,
        attempt: impl Fn(&Access<'_>) -> Result<T, WriteError>,
    ) -> Result<T, WriteError> {
        let mut attempts = (0..100_000).map(|_| self.with(tenant, |access| attempt(access)));
        attempts.find(|outcome| !matches!(outcome, Err(WriteError::Busy))).unwrap_or_else(|| {
            panic!("no progress: {:?}, of {} in all", tenant.stats(), self.engine.memory_used())
        })
    }

    pub fn try_set(&self, tenant: &Tenant, key: u64, len: usize, ttl: Option<u64>) -> Outcome {
        let value = vec![key as u8; len];
        self.retry(tenant, |access| {
            let meta = Meta { expires: ttl.map(|ttl| access.now() + ttl), ..Meta::default() };
            access.set(&access.key(Db::default(), &key.to_le_bytes()), Value::Bytes(&value), meta)
        })
    }

    pub fn set(&self, tenant: &Tenant, key: u64, len: usize) {
        self.try_set(tenant, key, len, None).unwrap();
    }

    /// Counts as a use.
    pub fn get(&self, tenant: &Tenant, key: u64) -> bool {
        self.with(tenant, |access| {
            let found = access.get(&access.key(Db::default(), &key.to_le_bytes()));
            found
                .inspect(|it| assert!(it.bytes().unwrap().iter().all(|&b| b == key as u8)))
                .is_some()
        })
    }

    pub fn remove(&self, tenant: &Tenant, key: u64) -> bool {
        let key = key.to_le_bytes();
        self.with(tenant, |access| access.remove(&access.key(Db::default(), &key)).is_some())
    }

    /// How many of the keys are there, and the bytes of their values. Counts as no use.
    pub fn present(&self, tenant: &Tenant, keys: impl Iterator<Item = u64>) -> (u64, u64) {
        self.with(tenant, |access| {
            let peek = |key: u64| access.peek(&access.key(Db::default(), &key.to_le_bytes()));
            let sizes = keys.filter_map(peek).map(|it| it.bytes().map_or(0, <[u8]>::len) as u64);
            sizes.fold((0, 0), |(count, bytes), len| (count + 1, bytes + len))
        })
    }
}

pub type Outcome = Result<(), WriteError>;
