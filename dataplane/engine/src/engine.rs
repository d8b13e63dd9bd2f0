//! One pool of memory, and the tenants that share it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use crate::access::Local;
use crate::clock::{Clock, SystemClock};
use crate::config::{EngineConfig, TenantConfig};
use crate::curve;
use crate::epoch::Epochs;
use crate::keeper::{self, Keeper};
use crate::memory::{Memory, heap};
use crate::tenant::{Listener, Tenant};

/// More threads than this share stripes.
const MAX_STRIPES: usize = 32;
/// Of the reserved memory that lies unused, up to this part of the pool is not lent: a borrower
/// that is inside a transaction cannot give any back at once.
const HEADROOM: u64 = 32;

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
    /// Held for a tenant's turn of housekeeping. Without it [`Engine::maintain`] could return
    /// early, because the background thread's pin kept it from freeing anything.
    pub(crate) housekeeping: parking_lot::Mutex<()>,
    pub(crate) pack_keys: bool,
    pub(crate) curves: bool,
    /// What the process takes beyond its allowance. Borrowers make up for as much as they can.
    overrun: AtomicU64,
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
            housekeeping: parking_lot::Mutex::default(),
            pack_keys: config.pack_keys,
            curves: config.curves,
            overrun: AtomicU64::new(0),
            stripes: threads.next_power_of_two().min(MAX_STRIPES),
            clock: config.clock.unwrap_or_else(|| Arc::new(SystemClock)),
            seeds: config.seed.map(|seed| fastrand::Rng::with_seed(seed).into()),
        });
        let keeper = config.background.then(|| Keeper::start(&core)).transpose()?;
        Ok(Self(Arc::new(Owner { core, keeper })))
    }

    pub(crate) fn core(&self) -> &Arc<Core> {
        &self.0.core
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
        self.0.core.memory.pool.wake_keeper();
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
        curve::divide(&self.0.core);
    }

    /// The time by which items expire, in Unix milliseconds.
    pub fn now(&self) -> u64 {
        self.0.core.now()
    }

    /// Hears how much memory the process really takes. If with a full pool that would be more than
    /// `allowed`, borrowers are held to less, by at most half of what they may have. Gives that amount.
    pub fn observe_resident(&self, resident: u64, allowed: u64) -> u64 {
        let (core, memory) = (&self.0.core, &self.0.core.memory);
        let (limit, used) = (memory.meter.limit(), memory.meter.used());
        let beside = resident.saturating_sub(used + memory.pool.warm_bytes());
        core.overrun.store((limit + beside).saturating_sub(allowed), Ordering::Relaxed);
        if resident > allowed {
            while memory.pool.trim_to(0) {}
            heap::trim(true);
            memory.pool.wake_keeper();
        }
        core.reckon_kept_free()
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

    /// Works out again what may not be lent, and gives the part that makes up for the overrun.
    /// That is bounded here, since a new reservation must not leave borrowers with nothing.
    pub(crate) fn reckon_kept_free(&self) -> u64 {
        let (mut lendable, mut own, mut in_use) = (0, 0, 0);
        for Tenant(tenant) in self.tenants.read().iter() {
            let (guaranteed, used) = (tenant.account.guaranteed(), tenant.account.meter.used());
            *(if tenant.evicts() { &mut lendable } else { &mut own }) +=
                guaranteed.saturating_sub(used);
            in_use += guaranteed.min(used);
        }
        let limit = self.memory.meter.limit();
        let for_borrowers = limit.saturating_sub(own + in_use);
        let withheld = self.overrun.load(Ordering::Relaxed).min(for_borrowers / 2);
        self.memory.keep_free(own + lendable.min(limit / HEADROOM) + withheld);
        withheld
    }

    /// A number that clients cannot guess, unless the engine was given a seed.
    pub(crate) fn secret(&self) -> u64 {
        use std::hash::{BuildHasher, RandomState};
        // The standard hasher is keyed from the system's random source.
        self.seeds.as_ref().map_or_else(|| RandomState::new().hash_one(0), |rng| rng.lock().u64(..))
    }
}
