//! Memory is used well, and comes back. These count bytes by the engine's own meter.

use std::time::Duration;

use larder_engine::internal::{Db, Meta, Value, WriteError};
use larder_engine::{Backend, Cache, Error, Policy};

use crate::support::{MIB, Rig, evicting_pairs, pairs, seed};

#[test]
fn expired_items_give_their_memory_back_unread() {
    for pair in pairs() {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(32 * MIB, pair);
        for key in 0..20_000 {
            let len = if key % 1000 == 0 { 20_000 } else { 300 };
            rig.try_set(&tenant, key, len, Some(1 + key % 5000)).unwrap();
        }
        rig.clock.advance(Duration::from_secs(5));
        rig.engine.maintain();
        let stats = tenant.stats();
        assert_eq!((stats.items, stats.expirations, stats.misses), (0, 20_000, 0), "{pair:?}");
        assert_eq!(stats.memory_bytes, 0, "{pair:?}");
    }
}

#[test]
fn expiry_is_exact_from_a_millisecond_to_decades() {
    for &backend in Backend::ALL {
        let rig = Rig::new(8 * MIB);
        let tenant = rig.tenant(8 * MIB, (backend, backend.policies()[0]));
        for ttl in [1, 2, 999, 86_400_000, 50 * 365 * 86_400_000, 200 * 365 * 86_400_000] {
            rig.try_set(&tenant, ttl, 10, Some(ttl)).unwrap();
            rig.clock.advance(Duration::from_millis(ttl - 1));
            rig.engine.maintain();
            assert!(rig.get(&tenant, ttl), "{backend} lost a TTL of {ttl} early");
            rig.clock.advance(Duration::from_millis(1));
            assert!(!rig.get(&tenant, ttl), "{backend} kept a TTL of {ttl}");
        }
    }
}

#[test]
fn holes_are_compacted_before_anything_is_evicted() {
    for pair in pairs() {
        let (rig, mut random) = (Rig::new(64 * MIB), fastrand::Rng::with_seed(seed()));
        let tenant = rig.tenant(8 * MIB, pair);
        let keys = 5 * MIB / 1000;
        (0..keys).for_each(|key| rig.set(&tenant, key, 1000));
        (0..keys * 5).for_each(|_| rig.set(&tenant, random.u64(..keys), 1000));
        assert_eq!((tenant.stats().items, tenant.stats().evictions), (keys, 0), "{pair:?}");
    }
}

#[test]
fn memory_follows_a_shift_in_sizes() {
    for pair in evicting_pairs() {
        let (rig, mut random) = (Rig::new(64 * MIB), fastrand::Rng::with_seed(seed()));
        let (tenant, mut keys) = (rig.tenant(16 * MIB, pair), 0);
        for len in [400, 6000] {
            for _ in 0..3 * 16 * MIB as usize / len {
                let ttl = random.bool().then(|| 60_000 << random.u32(..10));
                rig.try_set(&tenant, keys, len, ttl).unwrap();
                keys += 1;
            }
            let (_, bytes) = rig.present(&tenant, 0..keys);
            assert!(bytes > 16 * MIB * 7 / 10, "{pair:?} holds {bytes} bytes of {len}");
            assert!(tenant.stats().memory_bytes <= 16 * MIB);
        }
    }
}

#[test]
fn a_full_tenant_that_evicts_nothing_refuses_writes_until_keys_are_removed() {
    for &backend in Backend::ALL {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(4 * MIB, (backend, Policy::None));
        let full = (0..).find(|&key| rig.try_set(&tenant, key, 500, None).is_err()).unwrap();
        assert_eq!(rig.try_set(&tenant, full, 500, None), Err(WriteError::Full));
        assert!(full * 500 > 4 * MIB * 7 / 10, "{backend} took only {full}");
        let expire = rig.retry(&tenant, |access| {
            let key = access.key(Db::default(), &[0; 8]);
            let meta = Meta { expires: Some(u64::MAX / 2), ..Meta::default() };
            access.set_meta(&key, access.peek(&key).unwrap(), meta)
        });
        assert_eq!(expire, Ok(true), "{backend} refused a new TTL");
        assert_eq!(rig.present(&tenant, 0..full).0, full);
        (0..full).step_by(4).for_each(|key| assert!(rig.remove(&tenant, key)));
        (full..full + full / 6).for_each(|key| rig.set(&tenant, key, 500));
        assert_eq!(tenant.stats().evictions, 0);
    }
}

#[test]
fn a_value_of_most_of_the_limit_is_stored_and_a_larger_one_is_refused() {
    for pair in evicting_pairs() {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(8 * MIB, pair);
        (0..20_000).for_each(|key| rig.set(&tenant, key, 500));
        for _ in 0..3 {
            rig.set(&tenant, 1, 6 * MIB as usize);
            assert_eq!(rig.present(&tenant, 1..2), (1, 6 * MIB), "{pair:?}");
        }
        assert_eq!(rig.try_set(&tenant, 1, 8 * MIB as usize, None), Err(WriteError::TooLarge));
        assert!(rig.get(&tenant, 1), "a refused write lost the old value");
    }
}

#[test]
fn the_last_few_items_go_for_a_value_that_needs_all_the_room() {
    for pair in evicting_pairs() {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(MIB, pair);
        (0..10).for_each(|key| rig.try_set(&tenant, key, 100, Some(1000 << key)).unwrap());
        let mut lens = (0..MIB as usize).rev().step_by(4096);
        let largest = lens.find(|&len| rig.try_set(&tenant, 99, len, None).is_ok());
        assert!(largest.unwrap() > 700_000, "{pair:?}");
    }
}

#[test]
fn handles_hold_their_own_memory_and_no_more() {
    for (backend, policy) in evicting_pairs() {
        let cache = Cache::builder(4 * MIB).backend(backend).policy(policy).build().unwrap();
        let mut handles = Vec::new();
        for key in 0..40_000u32 {
            cache.set(key.to_le_bytes(), [key as u8; 500]).unwrap();
            // More than a thread has hazard slots for.
            if key % 2000 == 0 {
                handles.extend(cache.get(key.to_le_bytes()).map(|handle| (key, handle)));
            }
            assert!(cache.stats().memory_bytes <= 4 * MIB, "{backend} with {policy}");
        }
        assert!(handles.len() > 16 && cache.stats().items > 3000, "{backend} with {policy}");
        cache.clear();
        cache.maintain();
        assert!(handles.iter().all(|(key, handle)| **handle == [*key as u8; 500]));
    }
}

#[test]
fn a_write_that_handles_leave_no_room_for_ends_in_an_error() {
    let cache = Cache::builder(MIB).build().unwrap();
    cache.set("held", vec![1; 600_000]).unwrap();
    let handle = cache.get("held").unwrap();
    assert!(matches!(cache.set("other", vec![2; 600_000]), Err(Error::Stalled)));
    drop(handle);
    cache.set("other", vec![2; 600_000]).unwrap();
}

#[test]
fn objects_are_charged_and_evicted_beside_strings() {
    for pair in evicting_pairs() {
        let rig = Rig::new(64 * MIB);
        let tenant = rig.tenant(8 * MIB, pair);
        for key in 0..10_000u64 {
            rig.set(&tenant, key * 2, 1000);
            let stored = rig.retry(&tenant, |access| {
                let (object, name) = (access.new_object(key, 100)?, (key * 2 + 1).to_le_bytes());
                access.make_room(900)?;
                access.resize(&object, 1000);
                access.set(
                    &access.key(Db::default(), &name),
                    Value::Object(&object),
                    Meta::default(),
                )
            });
            assert_eq!(stored, Ok(()));
            assert!(tenant.stats().memory_bytes <= 8 * MIB);
        }
        let [strings, objects] = [0, 1].map(|odd| rig.present(&tenant, (odd..20_000).step_by(2)).0);
        assert!(strings > 2500 && objects > 2500, "{pair:?}: {strings} and {objects}");
        rig.engine.remove_tenant(&tenant);
        rig.engine.maintain();
        assert_eq!(rig.engine.memory_used(), 0, "{pair:?}");
    }
}
