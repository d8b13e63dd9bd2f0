//! Shows keys and values to the console, in steps of about a millisecond. It leaves no trace in
//! the tenant's counters, nor in what is evicted first.

use std::cmp::Reverse;

use larder_collections::{Collection, Record};
use larder_engine::internal::{Access, Db, Entry, Key, Need, Value};
use larder_link::insight::{Element, Excerpt, KeyInfo, MAX_SHOWN_KEY, Preview, Step, TOP_KEYS};
use larder_protocol::glob::Match;

use super::collections::Locked;
use super::commands::memory::size;

/// The keys that one step looks at, and the most that it asks the engine for at once.
const STEP: u64 = 2048;
const SLICE: usize = 512;
/// The slices of one step. In a sparse index they may all be empty.
const SLICES: usize = 16;
/// The bytes of its pattern that a step may look at. It begins no slice after a tenth of them.
const MATCH_WORK: usize = 4 << 20;
const MATCH_SLICE: usize = 256;

/// How much of a value is shown.
const STRING_BYTES: usize = 4096;
const ELEMENTS: usize = 100;
const ELEMENT_BYTES: usize = 256;

/// Goes on until about `count` keys have matched. `None` if the pattern takes too long.
pub fn matching(
    cache: &Access<'_>,
    db: Db,
    cursor: u64,
    pattern: &[u8],
    count: usize,
) -> Option<Step> {
    let (mut step, mut work) = (Step { cursor, ..Step::default() }, 0);
    for _ in 0..SLICES {
        // The engine may give twice what it is asked for, and few may match.
        let wanted = (count - step.keys.len()).max(step.visited as usize - step.keys.len());
        step.cursor = cache.scan(db, step.cursor, wanted.min(SLICE), |entry| {
            step.visited += 1;
            if matches(pattern, &entry.key(), &mut work) {
                step.keys.push(describe(cache, db, entry));
            }
        });
        // It waits for the disk inside the tenant.
        let is_long = cache.has_disk() || step.visited >= STEP || work > MATCH_WORK / 10;
        if step.cursor == 0 || step.keys.len() >= count || is_long {
            break;
        }
    }
    (work <= MATCH_WORK).then_some(step)
}

pub fn largest(cache: &Access<'_>, db: Db, cursor: u64) -> Step {
    let mut sized = Vec::new();
    let cursor = cache.scan(db, cursor, STEP as usize, |entry| sized.push((size(entry), entry)));
    sized.sort_unstable_by_key(|&(size, _)| Reverse(size));
    let keys = sized.iter().take(TOP_KEYS).map(|&(_, entry)| describe(cache, db, entry));
    Step { keys: keys.collect(), visited: sized.len() as u64, cursor }
}

pub fn preview(cache: &Access<'_>, key: &Key<'_>) -> Option<Preview> {
    cache.expect(Need::Head);
    let entry = cache.peek(key)?;
    let info = describe(cache, key.db(), entry);
    let Value::Object(object) = entry.value() else {
        let value = match entry.value() {
            Value::Far(far) => Some(Excerpt::of(&far.read_start(STRING_BYTES + 1)?, STRING_BYTES)),
            _ => entry.bytes().map(|bytes| Excerpt::of(bytes, STRING_BYTES)),
        };
        let elements = vec![Element { value, ..Element::default() }];
        return Some(Preview { info, elements, is_cut: false });
    };
    let locked = Locked::new(object);
    let collection = &locked.body.collection;
    let records = collection.records().iter().take(ELEMENTS);
    let elements = records.map(|record| element(collection, record)).collect();
    Some(Preview { info, elements, is_cut: collection.records().len() > ELEMENTS })
}

/// False also once `work` has passed its bound.
fn matches(pattern: &[u8], key: &[u8], work: &mut usize) -> bool {
    let mut progress = Match::default();
    while *work <= MATCH_WORK {
        *work += MATCH_SLICE;
        if let Some(matches) = progress.advance(pattern, key, MATCH_SLICE) {
            return matches;
        }
    }
    false
}

fn describe(cache: &Access<'_>, db: Db, entry: Entry<'_>) -> KeyInfo {
    let (kind, length) = match entry.value() {
        Value::Object(object) => {
            let collection = &Locked::new(object).body.collection;
            (collection.type_name(), collection.records().len())
        }
        _ => ("string", entry.string_len().unwrap_or(0)),
    };
    KeyInfo {
        db: db.index() as u8,
        key: Excerpt::of(&entry.key(), MAX_SHOWN_KEY),
        kind: kind.to_owned(),
        ttl_millis: entry.expires().map(|expires| expires.saturating_sub(cache.now())),
        size: size(entry),
        length: length as u64,
    }
}

fn element(collection: &Collection, record: Record<'_>) -> Element {
    let excerpt = |bytes: &[u8]| Some(Excerpt::of(bytes, ELEMENT_BYTES));
    let (name, value, score) = match collection {
        Collection::Hash(_) => (excerpt(&record.name), excerpt(&record.value), None),
        Collection::List(_) => (None, excerpt(&record.name), None),
        Collection::Set(_) => (excerpt(&record.name), None, None),
        Collection::SortedSet(_) => (excerpt(&record.name), None, Some(record.score())),
    };
    Element { name, value, score }
}
