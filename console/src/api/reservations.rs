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
    settle_among(change.memory_set_aside().await?, cache_memory, old, new)
}

/// As [`settle`], where all tenants have set aside `promised` bytes.
pub fn settle_among(
    promised: u64,
    cache_memory: u64,
    old: &TenantConfig,
    new: &mut TenantConfig,
) -> Result<(), Problem> {
    let others = promised.saturating_sub(old.reservation());
    let free = cache_memory.saturating_sub(others);
    if new.evicts_nothing() && new.memory_limit.is_none() {
        new.memory_limit = Some((free / 2 / MIB * MIB).max(new.memory_reserved).max(MIB));
    }
    if new.reservation() <= old.reservation().max(free) {
        return Ok(());
    }
    let (field, why) = match new.evicts_nothing() {
        true => ("memory_limit", "the policy none reserves the whole limit, and "),
        false => ("memory_reserved", ""),
    };
    let detail =
        format!("{field}: {why}the other tenants' reservations leave {free} bytes of cache.memory");
    Err(Problem::new(StatusCode::CONFLICT, detail).about(field))
}
