//! Curves are estimated well, and spare memory goes where they say that it helps.

use larder_engine::internal::{Db, Meta, Tenant, TenantConfig, WriteError};
use larder_engine::{Backend, Policy};

use crate::support::{MIB, Rig, seed};

const LEN: usize = 2000;

/// Popular keys, a loop and keys that never come back, mixed.
fn trace() -> Vec<u64> {
    let mut random = fastrand::Rng::with_seed(seed());
    let request = |step: u64| match random.u8(..10) {
        0..6 => (random.f64().powi(4) * 8000.0) as u64,
        6..9 => 10_000 + step / 3 % 1500,
        _ => 100_000 + step,
    };
    (0..40_000).map(request).collect()
}

/// Reads each key, and stores it on a miss. Gives the miss ratio.
fn replay(rig: &Rig, requests: impl Iterator<Item = (Tenant, u64)>) -> f64 {
    let (mut reads, mut misses) = (0, 0);
    for (tenant, key) in requests {
        reads += 1;
        if !rig.get(&tenant, key) {
            misses += 1;
            rig.set(&tenant, key, LEN);
        }
        if reads % 500 == 0 {
            rig.engine.maintain();
        }
    }
    f64::from(misses) / f64::from(reads)
}

#[test]
fn the_estimated_curve_matches_a_replay_at_other_sizes() {
    let pairs = [
        (Backend::Segment, Policy::S3Fifo),
        (Backend::Slab, Policy::Lra),
        (Backend::Heap, Policy::Lfu),
    ];
    for pair in pairs {
        let run = |limit| {
            let rig = Rig::with_curves(64 * MIB);
            let tenant = rig.tenant(limit, pair);
            let ratio = replay(&rig, trace().into_iter().map(|key| (tenant.clone(), key)));
            (ratio, tenant.curve())
        };
        let (own, curve) = run(8 * MIB);
        for (size, real) in [(4 * MIB, run(4 * MIB).0), (8 * MIB, own), (16 * MIB, run(16 * MIB).0)]
        {
            let estimate = curve.at(size);
            assert!((estimate - real).abs() < 0.03, "{pair:?} at {size}: {estimate}, not {real}");
        }
    }
}

#[test]
fn memory_moves_to_the_tenant_that_it_gives_hits() {
    let (rig, mut random) = (Rig::with_curves(16 * MIB), fastrand::Rng::with_seed(seed()));
    let [reuser, streamer] = [0, 1].map(|_| rig.engine.add_tenant(TenantConfig::default()));
    let both = |step| [(reuser.clone(), random.u64(..6000)), (streamer.clone(), step)];
    replay(&rig, (0..40_000).flat_map(both));
    assert!(rig.present(&reuser, 0..6000).0 > 5700, "an equal split would hold 4000");
    assert!(streamer.stats().memory_bytes > 3 * MIB / 2, "it fell below its floor");
}

#[test]
fn a_tenant_that_evicts_nothing_lends_nothing() {
    let rig = Rig::new(16 * MIB);
    let owner = rig.tenant(8 * MIB, (Backend::Segment, Policy::None));
    let other = rig.engine.add_tenant(TenantConfig::default());
    rig.engine.maintain();
    (0..10_000).for_each(|key| rig.set(&other, key, LEN));
    let held = other.stats();
    assert!((7 * MIB..=8 * MIB).contains(&held.memory_bytes));
    assert_eq!(rig.try_set(&other, 0, 10 * MIB as usize, None), Err(WriteError::Full));
    (0..3800).for_each(|key| rig.set(&owner, key, LEN));
    assert!(other.stats().items > held.items - 100);
}

#[test]
fn a_tenant_grows_into_its_reserve_while_the_borrower_is_in_a_transaction() {
    let rig = Rig::new(64 * MIB);
    let owner = rig.engine.add_tenant(TenantConfig { reserved: 32 * MIB, ..Default::default() });
    let borrower = rig.engine.add_tenant(TenantConfig::default());
    rig.engine.maintain();
    (0..10_000).for_each(|key| rig.set(&borrower, key, 8000));
    assert!(borrower.stats().memory_bytes > 60 * MIB);
    let _gate = rig.with(&borrower, |access| access.close_gate().unwrap());
    (0..800).for_each(|key| rig.set(&owner, key, LEN));
    assert_eq!(owner.stats().evictions, 0);
}

#[test]
fn borrowers_make_up_for_what_the_process_takes_beyond_its_allowance() {
    let rig = Rig::new(32 * MIB);
    let owner = rig.engine.add_tenant(TenantConfig { reserved: 9 * MIB, ..Default::default() });
    let borrower = rig.engine.add_tenant(TenantConfig::default());
    (0..4000).for_each(|key| rig.set(&owner, key, LEN));
    (0..20_000).for_each(|key| rig.set(&borrower, key, LEN));
    assert_eq!(rig.engine.observe_resident(36 * MIB, 40 * MIB), 0);
    assert!(rig.engine.observe_resident(50 * MIB, 40 * MIB) >= 10 * MIB);
    rig.engine.maintain();
    assert!((18 * MIB..22 * MIB).contains(&rig.engine.memory_used()));
    assert_eq!(owner.stats().evictions, 0);

    assert_eq!(rig.engine.observe_resident(24 * MIB, 40 * MIB), 0);
    (20_000..30_000).for_each(|key| rig.set(&borrower, key, LEN));
    assert!(rig.engine.memory_used() > 30 * MIB);
}

#[test]
fn borrowers_keep_half_of_what_is_not_reserved_however_much_the_process_takes() {
    for policy in [Policy::None, Policy::Fifo] {
        let rig = Rig::new(32 * MIB);
        let config = TenantConfig { limit: 20 * MIB, reserved: 20 * MIB, ..Default::default() };
        let owner = rig.engine.add_tenant(TenantConfig { policy, ..config });
        let borrower = rig.engine.add_tenant(TenantConfig::default());
        (0..9000).for_each(|key| rig.set(&owner, key, LEN));
        rig.engine.observe_resident(1000 * MIB, 40 * MIB);
        rig.engine.maintain();
        (0..10_000).for_each(|key| rig.set(&borrower, key, LEN));
        assert!(borrower.stats().memory_bytes > 3 * MIB, "beside the policy {policy}");
    }
}

#[test]
fn that_half_follows_a_new_reservation_at_once() {
    let rig = Rig::new(32 * MIB);
    let borrower = rig.engine.add_tenant(TenantConfig::default());
    rig.engine.observe_resident(1000 * MIB, 40 * MIB);
    let config = TenantConfig { limit: 20 * MIB, policy: Policy::None, ..Default::default() };
    let _owner = rig.engine.add_tenant(config);
    rig.engine.maintain();
    (0..10_000).for_each(|key| rig.set(&borrower, key, LEN));
    assert!(borrower.stats().memory_bytes > 3 * MIB);
}

#[test]
fn one_large_value_does_not_keep_an_owner_from_its_reserve() {
    for reserved in [1, 9] {
        let rig = Rig::new(32 * MIB);
        let config = |mib| TenantConfig { reserved: mib * MIB, ..Default::default() };
        let [borrower, owner] = [reserved, 22].map(|mib| rig.engine.add_tenant(config(mib)));
        (0..2).for_each(|key| rig.set(&borrower, key, 8 * MIB as usize));
        (0..10_000).for_each(|key| rig.set(&owner, key, LEN));
        assert_eq!(owner.stats().evictions, 0, "beside {reserved} MiB");
    }
}

#[test]
fn a_large_write_that_waits_takes_nothing_from_a_reserve() {
    let rig = Rig::new(32 * MIB);
    let config = TenantConfig { reserved: 15 * MIB, ..Default::default() };
    let [large, small] = [config; 2].map(|config| rig.engine.add_tenant(config));
    (0..7000).for_each(|key| rig.set(&large, key, LEN));
    (0..6000).for_each(|key| rig.set(&small, key, LEN));
    assert_eq!(rig.with(&large, |access| access.new_blob(8 << 20).err()), Some(WriteError::Busy));
    (6000..7000).for_each(|key| rig.set(&small, key, LEN));
    assert_eq!(small.stats().evictions, 0);
}

#[test]
fn new_ttls_on_a_large_value_do_not_pass_for_memory_that_is_coming_back() {
    let rig = Rig::new(16 * MIB);
    let [ours, theirs] = [0, 1].map(|_| rig.engine.add_tenant(TenantConfig::default()));
    rig.set(&ours, 0, 4 * MIB as usize);
    (0..8000).for_each(|key| rig.set(&theirs, key, LEN));
    rig.engine.maintain();
    rig.with(&ours, |access| {
        let key = access.key(Db::default(), &[0; 8]);
        assert_eq!(access.set_meta(&key, access.peek(&key).unwrap(), Meta::default()), Ok(true));
        let before = theirs.stats().evictions;
        (8000..8040).for_each(|key| rig.set(&theirs, key, LEN));
        assert!(theirs.stats().evictions > before);
    });
}
