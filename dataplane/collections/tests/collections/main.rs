//! Seeded tests of the collections against models made of the standard library's.

mod memory;
mod models;
mod walks;

use fastrand::Rng;
use larder_collections::{Collection, Hash, List, Record, Set, SortedSet};

fn kinds() -> [Collection; 4] {
    [
        Hash::default().into(),
        List::default().into(),
        Set::default().into(),
        SortedSet::default().into(),
    ]
}

/// Adds `name` with whatever else a record of this kind has.
fn add(collection: &mut Collection, name: &[u8]) {
    collection.add(match collection {
        Collection::Hash(_) => Record::new(name, name),
        Collection::SortedSet(_) => Record::scored(name, name.len() as f64),
        _ => Record::named(name),
    });
}

/// One of `variety` strings. With `long`, some are too long for a small collection or for a page.
fn string(rng: &mut Rng, variety: usize, long: bool) -> Vec<u8> {
    let number = rng.usize(..variety);
    let width = match number % 23 {
        _ if number == 0 => return Vec::new(),
        1 if long => 65,
        2 if long => 512,
        3 if long => 513 + number % 2000,
        _ => 0,
    };
    format!("{number:x>width$}").into_bytes()
}
