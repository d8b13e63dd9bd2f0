//! Divides the pool so that it gives the most hits, each weighted by its tenant's weight.
//!
//! A share only decides who is evicted when the pool is full. What a tenant leaves of its share,
//! and what would win no hit anywhere, goes to the others by weight.

use super::Curve;
use crate::engine::Core;
use crate::tenant::Tenant;

/// Whatever its curve says, a tenant keeps this part of what its weight alone would give it. Keys
/// that have just been loaded have had no chance to be read.
const FLOOR: f64 = 0.25;

/// A stretch of one tenant's curve.
struct Offer {
    tenant: usize,
    bytes: u64,
    hits_per_byte: f64,
}

pub(crate) fn divide(core: &Core) {
    let meter = &core.memory.meter;
    if !core.curves || meter.used() + core.memory.kept_free() < meter.limit() / 2 {
        return;
    }
    let tenants = core.tenants.read().clone();
    let used = |tenant: &Tenant| tenant.0.account.meter.used();
    let holders: Vec<_> = tenants.iter().filter(|it| used(it) > 0 && it.0.evicts()).collect();
    let fixed = tenants.iter().filter(|it| !it.0.evicts()).map(used).sum::<u64>();
    let pool = meter.limit().saturating_sub(fixed + core.memory.kept_free());
    let reserved = |tenant: &Tenant| tenant.0.account.guaranteed().min(used(tenant));
    let spare = pool.saturating_sub(holders.iter().map(|it| reserved(it)).sum());
    let weights: f64 = holders.iter().map(|it| f64::from(it.0.weight())).sum();

    let (mut shares, mut offers) = (Vec::new(), Vec::new());
    for (number, tenant) in holders.iter().enumerate() {
        let weight = f64::from(tenant.0.weight());
        let floor = reserved(tenant) + (spare as f64 * weight / weights * FLOOR) as u64;
        shares.push(floor.min(used(tenant)));
        let range = (shares[number], tenant.0.account.meter.limit().min(pool));
        offers.extend(offers_of(number, &tenant.curve(), range, weight));
    }
    offers.sort_by(|a, b| b.hits_per_byte.total_cmp(&a.hits_per_byte));
    let mut left = pool.saturating_sub(shares.iter().sum());
    for offer in offers {
        let bytes = offer.bytes.min(left);
        shares[offer.tenant] += bytes;
        left -= bytes;
    }
    holders.iter().zip(shares).for_each(|(tenant, share)| tenant.0.set_share(share));
}

/// The curve's convex hull between two sizes, so that a cliff counts for the flat before it.
fn offers_of(tenant: usize, curve: &Curve, (from, to): (u64, u64), weight: f64) -> Vec<Offer> {
    let sizes = curve.points.iter().map(|point| point.0).filter(|&size| size < to).chain([to]);
    let (mut offers, mut at) = (Vec::new(), from);
    while at < to {
        let slope = |size: u64| (curve.at(at) - curve.at(size)) / (size - at) as f64;
        let ahead = sizes.clone().filter(|&size| size > at);
        let best = ahead.max_by(|&a, &b| slope(a).total_cmp(&slope(b)));
        let Some(best) = best.filter(|&size| slope(size) > 0.0) else { break };
        let hits_per_byte = slope(best) * curve.reads as f64 * weight;
        offers.push(Offer { tenant, bytes: best - at, hits_per_byte });
        at = best;
    }
    offers
}

impl Curve {
    /// The miss ratio with `bytes` of memory, along straight lines from everything at zero.
    pub fn at(&self, bytes: u64) -> f64 {
        let next = self.points.partition_point(|point| point.0 < bytes);
        let (start, from) = next.checked_sub(1).map_or((0, 1.0), |last| self.points[last]);
        let Some(&(end, to)) = self.points.get(next) else { return from };
        from + (to - from) * (bytes - start) as f64 / (end - start) as f64
    }
}
