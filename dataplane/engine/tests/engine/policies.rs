//! Each policy evicts what its name says.

use larder_engine::internal::{Tenant, TenantConfig};
use larder_engine::{Backend, Policy};

use crate::support::{MIB, Rig, evicting_pairs, pairs};

const LIMIT: u64 = 8 * MIB;
const LEN: usize = 1000;
/// About how many items fit.
const FIT: u64 = 7000;
const HOT: u64 = 500;

fn keeps_hot_keys(policy: Policy) -> bool {
    use Policy::*;
    matches!(policy, S3Fifo | Merge | Lra | Lfu | Climb)
}

/// Writes three times what fits, and reads the first keys all along. Gives how many of them stay.
fn hot_keys_after_a_flood(rig: &Rig, tenant: &Tenant) -> u64 {
    for key in HOT..3 * FIT {
        rig.get(tenant, key % HOT);
        rig.set(tenant, key, LEN);
    }
    rig.present(tenant, 0..HOT).0
}

#[test]
fn hot_keys_outlast_a_flood_under_the_policies_that_count_uses() {
    for pair in evicting_pairs() {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(LIMIT, pair);
        (0..HOT).for_each(|key| rig.set(&tenant, key, LEN));
        let left = hot_keys_after_a_flood(&rig, &tenant);
        match pair.1 {
            policy if keeps_hot_keys(policy) => assert_eq!(left, HOT, "{pair:?}"),
            Policy::Random => assert!(left < HOT * 2 / 3, "{pair:?} kept {left}"),
            _ => assert_eq!(left, 0, "{pair:?}"),
        }
    }
}

#[test]
fn a_policy_changes_without_losing_items() {
    for (backend, from) in pairs() {
        for (_, policy) in evicting_pairs().filter(|to| to.0 == backend && keeps_hot_keys(to.1)) {
            let rig = Rig::new(64 * MIB);
            let tenant = rig.tenant(LIMIT, (backend, from));
            (0..FIT / 2).for_each(|key| rig.set(&tenant, key, LEN));
            tenant.configure(TenantConfig { limit: LIMIT, backend, policy, ..Default::default() });
            rig.engine.maintain();
            assert_eq!(rig.present(&tenant, 0..FIT).0, FIT / 2, "{backend}: {from} to {policy}");
            assert_eq!(hot_keys_after_a_flood(&rig, &tenant), HOT, "{backend}: {from} to {policy}");
        }
    }
}

#[test]
fn an_overwrite_is_a_creation_for_lrc_and_not_for_fifo() {
    for (policy, expected) in [(Policy::Lrc, HOT), (Policy::Fifo, 0)] {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(LIMIT, (Backend::Slab, policy));
        let keys = (0..FIT * 3 / 4).chain(0..HOT).chain(FIT..FIT + FIT / 2);
        keys.for_each(|key| rig.set(&tenant, key, LEN));
        assert_eq!(rig.present(&tenant, 0..HOT).0, expected, "{policy}");
    }
}

#[test]
fn cte_evicts_what_would_expire_first() {
    let rig = Rig::new(64 * MIB);
    let tenant = rig.tenant(LIMIT, (Backend::Segment, Policy::Cte));
    (0..HOT).for_each(|key| rig.try_set(&tenant, key, LEN, Some(86_400_000)).unwrap());
    (HOT..2 * HOT).for_each(|key| rig.set(&tenant, key, LEN));
    (FIT..4 * FIT).for_each(|key| rig.try_set(&tenant, key, LEN, Some(60_000)).unwrap());
    assert!(rig.present(&tenant, 0..2 * HOT).0 > 2 * HOT * 9 / 10);
}

#[test]
fn s3fifo_lets_a_key_that_comes_back_skip_the_small_queue() {
    for &backend in Backend::ALL {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(LIMIT, (backend, Policy::S3Fifo));
        (0..2 * FIT).for_each(|key| rig.set(&tenant, key, LEN));
        let oldest = (0..).find(|&key| rig.present(&tenant, key..key + 1).0 == 1).unwrap();
        let ghosts = oldest - HOT..oldest;
        let keys = ghosts.clone().chain(2 * FIT..5 * FIT);
        keys.for_each(|key| rig.set(&tenant, key, LEN));
        assert!(rig.present(&tenant, ghosts).0 > HOT * 9 / 10, "{backend}");
    }
}

#[test]
fn keys_that_have_gone_cold_make_way_for_new_hot_ones() {
    for pair in evicting_pairs().filter(|pair| keeps_hot_keys(pair.1)) {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(LIMIT, pair);
        let misses = |keys: std::ops::Range<u64>| {
            keys.filter(|&key| !rig.get(&tenant, key)).map(|key| rig.set(&tenant, key, LEN)).count()
        };
        (0..4).for_each(|_| _ = misses(0..FIT * 9 / 10));
        let new = || misses(FIT..FIT + FIT / 3);
        assert!((0..10).any(|_| new() < FIT as usize / 30), "{pair:?}");
    }
}
