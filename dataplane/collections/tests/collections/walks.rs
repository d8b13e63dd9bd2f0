use std::collections::BTreeSet;

use larder_collections::{Collection, Kind, Sample};

use crate::{add, kinds};

#[test]
fn a_scan_gives_once_each_record_that_stays() {
    for mut collection in kinds().into_iter().filter(|it| !matches!(it, Collection::List(_))) {
        let stays = BTreeSet::from_iter((0..2000).map(|n| format!("stays{n}").into_bytes()));
        stays.iter().for_each(|name| add(&mut collection, name));
        let (mut cursor, mut seen) = (0, Vec::new());
        for round in 0.. {
            let scan = collection.scan(cursor, 25);
            assert!(scan.places.len() <= 26 && scan.cursor < 1 << 53);
            seen.extend(scan.places.map(|place| collection.scanned(place).name.to_vec()));
            cursor = scan.cursor;
            if cursor == 0 {
                break;
            }
            for n in 0..100 {
                let name = format!("passing{}", round % 50 * 100 + n).into_bytes();
                match &mut collection {
                    growing if round < 50 => add(growing, &name),
                    Collection::Hash(hash) => drop(hash.remove(&name)),
                    Collection::Set(set) => drop(set.remove(&name)),
                    Collection::SortedSet(set) => drop(set.remove(&name)),
                    Collection::List(_) => unreachable!(),
                }
            }
        }
        seen.retain(|name| name.starts_with(b"stays"));
        seen.sort();
        assert_eq!(seen, Vec::from_iter(stays));
        assert!(collection.scan(1 << 48, 25).places.is_empty());
    }
}

#[test]
fn a_small_scan_ends_in_one_call() {
    for mut collection in kinds() {
        (0..128).for_each(|number| add(&mut collection, number.to_string().as_bytes()));
        let scan = collection.scan(99, 1);
        assert_eq!((scan.places, scan.cursor), (0..128, 0));
    }
}

#[test]
fn a_collection_is_rebuilt_from_its_records() {
    for len in [100, 3000] {
        for mut original in kinds() {
            (0..len).for_each(|number| add(&mut original, (number * 7919).to_string().as_bytes()));
            let mut copy = original.empty_like();
            original.records().iter().for_each(|record| copy.add(record));
            let [original, copy] = [original, copy]
                .map(|it| Vec::from_iter(it.records().iter().map(|record| format!("{record:?}"))));
            assert_eq!(original, copy);
        }
    }
}

#[test]
fn samples_are_uniform() {
    const LEN: usize = 100;
    for (count, distinct) in [(1, true), (4, true), (30, true), (100, true), (150, false)] {
        let mut hits = [0usize; LEN];
        for seed in 0..(120_000 / count) as u64 {
            let make = if distinct { Sample::distinct } else { Sample::repeating };
            let ranks = Vec::from_iter(make(LEN, count, seed));
            assert_eq!(ranks.len(), count);
            assert!(!distinct || BTreeSet::from_iter(&ranks).len() == count);
            ranks.into_iter().for_each(|rank| hits[rank] += 1);
        }
        // Five standard deviations.
        assert!(hits.iter().all(|hits| hits.abs_diff(1200) < 175), "{count}: {hits:?}");
    }
}
