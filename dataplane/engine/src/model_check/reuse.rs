//! Races between readers and whatever frees memory.

use super::{World, explore, key, sync, version};
use crate::config::{Backend, Policy, TenantConfig};
use crate::key::Db;

/// Eight items fill a segment or a slab.
const LEN: usize = 7000;

/// A tenant in which the next few writes must evict.
fn full(backend: Backend, policy: Policy) -> World {
    let config = TenantConfig { limit: 7 << 16, backend, policy, ..TenantConfig::default() };
    World::new(config, |world| {
        for key in 0..32 {
            world.set(key, 1, LEN);
            // Half are used enough to be moved instead.
            (0..key % 2 * 2).for_each(|_| _ = world.get(key));
        }
    })
}

fn for_each_store(schedules: usize, race: fn(&World)) {
    let pairs = [
        (Backend::Segment, Policy::S3Fifo),
        (Backend::Slab, Policy::Lra),
        (Backend::Heap, Policy::S3Fifo),
    ];
    for (backend, policy) in pairs {
        explore(schedules, move || {
            let world = full(backend, policy);
            race(&world);
            world.finish();
        });
    }
}

#[test]
fn eviction_and_moves_bring_back_no_older_value() {
    for_each_store(150, |world| {
        let evictor = world.spawn(|world| (100..120).for_each(|key| world.set(key, 1, LEN)));
        let writer = world.spawn(|world| {
            for key in [1, 3, 9] {
                world.set(key, 2, LEN);
                world.remove(key + 4);
            }
        });
        for key in [1, 3, 9, 2] {
            let (first, second) = (world.get(key), world.get(key));
            assert!(second.is_none() || second >= first);
        }
        [evictor, writer].into_iter().for_each(|thread| thread.join().unwrap());
        assert!(
            [1, 3, 9].iter().all(|&key| world.get(key) != Some(1) && world.get(key + 4).is_none())
        );
    });
}

#[test]
fn an_entry_stays_whole_under_its_pin_and_a_kept_one_after_it() {
    for_each_store(150, |world| {
        let freer = world.spawn(|world| {
            (16..32).for_each(|key| _ = world.remove(key));
            world.tidy();
            (100..110).for_each(|key| world.set(key, 2, LEN));
        });
        let mut local = world.engine.local();
        let access = local.enter(&world.tenant, None).unwrap();
        // More than there are hazard slots.
        let found =
            (18..30).filter_map(|number| Some((access.get(&key(&access, number))?, number)));
        let check = |&(entry, number): &(_, u8)| assert_eq!(version(entry, number), 1);
        let kept: Vec<_> =
            found.inspect(check).map(|(it, number)| (access.keep(it), number)).collect();
        drop(access);
        sync::yield_now();
        freer.join().unwrap();
        kept.iter().for_each(|(kept, number)| assert_eq!(version(kept.entry(), *number), 1));
    });
}

#[test]
fn a_flush_waits_for_those_inside_and_its_items_are_freed_once() {
    for_each_store(150, |world| {
        let flusher = world.spawn(|world| {
            let (gate, mut local) = (world.until(|it| it.close_gate()), world.engine.local());
            local.enter(&world.tenant, Some(&gate)).unwrap().flush(Db::default(), &gate);
            drop(gate);
            world.tidy();
        });
        let writer = world.spawn(|world| (100..112).for_each(|key| world.set(key, 2, LEN)));
        (24..32).for_each(|key| _ = world.get(key));
        [flusher, writer].into_iter().for_each(|thread| thread.join().unwrap());
        assert!((0..32).all(|key| world.get(key).is_none()));
    });
}
