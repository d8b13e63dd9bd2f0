//! A tenant, as the database keeps it.

use std::fmt;
use std::str::FromStr;

use larder_link::ids::TenantId;
use larder_link::policies::Backend;
use larder_link::state::OverRate;

#[derive(Clone, Debug, PartialEq)]
pub struct Tenant {
    pub id: TenantId,
    pub name: String,
    pub config: TenantConfig,
}

/// Everything about a tenant that can be changed. `None` is no limit.
#[derive(Clone, Debug, PartialEq)]
pub struct TenantConfig {
    pub enabled: bool,
    pub memory_limit: Option<u64>,
    pub memory_reserved: u64,
    pub disk_limit: Option<u64>,
    pub ops_per_second: Option<u64>,
    pub bytes_per_second: Option<u64>,
    pub over_rate: OverRate,
    pub max_connections: Option<u32>,
    pub weight: u32,
    pub backend: String,
    pub policy: String,
    /// Seconds.
    pub default_ttl: Option<u64>,
}

impl TenantConfig {
    /// The memory that it is promised. `Transaction::memory_set_aside` sums the same.
    pub fn reservation(&self) -> u64 {
        self.memory_limit.filter(|_| self.evicts_nothing()).unwrap_or(self.memory_reserved)
    }

    pub fn evicts_nothing(&self) -> bool {
        self.policy == "none"
    }
}

impl Default for TenantConfig {
    fn default() -> Self {
        let backend = Backend::standard();
        Self {
            enabled: true,
            memory_limit: None,
            memory_reserved: 0,
            disk_limit: None,
            ops_per_second: None,
            bytes_per_second: None,
            over_rate: OverRate::default(),
            max_connections: None,
            weight: 1,
            backend: backend.name.into(),
            policy: backend.default_policy().into(),
            default_ttl: None,
        }
    }
}

/// A name that needs no escaping in a URL, a log line, a shell, a file name or `AUTH`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TenantName(String);

/// The text is not a [`TenantName`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a tenant's name is 1 to {} ASCII letters, digits, '-', '_' and '.', \
     and starts with a letter or a digit",
    TenantName::MAX_LEN
)]
pub struct BadTenantName;

impl TenantName {
    const MAX_LEN: usize = 64;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for TenantName {
    type Err = BadTenantName;

    fn from_str(text: &str) -> Result<Self, BadTenantName> {
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        let valid = text.len() <= Self::MAX_LEN
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.chars().all(allowed);
        valid.then(|| Self(text.into())).ok_or(BadTenantName)
    }
}

impl fmt::Display for TenantName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
