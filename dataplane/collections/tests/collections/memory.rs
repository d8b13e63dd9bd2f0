use std::hint::black_box;

use allocation_counter::{AllocationInfo, measure};
use fastrand::Rng;
use larder_collections::{Collection, Kind, Remains, growth};

use crate::{add, kinds, string};

/// The allocations that are alive, over several measurements.
#[derive(Default)]
struct Heap {
    bytes: i64,
    count: i64,
}

impl Heap {
    fn track(&mut self, work: impl FnOnce()) -> AllocationInfo {
        let info = measure(work);
        self.bytes += info.bytes_current;
        self.count += info.count_current;
        info
    }

    /// The allocator's own overhead is at most 32 bytes an allocation, the box included.
    fn assert_reported(&self, collection: &Collection) {
        let asked = self.bytes + size_of::<Collection>() as i64;
        let reported = collection.memory() as i64;
        let range = asked + 8 * self.count..=asked + 32 * (self.count + 1);
        assert!(range.contains(&reported), "{}: {reported}, not {range:?}", collection.type_name());
    }
}

fn remove_some(collection: &mut Collection, rng: &mut Rng) {
    let len = collection.records().len();
    let start = rng.usize(..len);
    let ranks = start..len.min(start + 5);
    match collection {
        Collection::Hash(hash) => hash.remove_ranks(ranks),
        Collection::List(list) => list.remove_ranks(ranks),
        Collection::Set(set) => set.remove_ranks(ranks),
        Collection::SortedSet(set) => set.remove_ranks(ranks),
    }
}

fn fill(collection: &mut Collection, count: usize) {
    (0..count).for_each(|number| add(collection, format!("member:{number}").as_bytes()));
}

/// The hasher's key is allocated once, by whichever test comes first.
fn warm_up() {
    fill(&mut kinds()[0], 600);
}

#[test]
fn the_reported_size_is_what_the_allocator_gave() {
    warm_up();
    for mut collection in kinds() {
        let (mut rng, mut heap) = (Rng::with_seed(7), Heap::default());
        for number in 0..8000 {
            let name = string(&mut rng, 1 << 20, number > 700);
            heap.track(|| add(&mut collection, &name));
            heap.assert_reported(&collection);
        }
        while !collection.records().is_empty() {
            heap.track(|| remove_some(&mut collection, &mut rng));
            heap.assert_reported(&collection);
            let len = collection.records().len() as u64;
            assert!(collection.memory() < 2000 * (len + 10), "{len} records keep their memory");
        }
    }
}

#[test]
fn what_a_clone_keeps_alive_is_counted_until_it_goes() {
    warm_up();
    for mut collection in kinds() {
        let (mut rng, mut heap) = (Rng::with_seed(8), Heap::default());
        heap.track(|| fill(&mut collection, 20_000));
        let (before, mut clone) = (collection.memory(), None);
        assert!(heap.track(|| clone = Some(collection.clone())).bytes_total < 100);
        heap.track(|| (0..2000).for_each(|_| remove_some(&mut collection, &mut rng)));
        assert!(collection.memory() > before);
        heap.assert_reported(&collection);

        heap.track(|| {
            let mut remains = Remains::default();
            clone.take().unwrap().dismantle(&mut remains);
            while remains.free_some() {}
        });
        assert!(collection.memory() < before);
        heap.assert_reported(&collection);
    }
}

#[test]
fn a_small_collection_is_one_allocation() {
    for mut collection in kinds() {
        assert_eq!(measure(|| fill(&mut collection, 128)).count_current, 1);
    }
}

#[test]
fn no_insert_allocates_much_and_all_stay_within_the_estimate() {
    for len in [6, 40, 500, 600] {
        for mut collection in kinds() {
            let twice = matches!(collection, Collection::Hash(_) | Collection::SortedSet(_));
            let count = 300_000 / len;
            for number in 0..count {
                let name = format!("{number:len$}");
                let info = measure(|| add(black_box(&mut collection), name.as_bytes()));
                assert!(number < 600 || info.bytes_total < 64 << 10, "{info:?}");
            }
            let estimate = count as u64 * growth(len) * if twice { 2 } else { 1 };
            let (kind, memory) = (collection.type_name(), collection.memory());
            assert!(memory <= estimate, "{kind} of {len}: {memory} > {estimate}");
        }
    }
}

#[test]
fn a_long_string_that_only_a_clone_still_holds_is_counted() {
    for mut collection in kinds() {
        add(&mut collection, &[b'x'; 100_000]);
        let clone = collection.clone();
        remove_some(&mut collection, &mut Rng::with_seed(9));
        assert!(collection.records().is_empty() && collection.memory() > 100_000);
        drop(clone);
        assert!(collection.memory() < 1000);
    }
}
