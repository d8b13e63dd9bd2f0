//! Tenants share a pool, and nothing else.

use std::time::Duration;

use larder_engine::internal::{Db, Meta, Tenant, TenantConfig, Value};
use larder_engine::{Backend, Policy};

use crate::support::{MIB, Rig, evicting_pairs};

const DEFAULT: (Backend, Policy) = (Backend::Segment, Policy::S3Fifo);

fn flush(rig: &Rig, tenant: &Tenant, db: Db) {
    rig.with(tenant, |access| {
        let gate = access.close_gate().unwrap();
        access.flush(db, &gate);
    });
}

#[test]
fn a_reserved_share_outlasts_a_neighbour_that_gets_the_rest() {
    for pair in evicting_pairs() {
        let rig = Rig::new(16 * MIB);
        let quiet = rig.engine.add_tenant(TenantConfig { reserved: 4 * MIB, ..Default::default() });
        let busy = rig.tenant(u64::MAX, pair);
        (0..3000).for_each(|key| rig.set(&quiet, key, 1000));
        (0..50_000).for_each(|key| rig.set(&busy, key, 1000));
        assert_eq!(rig.present(&quiet, 0..3000).0, 3000, "{pair:?}");
        assert!(busy.stats().memory_bytes > 12 * MIB, "{pair:?}");
        assert!(rig.engine.memory_used() <= 16 * MIB);
    }
}

#[test]
fn a_borrower_gives_memory_back_as_a_tenant_grows_to_its_share() {
    for pair in evicting_pairs() {
        for policy in [Policy::S3Fifo, Policy::None] {
            let rig = Rig::new(16 * MIB);
            let borrower = rig.tenant(u64::MAX, pair);
            let config = TenantConfig { reserved: 12 * MIB, policy, ..Default::default() };
            let owner = rig.engine.add_tenant(config);
            (0..20_000).for_each(|key| rig.set(&borrower, key, 1000));
            (0..11_000).for_each(|key| rig.set(&owner, key, 1000));
            assert_eq!(owner.stats().evictions, 0, "{pair:?}");
        }
    }
}

#[test]
fn a_full_pool_is_shared_by_weight() {
    let rig = Rig::new(16 * MIB);
    let tenants = [1, 3].map(|weight| TenantConfig { weight, ..Default::default() });
    let [light, heavy] = tenants.map(|config| rig.engine.add_tenant(config));
    for key in 0..30_000 {
        rig.set(&light, key, 1000);
        rig.set(&heavy, key, 1000);
    }
    let ratio = heavy.stats().memory_bytes as f64 / light.stats().memory_bytes as f64;
    assert!((2.7..3.3).contains(&ratio), "{ratio}");
}

#[test]
fn a_lower_limit_is_reached_in_the_background() {
    for (backend, policy) in evicting_pairs() {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(16 * MIB, (backend, policy));
        (0..15_000).for_each(|key| rig.set(&tenant, key, 1000));
        (0..15_000).step_by(3).for_each(|key| _ = rig.get(&tenant, key));
        tenant.configure(TenantConfig { limit: 4 * MIB, backend, policy, ..Default::default() });
        rig.engine.maintain();
        let used = tenant.stats().memory_bytes;
        assert!((3 * MIB..=4 * MIB).contains(&used), "{backend} with {policy} holds {used}");
    }
}

#[test]
fn another_backend_empties_the_tenant() {
    let rig = Rig::new(64 * MIB);
    let tenant = rig.tenant(16 * MIB, DEFAULT);
    (0..5000).for_each(|key| rig.set(&tenant, key, 100));
    tenant.configure(TenantConfig { backend: Backend::Heap, ..Default::default() });
    assert!(!rig.get(&tenant, 1));
    rig.set(&tenant, 2, 100);
    rig.engine.maintain();
    assert!(rig.get(&tenant, 2));
    assert!(tenant.stats().memory_bytes < 4096);
}

#[test]
fn a_flush_takes_one_database_and_its_memory_serves_the_next_writes() {
    for pair in evicting_pairs() {
        let (rig, other) = (Rig::new(64 * MIB), Db::new(15).unwrap());
        let tenant = rig.tenant(8 * MIB, pair);
        let kept = rig.retry(&tenant, |access| {
            access.set(&access.key(other, b"key"), Value::Bytes(b"kept"), Meta::default())
        });
        assert_eq!(kept, Ok(()));
        for _ in 0..3 {
            (0..6000).for_each(|key| rig.set(&tenant, key, 1000));
            flush(&rig, &tenant, Db::default());
            assert_eq!(rig.present(&tenant, 0..6000).0, 0);
        }
        assert_eq!((tenant.stats().items, tenant.stats().evictions), (1, 0), "{pair:?}");
        flush(&rig, &tenant, other);
        rig.engine.maintain();
        assert_eq!(tenant.stats().memory_bytes, 0, "{pair:?}");
    }
}

#[test]
fn a_closed_gate_stops_its_own_tenant_and_its_time() {
    let rig = Rig::new(8 * MIB);
    let [ours, theirs] = [0, 1].map(|_| rig.tenant(4 * MIB, DEFAULT));
    let (gate, closed_at) = rig.with(&ours, |access| (access.close_gate().unwrap(), access.now()));
    rig.clock.advance(Duration::from_secs(1));
    let mut local = rig.engine.local();
    assert!(local.enter(&ours, None).is_none());
    assert_eq!(local.enter(&theirs, None).unwrap().now(), closed_at + 1000);
    assert_eq!(local.enter(&ours, Some(&gate)).unwrap().now(), closed_at);
    drop(gate);
    assert!(local.enter(&ours, None).is_some());
}

#[test]
fn a_watch_notices_every_change_of_its_key_and_no_other() {
    let rig = Rig::new(8 * MIB);
    let tenant = rig.tenant(2 * MIB, DEFAULT);
    let watch =
        |key: u64| rig.with(&tenant, |it| it.watch(&it.key(Db::default(), &key.to_le_bytes())));
    let changes: [&dyn Fn(); 5] = [
        &|| rig.set(&tenant, 1, 10),
        &|| assert!(rig.remove(&tenant, 1)),
        &|| flush(&rig, &tenant, Db::default()),
        &|| rig.clock.advance(Duration::from_secs(60)),
        &|| (10..10_000).for_each(|key| rig.try_set(&tenant, key, 1000, Some(60_000)).unwrap()),
    ];
    for (number, change) in changes.iter().enumerate() {
        flush(&rig, &tenant, Db::default());
        rig.try_set(&tenant, 1, 10, Some(60_000)).unwrap();
        let (present, absent) = (watch(1), watch(2));
        rig.set(&tenant, 3, 10);
        assert!(rig.get(&tenant, 1) && !present.is_touched());
        change();
        assert!(present.is_touched() && !absent.is_touched(), "change {number}");
    }
}
