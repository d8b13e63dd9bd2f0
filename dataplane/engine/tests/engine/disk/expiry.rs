//! An item that has expired on disk stays gone when the clock is set back.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use larder_engine::internal::parts_of;
use larder_engine::{Cache, Clock, SetOptions};
use tempfile::tempdir;

use super::{builder, copy, options, wait_until};

const START: u64 = 1_700_000_000_000;
const LATER: u64 = START + 60_000;
/// The files of [`one_that_was_swept`], as they were first closed.
const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/disk-1-swept");

struct Dial(AtomicU64);

impl Clock for Dial {
    fn now_millis(&self) -> u64 {
        self.0.load(SeqCst)
    }
}

fn open(folder: &Path, now: u64) -> (Cache, Arc<Dial>) {
    let dial = Arc::new(Dial(now.into()));
    let options = options(folder).blob_size(0).sync_interval(Duration::from_millis(10));
    (builder(options).clock(dial.clone()).build().unwrap(), dial)
}

fn store(cache: &Cache, key: &str, seconds: u64) {
    let options = SetOptions::new().ttl(Duration::from_secs(seconds));
    cache.set_with(key, [7; 9000], options).unwrap();
}

/// `expire` takes the cache to [`LATER`], and has it forget the item.
fn check(expire: impl FnOnce(&Path, Cache, &Dial) -> Cache) {
    let folder = tempdir().unwrap();
    let (cache, dial) = open(folder.path(), START);
    store(&cache, "brief", 60);
    store(&cache, "lasting", 61);
    let cache = expire(folder.path(), cache, &dial);
    assert!(!cache.remove("brief"));
    cache.close().unwrap();
    check_files(folder.path());
}

fn check_files(folder: &Path) {
    let (cache, _) = open(folder, START);
    assert_eq!(["brief", "lasting"].map(|key| cache.get(key).is_some()), [false, true]);
    store(&cache, "new", 1);
    cache.close().unwrap();
    assert!(open(folder, START).0.get("new").is_some());
}

#[test]
fn one_that_a_read_found() {
    check(|_, cache, dial| {
        dial.0.store(LATER, SeqCst);
        assert!(cache.get("brief").is_none());
        cache
    });
}

#[test]
fn one_that_was_swept() {
    check(|_, cache, dial| {
        dial.0.store(LATER, SeqCst);
        wait_until(|| cache.stats().disk_items == 1);
        cache
    });
}

#[test]
fn one_that_a_start_left_out() {
    check(|folder, cache, _| {
        cache.close().unwrap();
        open(folder, LATER).0
    });
}

#[test]
fn one_that_an_earlier_release_swept() {
    let folder = tempdir().unwrap();
    copy(Path::new(FIXTURE), folder.path());
    check_files(folder.path());
}

#[test]
fn expiry_alone_writes_nothing_until_a_drain() {
    let folder = tempdir().unwrap();
    let (cache, dial) = open(folder.path(), START);
    (1..=5).for_each(|number| store(&cache, &number.to_string(), 10 * number));
    let written_after_drain = || {
        cache.drain().unwrap();
        parts_of(&cache).1.disk_stats().written_bytes
    };
    let before = written_after_drain();
    for left in (1..5).rev() {
        dial.0.fetch_add(10_000, SeqCst);
        wait_until(|| cache.stats().disk_items == left);
    }
    assert_eq!(written_after_drain() - before, 4096);
}
