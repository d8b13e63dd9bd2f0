//! Races on the index while it moves slots, grows, splits and shrinks.

use std::collections::HashSet;

use super::{World, explore, key, version};
use crate::config::TenantConfig;
use crate::key::Db;
use crate::value::{Meta, Value};

/// Enough keys that the next few make a table split.
fn crowded(keys: u8) -> World {
    World::new(TenantConfig::default(), |world| (0..keys).for_each(|key| world.set(key, 1, 8)))
}

#[test]
fn no_key_is_missed_and_no_write_is_lost_while_the_index_grows() {
    for keys in [14, 28] {
        explore(300, move || {
            let world = crowded(keys);
            let grower = world.spawn(|world| (100..108).for_each(|key| world.set(key, 1, 8)));
            let writer = world.spawn(|world| {
                (0..4).for_each(|key| world.set(key, 2, 8));
                (4..8).for_each(|key| assert!(world.remove(key)));
                (4..8).for_each(|key| assert_eq!(world.get(key), None));
            });
            (8..keys).for_each(|key| assert_eq!(world.get(key), Some(1)));
            [grower, writer].into_iter().for_each(|thread| thread.join().unwrap());
            (0..8).for_each(|key| assert_eq!(world.get(key), (key < 4).then_some(2)));
            world.finish();
        });
    }
}

#[test]
fn of_two_threads_that_add_one_key_one_wins() {
    explore(300, || {
        let world = crowded(28);
        let add = |mine: u8| {
            world.spawn(move |world| {
                let won = |number| {
                    world.until(|access| {
                        let value = Value::Bytes(&[mine]);
                        access.replace(&key(access, number), None, value, Meta::default()).ok()
                    })
                };
                (100..106).map(won).collect::<Vec<_>>()
            })
        };
        let [first, second] = [add(1), add(2)].map(|thread| thread.join().unwrap());
        for (number, (first, second)) in (100..).zip(first.into_iter().zip(second)) {
            assert_ne!(first, second);
            assert_eq!(world.get(number), Some(if first { 1 } else { 2 }));
        }
        world.finish();
    });
}

#[test]
fn a_scan_misses_no_key_that_moves() {
    explore(100, || {
        let world = crowded(140);
        let grower = world.spawn(|world| (200..230).for_each(|key| world.set(key, 1, 8)));
        let (mut cursor, mut seen) = (0, HashSet::new());
        while cursor != 0 || seen.is_empty() {
            let note = |entry: crate::entry::Entry<'_>| entry.key()[0];
            cursor = world
                .until(|it| Some(it.scan(Db::default(), cursor, 8, |e| _ = seen.insert(note(e)))));
        }
        grower.join().unwrap();
        assert!((0..140).all(|key| seen.contains(&key)));
        world.finish();
    });
}

#[test]
fn keys_outlast_the_shrinking_of_their_table() {
    explore(500, || {
        let world = crowded(20);
        super::undisturbed(|| (3..20).for_each(|key| assert!(world.remove(key))));
        let shrinker = world.spawn(World::tidy);
        let writer = world.spawn(|world| {
            world.set(0, 2, 8);
            world.set(50, 2, 8);
            assert!(world.remove(1));
        });
        (0..4).for_each(|_| assert_eq!(world.get(2), Some(1)));
        [shrinker, writer].into_iter().for_each(|thread| thread.join().unwrap());
        assert_eq!([0, 1, 2, 50].map(|key| world.get(key)), [Some(2), None, Some(1), Some(2)]);
        world.finish();
    });
}

#[test]
fn several_keys_are_read_at_one_instant() {
    explore(1000, || {
        let world = crowded(1);
        // Key 9 is absent only while key 0 has an odd version.
        let writer = world.spawn(|world| {
            world.set(9, 1, 8);
            world.set(0, 2, 8);
            world.set(0, 3, 8);
            world.remove(9);
        });
        let seen = world.until(|access| {
            let (keys, mut seen) = ([9, 0].map(|number| key(access, number)), Vec::new());
            let visit =
                |entry: Option<_>| seen.push(entry.map(|it| version(it, [9, 0][seen.len()])));
            access.read_many(keys.into_iter(), visit).then_some(seen)
        });
        assert_ne!(seen, [None, Some(2)]);
        writer.join().unwrap();
        world.finish();
    });
}
