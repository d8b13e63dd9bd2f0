//! The disk tier of an embedded cache.

mod expiry;
mod files;
mod races;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_engine::internal::parts_of;
use larder_engine::{Backend, Builder, Cache, DiskOptions, Error, ManualClock, Policy, SetOptions};
use tempfile::tempdir;

const MIB: u64 = 1 << 20;

fn options(folder: &Path) -> DiskOptions {
    DiskOptions::new(folder, 256 * MIB).memtables(4, 128 << 10).sync(false)
}

fn builder(options: DiskOptions) -> Builder {
    Cache::builder(4 * MIB).disk(options)
}

/// It tells its own number, and differs throughout from any other's.
fn value(number: u64, len: usize) -> Vec<u8> {
    let words = (0..len.div_ceil(8) as u64).map(|at| number.wrapping_mul(2 * at + 1));
    words.flat_map(u64::to_le_bytes).take(len).collect()
}

fn fill(cache: &Cache, numbers: std::ops::Range<u64>, len: usize) {
    numbers.for_each(|number| cache.set(number.to_string(), value(number, len)).unwrap());
}

fn has(cache: &Cache, number: u64, len: usize) -> bool {
    let found = cache.get(number.to_string());
    found.inspect(|found| assert!(**found == value(number, len), "{number} is wrong")).is_some()
}

/// Gives the copies: the segments in order, and then the mark.
fn copy(from: &Path, to: &Path) -> Vec<PathBuf> {
    let (from, to) = (from.join("tenant-cache"), to.join("tenant-cache"));
    fs::create_dir_all(&to).unwrap();
    let mut names = Vec::from_iter(fs::read_dir(&from).unwrap().map(|it| it.unwrap().file_name()));
    names.sort();
    names.iter().for_each(|name| assert!(fs::copy(from.join(name), to.join(name)).is_ok()));
    names.iter().map(|name| to.join(name)).collect()
}

#[track_caller]
fn wait_until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(30));
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn every_backend_and_policy_keeps_what_it_evicts() {
    for &backend in Backend::ALL {
        for &policy in backend.policies().iter().filter(|&&policy| policy != Policy::None) {
            let folder = tempdir().unwrap();
            let cache =
                builder(options(folder.path())).backend(backend).policy(policy).build().unwrap();
            fill(&cache, 0..2500, 3000);
            fill(&cache, 2500..2600, 20_000);
            assert!((0..2600).all(|n| has(&cache, n, if n < 2500 { 3000 } else { 20_000 })));
            let stats = cache.stats();
            assert!(
                stats.disk_items > 1000 && stats.evictions == 0,
                "{backend} {policy}: {stats:?}"
            );
        }
    }
}

#[test]
fn a_hit_is_one_read_a_miss_is_none_and_the_second_hit_promotes() {
    let folder = tempdir().unwrap();
    let cache = builder(options(folder.path())).build().unwrap();
    fill(&cache, 0..5000, 4000);
    cache.drain().unwrap();
    let disk = || parts_of(&cache).1.disk_stats();
    assert!((5000..15_000).all(|number| !has(&cache, number, 0)));
    assert_eq!(disk().reads, 0);
    for reads in [100, 200, 200] {
        assert!((0..100).all(|number| has(&cache, number, 4000)));
        assert_eq!((disk().reads, disk().unplanned_reads), (reads, 0));
    }
    wait_until(|| {
        let before = disk().filter_false_positives;
        assert!((5000..15_000).all(|number| !has(&cache, number, 0)));
        disk().filter_false_positives - before < 400
    });
}

#[test]
fn blobs_pass_memory_by_and_are_written_once() {
    let folder = tempdir().unwrap();
    let cache = Cache::builder(16 * MIB).disk(options(folder.path())).build().unwrap();
    fill(&cache, 0..1000, 4000);
    fill(&cache, 1000..1100, 500_000);
    cache.drain().unwrap();
    assert!((0..3).all(|_| (1000..1010).all(|number| has(&cache, number, 500_000))));
    assert_eq!((cache.stats().items, cache.stats().disk_items), (1100, 100));
    assert!((50_000_000..50_800_000).contains(&parts_of(&cache).1.disk_stats().written_bytes));

    let held = cache.get("1000").unwrap();
    assert_eq!(cache.update("1001", |old| Some([old?[8]])).unwrap(), Some([value(1001, 9)[8]]));
    assert!(!cache.set_with("1002", "new", SetOptions::new().if_absent()).unwrap());
    assert!(cache.compare_and_swap("1002", Some(&value(1002, 500_000)), None).unwrap());
    assert!(cache.remove("1003") && !cache.remove("1003"));
    let (mut cursor, mut bytes) = (0, 0);
    loop {
        let (next, items) = cache.scan(cursor, 10);
        (cursor, bytes) = (next, bytes + items.iter().map(|item| item.len()).sum::<usize>());
        if cursor == 0 {
            break;
        }
    }
    assert_eq!(bytes, 1000 * 4000 + 97 * 500_000 + 1);
    cache.clear();
    wait_until(|| cache.stats().disk_bytes == 0);
    assert!(*held == value(1000, 500_000));
    drop(held);
    wait_until(|| cache.stats().memory_bytes < 4096);
}

#[test]
fn the_index_of_many_small_items_leaves_half_the_memory() {
    let folder = tempdir().unwrap();
    let cache = Cache::builder(MIB).disk(options(folder.path())).build().unwrap();
    fill(&cache, 0..150_000, 8);
    wait_until(|| cache.stats().memory_bytes <= MIB && cache.stats().disk_items < MIB / 2 / 12);
    assert!(cache.stats().disk_items > 15_000, "{:?}", cache.stats());
    assert!(has(&cache, 149_999, 8));
}

#[test]
fn the_daily_cap_outlives_a_restart_and_ends_with_the_day() {
    let (folder, clock) = (tempdir().unwrap(), Arc::new(ManualClock::default()));
    let open =
        || builder(options(folder.path()).daily_writes(MIB)).clock(clock.clone()).build().unwrap();
    let cache = open();
    fill(&cache, 0..10, 200_000);
    assert_eq!((cache.stats().items, cache.stats().disk_items), (10, 6));
    assert!(cache.remove("0"));
    cache.close().unwrap();

    let cache = open();
    fill(&cache, 10..11, 200_000);
    assert_eq!((cache.stats().items, cache.stats().disk_items), (6, 5));
    clock.advance(Duration::from_secs(24 * 3600));
    cache.drain().unwrap();
    fill(&cache, 11..12, 200_000);
    assert_eq!(cache.stats().disk_items, 6);
}

#[test]
fn a_folder_has_one_cache_and_a_failure_shows_in_drain() {
    let folder = tempdir().unwrap();
    let cache = builder(options(folder.path())).build().unwrap();
    let refused = builder(options(folder.path())).build().unwrap_err().to_string();
    assert_eq!(refused, "cannot open the disk tier: another cache is using this folder");

    fs::write(folder.path().join("tenant-cache"), "in the way").unwrap();
    fill(&cache, 0..1, 200_000);
    assert!(matches!(cache.drain(), Err(Error::DiskOff(why)) if why.contains("tenant-cache")));
    fill(&cache, 1..100, 200_000);
    assert!(has(&cache, 99, 200_000) && cache.stats().memory_bytes <= 4 * MIB);
}
