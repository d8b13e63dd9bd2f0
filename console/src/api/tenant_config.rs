//! A tenant's fields: how a request sets them, and how an answer shows them.

use larder_link::policies::{self, Backend};
use larder_link::state::OverRate;
use larder_link::units::MIB;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::Problem;
use super::fields::{Fields, MAX_NUMBER, boolean, choice, number, seconds, size, text};
use crate::tenant::{Tenant, TenantConfig};

pub const FIELDS: &[&str] = &[
    "name",
    "enabled",
    "memory_limit",
    "memory_reserved",
    "disk_limit",
    "ops_per_second",
    "bytes_per_second",
    "over_rate",
    "max_connections",
    "weight",
    "backend",
    "policy",
    "default_ttl",
];

const MAX_WEIGHT: u64 = 10_000;

/// A tenant in an answer.
#[derive(Serialize, ToSchema)]
#[schema(as = Tenant)]
pub struct TenantView {
    pub name: String,
    pub enabled: bool,
    pub memory_limit: u64,
    pub memory_reserved: u64,
    disk_limit: Option<u64>,
    ops_per_second: Option<u64>,
    bytes_per_second: Option<u64>,
    #[schema(value_type = super::shapes::OverRate)]
    over_rate: OverRate,
    max_connections: Option<u32>,
    pub weight: u32,
    pub backend: String,
    policy: String,
    default_ttl: Option<u64>,
}

impl TenantView {
    pub fn new(Tenant { name, config, .. }: Tenant, cache_memory: u64) -> Self {
        Self {
            name,
            enabled: config.enabled,
            memory_limit: config.memory_limit.unwrap_or(cache_memory),
            memory_reserved: config.memory_reserved,
            disk_limit: config.disk_limit,
            ops_per_second: config.ops_per_second,
            bytes_per_second: config.bytes_per_second,
            over_rate: config.over_rate,
            max_connections: config.max_connections,
            weight: config.weight,
            backend: config.backend,
            policy: config.policy,
            default_ttl: config.default_ttl,
        }
    }
}

/// The fields that differ, for the audit log.
pub fn changes(old: &TenantView, new: &TenantView) -> String {
    let (old, new) = (json!(old), json!(new));
    let changed = FIELDS.iter().filter(|field| old[field] != new[field]);
    let changed = changed.map(|field| format!("{field}: {} → {}", old[field], new[field]));
    changed.collect::<Vec<_>>().join(", ")
}

/// Applies `fields` to `old`. The `name` among them is left to the caller.
pub fn merge(
    old: &TenantConfig,
    fields: &Fields,
    cache_memory: u64,
) -> Result<TenantConfig, Problem> {
    fields.allow_only(FIELDS)?;
    let default = TenantConfig::default();
    macro_rules! merged {
        ($field:ident, $parse:expr) => {
            fields.merge(stringify!($field), old.$field, default.$field, $parse)?
        };
    }
    let (backend, policy) = storage(old, fields)?;
    let new = TenantConfig {
        enabled: merged!(enabled, boolean),
        memory_limit: merged!(memory_limit, size(MIB)),
        memory_reserved: merged!(memory_reserved, size(0)),
        disk_limit: merged!(disk_limit, size(0)),
        ops_per_second: merged!(ops_per_second, number::<u64>(1..=MAX_NUMBER)),
        bytes_per_second: merged!(bytes_per_second, size(1)),
        over_rate: merged!(over_rate, choice::<OverRate>("delay or reject")),
        max_connections: merged!(max_connections, number::<u32>(1..=u32::MAX.into())),
        weight: merged!(weight, number::<u32>(1..=MAX_WEIGHT)),
        backend: backend.into(),
        policy: policy.into(),
        default_ttl: merged!(default_ttl, seconds),
    };
    check_reservation(&new, fields, cache_memory)?;
    Ok(new)
}

/// The backend and the policy. A new backend without a policy gets its own default.
fn storage(old: &TenantConfig, fields: &Fields) -> Result<(&'static str, &'static str), Problem> {
    let refuse = |field, what: String| {
        let pairs = policies::describe();
        Problem::invalid(field, format!("{what}; the backends and their policies are {pairs}"))
    };
    let standard = Backend::standard().name.to_owned();
    let name = fields.merge("backend", old.backend.clone(), standard, text)?;
    let backend = Backend::named(&name)
        .ok_or_else(|| refuse("backend", format!("there is no backend {name:?}")))?;

    let default = backend.default_policy().to_owned();
    let kept = if backend.name == old.backend { &old.policy } else { &default };
    let name = fields.merge("policy", kept.clone(), default, text)?;
    let policy = backend.policy(&name).ok_or_else(|| {
        refuse("policy", format!("the backend {} has no policy {name:?}", backend.name))
    })?;
    Ok((backend.name, policy))
}

/// Only a request that touches memory is checked: the cache may have shrunk since the last one,
/// and that must not stand in the way of, say, disabling the tenant.
fn check_reservation(
    new: &TenantConfig,
    fields: &Fields,
    cache_memory: u64,
) -> Result<(), Problem> {
    let mut memory_fields = ["memory_reserved", "memory_limit"].into_iter();
    let Some(field) = memory_fields.find(|name| fields.has(name)) else {
        return Ok(());
    };
    let (room, of) = match new.memory_limit {
        Some(limit) if limit <= cache_memory => (limit, "the tenant's limit"),
        _ => (cache_memory, "the whole cache"),
    };
    let reserved = new.memory_reserved;
    if reserved > room {
        let reason = format!("the {reserved} bytes reserved do not fit in {of}, {room} bytes");
        return Err(Problem::invalid(field, reason));
    }
    Ok(())
}
