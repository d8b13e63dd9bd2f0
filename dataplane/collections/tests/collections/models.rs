use std::collections::{BTreeMap, BTreeSet, VecDeque};

use fastrand::Rng;
use larder_collections::{End, Hash, Kind, List, Record, Set, SortedSet};

use crate::string;

/// Runs `step` on collections that grow to several sizes and then dwindle, and `check` now and
/// then: on the collection, and on a clone that has sat through the changes since the last time.
fn simulate<T: Kind + Clone, M: Default + Clone>(
    step: impl Fn(&mut T, &mut M, &mut Rng, Vec<u8>, bool),
    check: impl Fn(&T, &M),
) {
    for (seed, variety) in [5, 100, 100, 400, 700, 700, 9000, 9000].into_iter().enumerate() {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed as u64);
        let (mut real, mut model) = (T::default(), M::default());
        let mut earlier = (real.clone(), model.clone());
        let steps = 4 * variety + 200;
        for number in 0..steps {
            let grows = rng.u8(..10) < if number < steps / 3 { 9 } else { 1 };
            let name = string(&mut rng, variety, seed % 2 == 1);
            step(&mut real, &mut model, &mut rng, name, grows);
            if number % (steps / 20) == 0 {
                check(&real, &model);
                check(&earlier.0, &earlier.1);
                earlier = (real.clone(), model.clone());
            }
        }
        real.remove_ranks(0..real.len());
        check(&real, &M::default());
    }
}

fn names(collection: &impl Kind) -> Vec<Vec<u8>> {
    collection.records().iter().map(|record| record.name.to_vec()).collect()
}

#[test]
fn a_list_is_a_deque() {
    simulate(
        |list: &mut List, model: &mut VecDeque<Vec<u8>>, rng, element, grows| {
            let (len, text) = (model.len(), element[..].into());
            let rank = [0, len, rng.usize(..=len)][rng.usize(..3)];
            if !grows {
                let most = if rng.u8(..200) == 0 { 300 } else { 1 };
                let ranks = rank.saturating_sub(1)..len.min(rank + rng.usize(..most));
                list.remove_ranks(ranks.clone());
                model.drain(ranks);
            } else if rank < len && rng.u8(..5) == 0 {
                list.replace(rank, text);
                model[rank] = element;
            } else {
                match rank {
                    0 => list.push(End::Front, text),
                    _ if rank == len => list.push(End::Back, text),
                    _ => list.insert(rank, text),
                }
                model.insert(rank, element);
            }
            assert_eq!(list.len(), model.len());
        },
        |list, model| assert_eq!(*model, names(list)),
    );
}

#[test]
fn a_hash_is_a_map() {
    simulate(
        |hash: &mut Hash, model: &mut BTreeMap<Vec<u8>, Vec<u8>>, rng, field, grows| {
            assert_eq!(hash.find(&field).map(|it| it.value.to_vec()).as_ref(), model.get(&field));
            if grows {
                let value = string(rng, 50, field.len() > 3);
                let is_new = hash.insert(Record::new(&field[..], &value[..]));
                assert_eq!(is_new, model.insert(field, value).is_none());
            } else {
                assert_eq!(hash.remove(&field), model.remove(&field).is_some());
            }
        },
        |hash, model| {
            let pairs = hash.records().iter().map(|it| (it.name.to_vec(), it.value.to_vec()));
            assert_eq!(pairs.len(), model.len());
            assert_eq!(pairs.collect::<BTreeMap<_, _>>(), *model);
        },
    );
}

#[test]
fn a_set_is_a_set() {
    simulate(
        |set: &mut Set, model: &mut BTreeSet<Vec<u8>>, _, member, grows| {
            assert_eq!(set.find(&member).is_some(), model.contains(&member));
            if grows {
                assert_eq!(set.insert(Record::named(&member[..])), model.insert(member));
            } else {
                assert_eq!(set.remove(&member), model.remove(&member));
            }
        },
        |set, model| {
            assert_eq!(set.len(), model.len());
            assert_eq!(BTreeSet::from_iter(names(set)), *model);
        },
    );
}

#[test]
fn a_sorted_set_is_a_map_sorted_by_score() {
    const SCORES: [f64; 7] = [f64::NEG_INFINITY, -1.5, -0.0, 0.0, 5e-324, 7.0, f64::INFINITY];
    simulate(
        |set: &mut SortedSet, model: &mut BTreeMap<Vec<u8>, f64>, rng, member, grows| {
            let old = model.get(&member).copied();
            assert_eq!(set.find(&member).map(|record| record.score()), old);
            if grows {
                let score = if rng.bool() { SCORES[rng.usize(..7)] } else { rng.f64() - 0.5 };
                let changed = set.update(&member[..], |seen| Some(score).filter(|_| seen == old));
                assert_eq!(changed, old != Some(score));
                model.insert(member, score);
            } else if rng.u8(..50) == 0 {
                let start = rng.usize(..=set.len());
                let ranks = start..set.len().min(start + rng.usize(..80));
                for rank in ranks.clone() {
                    model.remove(&*set.records().get(rank).name).unwrap();
                }
                set.remove_ranks(ranks);
            } else {
                assert_eq!(set.remove(&member), model.remove(&member).is_some());
            }
        },
        |set, model| {
            let mut sorted = Vec::from_iter(model.iter().map(|(name, score)| (*score, &name[..])));
            sorted.sort_by(|a, b| a.partial_cmp(b).unwrap());
            let records = set.records().iter().map(|record| (record.score(), record.name.bytes()));
            assert_eq!(Vec::from_iter(records), sorted);
            for (rank, (_, member)) in sorted.iter().enumerate().step_by(7) {
                assert_eq!(set.rank(member), Some(rank));
            }
            for score in SCORES {
                assert_eq!(
                    set.count_below(score, false),
                    sorted.partition_point(|it| it.0 < score)
                );
                assert_eq!(
                    set.count_below(score, true),
                    sorted.partition_point(|it| it.0 <= score)
                );
            }
        },
    );
}

#[test]
fn a_small_hash_keeps_the_order_of_insertion() {
    let fields = Vec::from_iter((0..512).rev().map(|number| format!("{number:64}").into_bytes()));
    let mut hash = Hash::default();
    for field in fields.iter().chain(&fields[100..200]) {
        hash.insert(Record::new(&field[..], &field[..]));
    }
    assert_eq!(names(&hash), fields);
}

#[test]
fn a_small_set_of_integers_is_sorted() {
    let mut rng = Rng::with_seed(1);
    let mut numbers = Vec::from_iter((0..509).map(|_| rng.i64(..) >> rng.u8(..64)));
    numbers.extend([i64::MIN, 0, i64::MAX]);
    let mut set = Set::default();
    for number in &numbers {
        set.insert(Record::named(number.to_string().as_bytes()));
    }
    let sorted = BTreeSet::from_iter(numbers).into_iter();
    assert_eq!(names(&set), Vec::from_iter(sorted.map(|number| number.to_string().into_bytes())));
}
