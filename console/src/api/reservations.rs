//! Keeps the memory that tenants are promised within the cache.

use axum::http::StatusCode;
use larder_link::units::MIB;

use super::Problem;
use crate::store::Transaction;
use crate::tenant::TenantConfig;

/// Checks that the other tenants leave room for what `new` sets aside. A tenant that does not grow
/// its share always passes, since the cache may have shrunk under it.
///
/// One that evicts nothing and names no limit would take the whole cache from the others, so it
/// gets half of what is not set aside yet.
pub async fn settle(
    change: &mut Transaction,
    cache_memory: u64,
    old: &TenantConfig,
    new: &mut TenantConfig,
) -> Result<(), Problem> {
    let others = change.memory_set_aside().await?.saturating_sub(set_aside(old));
    let free = cache_memory.saturating_sub(others);
    if evicts_nothing(new) && new.memory_limit.is_none() {
        new.memory_limit = Some((free / 2 / MIB * MIB).max(new.memory_reserved).max(MIB));
    }
    if set_aside(new) <= set_aside(old).max(free) {
        return Ok(());
    }
    let (field, why) = match evicts_nothing(new) {
        true => ("memory_limit", "the policy none reserves the whole limit, and "),
        false => ("memory_reserved", ""),
    };
    let detail =
        format!("{field}: {why}the other tenants' reservations leave {free} bytes of cache.memory");
    Err(Problem::new(StatusCode::CONFLICT, detail).about(field))
}

/// [`Transaction::memory_set_aside`] sums the same.
fn set_aside(config: &TenantConfig) -> u64 {
    config.memory_limit.filter(|_| evicts_nothing(config)).unwrap_or(config.memory_reserved)
}

fn evicts_nothing(config: &TenantConfig) -> bool {
    config.policy == "none"
}
