//! The tenants in force, kept in step with the engine.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use larder_engine::internal::{Engine, Policy, TenantConfig};
use larder_link::handoff::Grant;
use larder_link::ids::{Revision, TenantId, UnixMillis};
use larder_link::settings::Settings;
use larder_link::state::{DataplaneState, DataplaneTenant};
use parking_lot::RwLock;

use crate::disk::Tier;
use crate::refusal::Refusal;
use crate::tenant::Tenant;

pub struct Directory {
    pub engine: Engine,
    pub disk: Option<Tier>,
    memory: u64,
    workers: usize,
    book: RwLock<Book>,
    /// The tenants' reservations together. Workers read it, and must not wait for the book.
    reserved: AtomicU64,
}

#[derive(Default)]
struct Book {
    /// `None` until there is a state.
    revision: Option<Revision>,
    tenants: HashMap<TenantId, Arc<Tenant>>,
}

/// A state that this version cannot put in force.
#[derive(Debug, thiserror::Error)]
#[error("tenant {tenant:?} has the {field} {value:?}, which this version does not know")]
pub struct UnknownChoice {
    tenant: String,
    field: &'static str,
    value: String,
}

impl Directory {
    pub fn new(engine: Engine, settings: &Settings) -> Self {
        Self {
            engine,
            disk: None,
            memory: settings.cache.memory,
            workers: settings.dataplane.workers,
            book: RwLock::default(),
            reserved: AtomicU64::new(0),
        }
    }

    pub fn revision(&self) -> Option<Revision> {
        self.book.read().revision
    }

    /// The memory that no tenant is promised.
    pub fn unreserved(&self) -> u64 {
        self.memory.saturating_sub(self.reserved.load(Relaxed))
    }

    pub fn tenant(&self, id: TenantId) -> Option<Arc<Tenant>> {
        self.book.read().tenants.get(&id).cloned()
    }

    pub fn tenants(&self) -> Vec<Arc<Tenant>> {
        self.book.read().tenants.values().cloned().collect()
    }

    /// Finds the tenant of a login that the gateway has checked against its own state.
    ///
    /// Our state decides, since it is what later ends the connection. If the gateway's is newer,
    /// a refusal may soon be out of date, and says so.
    pub fn admit(&self, grant: &Grant) -> Result<Arc<Tenant>, Refusal> {
        let book = self.book.read();
        let tenant = book.tenants.get(&grant.tenant).ok_or(Refusal::Deleted);
        let checked = tenant.and_then(|tenant| {
            tenant.check(grant, UnixMillis::now())?;
            Ok(Arc::clone(tenant))
        });
        match checked {
            Err(_) if book.revision < Some(grant.revision) => Err(Refusal::Behind),
            checked => checked,
        }
    }

    /// Serves a tenant that the engine has already, and whose owner keeps it.
    pub fn adopt(&self, tenant: Arc<Tenant>) {
        self.book.write().tenants.insert(tenant.id, tenant);
    }

    /// Puts all of `state` in force, or none of it, and gives the tenants that it deleted.
    /// `welcome` sees each new one before any client can.
    pub fn apply(
        &self,
        state: &DataplaneState,
        mut welcome: impl FnMut(&Arc<Tenant>),
    ) -> Result<Vec<Arc<Tenant>>, UnknownChoice> {
        let configs = state.tenants.iter().map(|desired| self.config(desired));
        let configs = configs.collect::<Result<Vec<_>, _>>()?;
        let wanted: HashMap<_, _> = (state.tenants.iter().zip(configs))
            .map(|(desired, config)| (desired.id, (desired, config)))
            .collect();

        let mut book = self.book.write();
        // Deletions come first, since they free reservations that the others may need.
        let deleted = book.tenants.extract_if(|id, _| !wanted.contains_key(id));
        let deleted: Vec<_> = deleted.map(|(_, tenant)| tenant).collect();
        for tenant in &deleted {
            tenant.delete();
            self.engine.remove_tenant(&tenant.cache);
        }
        for (id, (desired, config)) in wanted {
            let mut desired = desired.clone();
            desired.tokens.sort_unstable();
            let disk_limit = desired.disk_limit.unwrap_or(u64::MAX);
            match book.tenants.get(&id) {
                Some(tenant) if *tenant.desired() == desired => {}
                Some(tenant) => {
                    tenant.cache.configure(config);
                    tenant.cache.set_disk_limit(disk_limit);
                    tenant.set_desired(desired);
                }
                None => {
                    let tenant = Tenant::new(desired, self.engine.add_tenant(config), self.workers);
                    self.disk.iter().for_each(|disk| disk.attach(&tenant));
                    tenant.cache.set_disk_limit(disk_limit);
                    welcome(book.tenants.entry(id).or_insert(Arc::new(tenant)));
                }
            }
        }
        let reserved = book.tenants.values().map(|tenant| tenant.cache.config().reserved);
        self.reserved.store(reserved.sum(), Relaxed);
        book.revision = Some(state.revision);
        drop(book);
        self.disk.iter().for_each(Tier::prune);
        Ok(deleted)
    }

    fn config(&self, desired: &DataplaneTenant) -> Result<TenantConfig, UnknownChoice> {
        let unknown = |field, value: &String| UnknownChoice {
            tenant: desired.name.clone(),
            field,
            value: value.clone(),
        };
        let DataplaneTenant { backend, policy, .. } = desired;
        let policy = policy.parse().map_err(|_| unknown("policy", policy))?;
        let limit = desired.memory_limit.unwrap_or(u64::MAX);
        Ok(TenantConfig {
            // A limit that the cache has shrunk below is not set aside, or no other tenant had room.
            limit: if policy == Policy::None { limit } else { limit.min(self.memory) },
            reserved: desired.memory_reserved,
            weight: desired.weight,
            backend: backend.parse().map_err(|_| unknown("backend", backend))?,
            policy,
        })
    }
}

#[cfg(test)]
mod tests {
    use larder_engine::internal::Backend;
    use larder_link::policies::BACKENDS;

    #[test]
    fn the_console_offers_exactly_the_engines_backends_and_policies() {
        assert_eq!(BACKENDS.len(), Backend::ALL.len());
        assert_eq!(BACKENDS[0].name.parse(), Ok(Backend::default()));
        for (offered, backend) in BACKENDS.iter().zip(Backend::ALL) {
            assert_eq!(offered.name.parse(), Ok(*backend));
            let policies = offered.policies.iter().map(|name| name.parse().unwrap());
            assert_eq!(backend.policies(), policies.collect::<Vec<_>>());
        }
    }
}
