//! The desired state: what the database says that the other two processes should enforce.

use std::collections::HashMap;

use larder_link::ids::{Revision, TenantId};
use larder_link::state::{
    DataplaneState, DataplaneTenant, GatewayState, GatewayTenant, TokenRecord,
};

use super::{Error, Transaction};
use crate::tenant::Tenant;

/// Every tenant with its tokens, at one revision.
pub struct Desired {
    pub revision: Revision,
    tenants: Vec<(Tenant, Vec<TokenRecord>)>,
}

impl Transaction {
    /// Commits as the next revision, and returns the state that this transaction left.
    ///
    /// It is the only way to commit, so that no change goes without a revision.
    pub async fn commit(mut self) -> Result<Desired, Error> {
        let next = "UPDATE installation SET revision = revision + 1 RETURNING revision";
        let revision = Revision(sqlx::query_scalar(next).fetch_one(&mut *self.0).await?);
        let mut tokens = HashMap::<TenantId, Vec<TokenRecord>>::new();
        for (tenant, record) in self.token_records().await? {
            tokens.entry(tenant).or_default().push(record);
        }
        let tenants = self.tenants("", u32::MAX).await?.into_iter().map(|tenant| {
            let tokens = tokens.remove(&tenant.id).unwrap_or_default();
            (tenant, tokens)
        });
        let tenants = tenants.collect();
        self.0.commit().await?;
        Ok(Desired { revision, tenants })
    }
}

impl Desired {
    pub fn for_gateway(&self) -> GatewayState {
        let tenants = self.tenants.iter().map(|(tenant, tokens)| GatewayTenant {
            id: tenant.id,
            name: tenant.name.clone(),
            enabled: tenant.config.enabled,
            max_connections: tenant.config.max_connections,
            tokens: tokens.clone(),
        });
        GatewayState { revision: self.revision, tenants: tenants.collect() }
    }

    pub fn for_dataplane(&self) -> DataplaneState {
        let tenants = self.tenants.iter().map(|(tenant, tokens)| {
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
                weight: config.weight,
                backend: config.backend.clone(),
                policy: config.policy.clone(),
                default_ttl: config.default_ttl,
                tokens: tokens.iter().map(|token| token.id).collect(),
            }
        });
        DataplaneState { revision: self.revision, tenants: tenants.collect() }
    }
}
