//! The desired state: what the database says that the other two processes should enforce.

use std::collections::HashSet;

use larder_link::ids::{Revision, TenantId, UnixMillis};
use larder_link::settings::Saved;
use larder_link::state::{DataplaneState, DataplaneTenant, GatewayState, GatewayTenant};

use super::credentials::Keyring;
use super::{Error, Transaction};
use crate::tenant::Tenant;

/// Every tenant with its credentials, and the saved settings, at one revision.
pub struct Desired {
    pub revision: Revision,
    pub settings: Saved,
    /// In the order of their names.
    tenants: Vec<(Tenant, GatewayTenant)>,
}

impl Transaction {
    /// Commits as the next revision, and returns the state that this transaction left.
    ///
    /// It is the only way to commit a change to that state, so that none goes without a revision.
    pub async fn commit(mut self) -> Result<Desired, Error> {
        let next = "UPDATE installation SET revision = revision + 1 RETURNING revision";
        let revision = Revision(sqlx::query_scalar(next).fetch_one(&mut *self.0).await?);
        let mut keyrings = self.keyrings().await?;
        let tenants = self.tenants().await?.into_iter().map(|tenant| {
            let Keyring { tokens, certificates, password } =
                keyrings.remove(&tenant.id).unwrap_or_default();
            let (id, name, enabled) = (tenant.id, tenant.name.clone(), tenant.config.enabled);
            (tenant, GatewayTenant { id, name, enabled, tokens, certificates, password })
        });
        let tenants = tenants.collect();
        let (_, settings) = self.saved_settings().await?;
        self.0.commit().await?;
        Ok(Desired { revision, settings, tenants })
    }
}

impl Desired {
    /// In the order of their names.
    pub fn tenants(&self) -> impl ExactSizeIterator<Item = &Tenant> {
        self.tenants.iter().map(|(tenant, _)| tenant)
    }

    pub fn ids(&self) -> HashSet<TenantId> {
        self.tenants().map(|tenant| tenant.id).collect()
    }

    pub fn tenant(&self, name: &str) -> Option<&Tenant> {
        self.find(name).map(|(tenant, _)| tenant)
    }

    /// When the last of a tenant's client certificates ends.
    pub fn certificates_end(&self, name: &str) -> Option<UnixMillis> {
        let ends = self.find(name)?.1.certificates.iter().map(|record| record.expires);
        ends.max_by_key(|end| end.map_or(u64::MAX, |end| end.0))?
    }

    fn find(&self, name: &str) -> Option<&(Tenant, GatewayTenant)> {
        let place = self.tenants.binary_search_by(|(tenant, _)| tenant.name.as_str().cmp(name));
        self.tenants.get(place.ok()?)
    }

    pub fn for_gateway(&self) -> GatewayState {
        let tenants = self.tenants.iter().map(|(_, credentials)| credentials.clone());
        GatewayState { revision: self.revision, tenants: tenants.collect() }
    }

    pub fn for_dataplane(&self) -> DataplaneState {
        let tenants = self.tenants.iter().map(|(tenant, credentials)| {
            let config = &tenant.config;
            DataplaneTenant {
                id: tenant.id,
                name: tenant.name.clone(),
                enabled: config.enabled,
                memory_limit: config.memory_limit,
                memory_reserved: config.memory_reserved,
                disk_limit: config.disk_limit,
                ops_per_second: config.ops_per_second,
                bytes_per_second: config.bytes_per_second,
                over_rate: config.over_rate,
                max_connections: config.max_connections,
                weight: config.weight,
                backend: config.backend.clone(),
                policy: config.policy.clone(),
                default_ttl: config.default_ttl,
                tokens: credentials.ids().collect(),
            }
        });
        DataplaneState { revision: self.revision, tenants: tenants.collect() }
    }
}
