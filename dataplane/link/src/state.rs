//! The desired state, as the console shows it to each of the other two processes.

use serde::{Deserialize, Serialize};

use crate::ids::{Revision, TenantId, TokenId, UnixMillis};

/// What the gateway needs to admit connections.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GatewayState {
    pub revision: Revision,
    pub tenants: Vec<GatewayTenant>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GatewayTenant {
    pub id: TenantId,
    pub name: String,
    pub enabled: bool,
    pub tokens: Vec<TokenRecord>,
    #[serde(default)]
    pub certificates: Vec<TokenRecord>,
    #[serde(default)]
    pub password: Option<Credential<String>>,
}

impl GatewayTenant {
    /// The ids of all its credentials.
    pub fn ids(&self) -> impl Iterator<Item = TokenId> {
        let hashed = self.tokens.iter().chain(&self.certificates).map(|record| record.id);
        hashed.chain(self.password.iter().map(|record| record.id))
    }
}

/// A token by the SHA-256 of its secret, or a client certificate by that of its DER.
pub type TokenRecord = Credential<[u8; 32]>;

/// Something that opens the cache, as it is stored: without its secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Credential<Hash> {
    pub id: TokenId,
    pub hash: Hash,
    pub scope: Scope,
    pub expires: Option<UnixMillis>,
}

/// What a credential may do with its tenant's keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    #[default]
    ReadWrite,
    ReadOnly,
}

/// What the dataplane needs to serve and meter. It holds no credential.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DataplaneState {
    pub revision: Revision,
    pub tenants: Vec<DataplaneTenant>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DataplaneTenant {
    pub id: TenantId,
    pub name: String,
    pub enabled: bool,
    /// Bytes; `None` is the whole cache.
    pub memory_limit: Option<u64>,
    pub memory_reserved: u64,
    pub disk_limit: Option<u64>,
    pub ops_per_second: Option<u64>,
    pub bytes_per_second: Option<u64>,
    pub over_rate: OverRate,
    #[serde(default)]
    pub max_connections: Option<u32>,
    pub weight: u32,
    pub backend: String,
    pub policy: String,
    /// Seconds to live for an item that is stored without a TTL.
    pub default_ttl: Option<u64>,
    /// The credentials that are not revoked. A connection that logged in with another is closed.
    pub tokens: Vec<TokenId>,
}

/// What happens to a tenant's requests beyond its rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OverRate {
    #[default]
    Delay,
    Reject,
}
