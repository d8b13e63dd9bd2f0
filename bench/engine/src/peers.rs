//! The embedded cache beside moka and quick_cache, in short rounds that take turns.

use std::hint::black_box;
use std::sync::Arc;

use fastrand::Rng;

use crate::measure::{Rounds, Times, median, on_threads};
use crate::workloads::{KEY_BYTES, VALUE, Zipf, key};
use crate::{MIB, Outcome, table};

pub const KEYS: u64 = 1_000_000;
/// For each thread in each round.
pub const OPERATIONS: u64 = 400_000;
/// With room to spare, since the peers cut their capacity into shards.
const CAPACITY: u64 = KEYS * 5 / 4;
/// What holds about as many items.
const MEMORY: u64 = 90 * MIB;

type Key = [u8; KEY_BYTES];
type Moka = moka::sync::Cache<Box<[u8]>, Arc<[u8]>, ahash::RandomState>;
type Quick = quick_cache::sync::Cache<Box<[u8]>, Arc<[u8]>>;
/// Its best case, which takes only keys and values of one length.
type QuickArrays = quick_cache::sync::Cache<Key, [u8; VALUE.len()]>;

pub trait Subject: Sync {
    /// The last byte of the value.
    fn read(&self, key: &Key) -> Option<u8>;

    fn write(&self, key: &Key);

    fn preload(&self, numbers: std::ops::Range<u64>) {
        numbers.for_each(|number| self.write(&key(number)));
    }

    /// Gives each thread its own list of keys.
    fn time(&self, case: Case, keys: &[Vec<Key>]) -> Outcome<Times> {
        on_threads(keys.len(), |thread| {
            let keys = keys[thread].iter();
            match case {
                Case::Read | Case::SkewedRead => {
                    let hits = keys.filter(|key| black_box(self.read(key)) == Some(VALUE[0]));
                    assert_eq!(hits.count() as u64, OPERATIONS, "a read missed");
                }
                Case::Overwrite | Case::Insert => keys.for_each(|key| self.write(key)),
            }
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Case {
    Read,
    SkewedRead,
    Overwrite,
    /// Of new keys, into a full cache.
    Insert,
}

/// Makes the keys of one round after another.
pub struct Keys {
    random: Rng,
    zipf: Zipf,
    unused: u64,
}

impl Keys {
    /// All new keys come after `used`.
    pub fn new(used: u64) -> Self {
        Self { random: Rng::with_seed(1), zipf: Zipf::new(KEYS, 0.99), unused: used }
    }

    pub fn next(&mut self, case: Case, threads: usize) -> Vec<Vec<Key>> {
        let mut number = || match case {
            Case::Read | Case::Overwrite => self.random.u64(..KEYS),
            // Scattered, or the hot items would be neighbours in memory.
            Case::SkewedRead => self.zipf.draw(&mut self.random) * 7919 % KEYS,
            Case::Insert => {
                self.unused += 1;
                self.unused
            }
        };
        (0..threads).map(|_| (0..OPERATIONS).map(|_| key(number())).collect()).collect()
    }
}

pub fn run(options: &Rounds) -> Outcome {
    let hasher = ahash::RandomState::with_seeds(1, 2, 3, 4);
    let subjects: [(&str, &dyn Subject); 4] = [
        ("Larder", &larder_engine::Cache::builder(MEMORY).build()?),
        ("moka", &moka::sync::Cache::builder().max_capacity(CAPACITY).build_with_hasher(hasher)),
        ("quick_cache", &Quick::new(CAPACITY as usize)),
        ("quick_cache, arrays", &QuickArrays::new(CAPACITY as usize)),
    ];
    subjects.iter().for_each(|(_, subject)| subject.preload(0..KEYS));
    let mut keys = Keys::new(2 * KEYS);
    table::heading("millions a second: one thread, two (scaling)", subjects.map(|it| it.0));
    for (name, case) in [
        ("reads, uniform", Case::Read),
        ("reads, Zipf 0.99", Case::SkewedRead),
        ("overwrites", Case::Overwrite),
        ("inserts that evict", Case::Insert),
    ] {
        if case == Case::Insert {
            subjects.iter().for_each(|(_, subject)| subject.preload(KEYS..2 * KEYS));
        }
        let mut rates = subjects.map(|_| Vec::new());
        for _ in 0..options.rounds.get() {
            let lists = [1, 2].map(|threads| keys.next(case, threads));
            for ((_, subject), rates) in subjects.iter().zip(&mut rates) {
                let rate = |lists: &[Vec<Key>]| -> Outcome<f64> {
                    let seconds = subject.time(case, lists)?.wall.as_secs_f64();
                    Ok(lists.len() as f64 * OPERATIONS as f64 / seconds / 1e6)
                };
                rates.push([rate(&lists[0])?, rate(&lists[1])?]);
            }
        }
        let cells = rates.map(|rounds| {
            let [one, two] = [0, 1].map(|at| median(rounds.iter().map(|rates| rates[at])));
            format!("{one:.1}, {two:.1} ({:.2})", two / one)
        });
        table::row(name, cells);
    }
    Ok(())
}

impl Subject for larder_engine::Cache {
    fn read(&self, key: &Key) -> Option<u8> {
        self.get(key)?.last().copied()
    }

    fn write(&self, key: &Key) {
        self.set(key, VALUE).expect("the cache evicts");
    }
}

impl Subject for Moka {
    fn read(&self, key: &Key) -> Option<u8> {
        self.get(&key[..])?.last().copied()
    }

    fn write(&self, key: &Key) {
        self.insert(key[..].into(), VALUE.into());
    }
}

impl Subject for Quick {
    fn read(&self, key: &Key) -> Option<u8> {
        self.get(&key[..])?.last().copied()
    }

    fn write(&self, key: &Key) {
        self.insert(key[..].into(), VALUE.into());
    }
}

impl Subject for QuickArrays {
    fn read(&self, key: &Key) -> Option<u8> {
        self.get(key)?.last().copied()
    }

    fn write(&self, key: &Key) {
        self.insert(*key, VALUE);
    }
}
