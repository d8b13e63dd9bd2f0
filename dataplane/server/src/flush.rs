//! Flushes that no connection waits for: the console's, and memcache's delayed ones.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::thread;
use std::time::{Duration, Instant};

use larder_engine::internal::{Db, Local};
use larder_link::ids::TenantId;
use parking_lot::Mutex;

use crate::directory::Directory;
use crate::tenant::Tenant;

const GATE_PAUSE: Duration = Duration::from_micros(100);
/// How long one tick's delayed flushes wait for their gates, all together.
const TICK_PATIENCE: Duration = Duration::from_millis(50);

/// Empties `databases` at one instant. False if the tenant's gate was not had within `patience`.
pub fn blocking(
    local: &mut Local,
    tenant: &Tenant,
    databases: impl IntoIterator<Item = Db>,
    patience: Duration,
) -> bool {
    let deadline = Instant::now() + patience;
    let mut gate = None;
    loop {
        if let Some(mut access) = local.enter(&tenant.cache, gate.as_ref()) {
            let closed = gate.take().or_else(|| access.close_gate());
            if let Some(exclusive) = &closed
                && access.is_alone()
            {
                databases.into_iter().for_each(|db| access.flush(db, exclusive));
                return true;
            }
            gate = closed;
        }
        if Instant::now() >= deadline {
            return false;
        }
        thread::sleep(GATE_PAUSE);
    }
}

/// When each tenant's database 0 is to be emptied, in Unix milliseconds.
#[derive(Debug, Default)]
pub struct DelayedFlushes(Mutex<HashMap<TenantId, u64>>);

impl DelayedFlushes {
    /// Takes the place of the tenant's earlier one, as in memcached.
    pub fn set(&self, tenant: TenantId, at: Option<u64>) {
        match at {
            Some(at) => self.0.lock().insert(tenant, at),
            None => self.0.lock().remove(&tenant),
        };
    }

    pub fn get(&self, tenant: TenantId) -> Option<u64> {
        self.0.lock().get(&tenant).copied()
    }

    /// Each stays until it is done, so that a stop finds either the entry or an empty database.
    pub fn run_due(&self, directory: &Directory) {
        let (now, began) = (directory.engine.now(), Instant::now());
        let mut due = self.0.lock().clone();
        due.retain(|_, at| *at <= now);
        for (id, at) in due {
            let patience = TICK_PATIENCE.saturating_sub(began.elapsed());
            let is_done = directory.tenant(id).is_none_or(|tenant| {
                blocking(&mut directory.engine.local(), &tenant, [Db::default()], patience)
            });
            if let Entry::Occupied(entry) = self.0.lock().entry(id)
                && is_done
                && *entry.get() == at
            {
                entry.remove();
            }
        }
    }
}
