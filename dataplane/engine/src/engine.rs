//! One pool of memory, and the tenants that share it.

use std::io;
use std::sync::Arc;

use parking_lot::RwLock;

use crate::access::Local;
use crate::clock::{Clock, SystemClock};
use crate::config::{EngineConfig, TenantConfig};
use crate::epoch::Epochs;
use crate::keeper::{self, Keeper};
use crate::memory::Memory;
use crate::tenant::{Listener, Tenant};

/// More threads than this share stripes.
const MAX_STRIPES: usize = 32;

/// Dropping the last clone ends the background thread. Tenants that are still held keep working.
#[derive(Clone)]
pub struct Engine(Arc<Owner>);

struct Owner {
    core: Arc<Core>,
    keeper: Option<Keeper>,
}

/// What every tenant and thread of an engine refers to.
pub(crate) struct Core {
    pub(crate) epochs: Epochs,
    pub(crate) memory: Arc<Memory>,
    /// Removed ones too, until they have given back all that they held.
    pub(crate) tenants: RwLock<Vec<Tenant>>,
    pub(crate) pack_keys: bool,
    /// How many lanes and sets of counters a tenant has. A power of two.
    pub(crate) stripes: usize,
    clock: Arc<dyn Clock>,
    /// Set if runs are to be repeatable.
    seeds: Option<parking_lot::Mutex<fastrand::Rng>>,
}

impl Engine {
    pub fn new(config: EngineConfig) -> io::Result<Self> {
        let threads = config.threads.clamp(1, MAX_STRIPES) + usize::from(config.background);
        let core = Arc::new(Core {
            epochs: Epochs::new(),
            memory: Arc::new(Memory::new(&config)?),
            tenants: RwLock::default(),
            pack_keys: config.pack_keys,
            stripes: threads.next_power_of_two().min(MAX_STRIPES),
            clock: config.clock.unwrap_or_else(|| Arc::new(SystemClock)),
            seeds: config.seed.map(|seed| fastrand::Rng::with_seed(seed).into()),
        });
        let keeper = config.background.then(|| Keeper::start(&core)).transpose()?;
        Ok(Self(Arc::new(Owner { core, keeper })))
    }

    pub fn add_tenant(&self, config: TenantConfig) -> Tenant {
        self.add_listened_tenant(config, None)
    }

    pub(crate) fn add_listened_tenant(
        &self,
        config: TenantConfig,
        listener: Option<Arc<dyn Listener>>,
    ) -> Tenant {
        let tenant = Tenant::new(&self.0.core, config, listener);
        self.0.core.tenants.write().push(tenant.clone());
        tenant
    }

    /// Empties the tenant, and forgets it once nothing else holds it.
    pub fn remove_tenant(&self, tenant: &Tenant) {
        tenant.mark_removed();
    }

    /// A thread's way in. Each thread needs its own.
    pub fn local(&self) -> Local {
        Local::new(self.0.core.clone())
    }

    /// Does all that the background thread has to do at this moment.
    pub fn maintain(&self) {
        let mut local = self.local();
        while keeper::round(&self.0.core, &mut local).has_more {}
    }

    /// The time by which items expire, in Unix milliseconds.
    pub fn now(&self) -> u64 {
        self.0.core.now()
    }

    /// What all tenants hold together, in bytes.
    pub fn memory_used(&self) -> u64 {
        self.0.core.memory.meter.used()
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        drop(self.keeper.take());
        // Tenants refer to the core, so its list would keep both alive.
        let tenants = std::mem::take(&mut *self.core.tenants.write());
        drop(tenants);
    }
}

impl Core {
    #[inline]
    pub(crate) fn now(&self) -> u64 {
        self.clock.now_millis()
    }

    /// A number that clients cannot guess, unless the engine was given a seed.
    pub(crate) fn secret(&self) -> u64 {
        use std::hash::{BuildHasher, RandomState};
        // The standard hasher is keyed from the system's random source.
        self.seeds.as_ref().map_or_else(|| RandomState::new().hash_one(0), |rng| rng.lock().u64(..))
    }
}
