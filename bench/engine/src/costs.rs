//! What each backend and policy costs in bytes and in CPU, and what packing keys changes.

use larder_engine::{Backend, Builder, Cache};
use larder_replay::{Pair, pairs};

use crate::measure::{Rounds, median};
use crate::peers::{Case, KEYS, Keys, OPERATIONS, Subject};
use crate::workloads::{KEY_BYTES, VALUE};
use crate::{MIB, Outcome, table};

/// It holds [`KEYS`] on every backend, and not three times as many on any.
const MEMORY: u64 = 160 * MIB;

pub fn run(options: &Rounds) -> Outcome {
    let columns =
        ["bytes beyond key and value", "read, ns", "overwrite, ns", "insert and evict, ns"];
    let builder = |pair: Pair| Cache::builder(MEMORY).backend(pair.backend).policy(pair.policy);
    let mut subjects =
        vec![("segment s3fifo, packed keys".into(), builder(Pair::default()).pack_keys(true))];
    subjects.extend(pairs(Backend::ALL, &[])?.into_iter().map(|it| (it.to_string(), builder(it))));
    let (names, builders): (Vec<String>, Vec<Builder>) = subjects.into_iter().unzip();
    let caches = builders.into_iter().map(Builder::build).collect::<Result<Vec<_>, _>>()?;

    let overhead = |cache: &Cache| {
        cache.preload(0..KEYS);
        cache.stats().memory_bytes as f64 / KEYS as f64 - (KEY_BYTES + VALUE.len()) as f64
    };
    let mut rows = Vec::from_iter(caches.iter().map(|cache| vec![overhead(cache)]));
    let mut keys = Keys::new(4 * KEYS);
    for case in [Case::Read, Case::Overwrite, Case::Insert] {
        if case == Case::Insert {
            caches.iter().for_each(|cache| cache.preload(KEYS..4 * KEYS));
        }
        let mut nanos = vec![Vec::new(); caches.len()];
        for _ in 0..options.rounds.get() {
            let keys = keys.next(case, 1);
            for (cache, nanos) in caches.iter().zip(&mut nanos) {
                nanos.push(cache.time(case, &keys)?.cpu.as_nanos() as f64 / OPERATIONS as f64);
            }
        }
        rows.iter_mut().zip(nanos).for_each(|(row, nanos)| row.push(median(nanos)));
    }
    table::heading("policy", columns);
    for (name, row) in names.iter().zip(rows) {
        table::row(name, row.iter().map(|figure| format!("{figure:.0}")));
    }
    Ok(())
}
