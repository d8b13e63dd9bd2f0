//! Saving and loading, sound files and damaged ones.

use std::collections::BTreeMap;
use std::fs;
use std::io::Cursor;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use larder_engine::internal::parts_of;
use larder_engine::internal::snapshot::{self, LoadOptions, Progress, Reader, SaveOptions};
use larder_engine::{
    Backend, Cache, ManualClock, Policy, SetOptions, SnapshotError, SnapshotOptions, SnapshotReport,
};
use tempfile::NamedTempFile;

use crate::support::{MIB, seed};

type Contents = BTreeMap<Vec<u8>, (Vec<u8>, u32, Option<SystemTime>)>;

fn cache(memory: u64) -> Cache {
    Cache::builder(memory).build().unwrap()
}

fn contents(cache: &Cache) -> Contents {
    let (mut all, mut cursor) = (Contents::new(), 0);
    loop {
        let (next, items) = cache.scan(cursor, 100);
        all.extend(items.iter().map(|it| (it.key(), (it.to_vec(), it.flags(), it.expires_at()))));
        cursor = next;
        if cursor == 0 {
            return all;
        }
    }
}

fn noise(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    random.fill(&mut bytes);
    bytes
}

/// Short items, and values on both sides of each length at which the format or the engine changes.
fn fill(cache: &Cache, random: &mut fastrand::Rng) {
    let lengths = [0, 127, 128, 8191, 8192, 8193, 65_536, 524_287, 524_288, 1_200_000];
    for (n, len) in lengths.into_iter().chain((0..5000).map(|n| n % 300)).enumerate() {
        let value = if n % 2 == 0 { noise(random, len) } else { vec![n as u8; len] };
        let mut options = SetOptions::new().flags(if n % 3 == 0 { random.u32(..) } else { 0 });
        if n % 5 == 0 {
            options = options.ttl(Duration::from_millis(random.u64(3_600_000..1 << 40)));
        }
        cache.set_with(noise(random, 8 + n % 40), value, options).unwrap();
    }
    cache.set("", "the empty key").unwrap();
    cache.set(noise(random, 64 << 10), "the longest key").unwrap();
}

fn saved(cache: &Cache) -> Vec<u8> {
    let file = NamedTempFile::new().unwrap();
    cache.save(&file).unwrap();
    fs::read(&file).unwrap()
}

fn load(cache: &Cache, bytes: &[u8]) -> Result<SnapshotReport, SnapshotError> {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    cache.load(&file)
}

#[test]
fn items_come_back_as_they_were_on_any_backend_with_any_threads() {
    let (random, file) = (&mut fastrand::Rng::with_seed(seed()), NamedTempFile::new().unwrap());
    for (n, &backend) in Backend::ALL.iter().enumerate() {
        let from = Cache::builder(32 * MIB).backend(backend).pack_keys(n == 0).build().unwrap();
        fill(&from, random);
        from.set("packable-key_0123456789", "v").unwrap();
        let written = from.save_with(&file, SnapshotOptions::new().threads(1 + n)).unwrap();
        assert_eq!(written.items, from.stats().items);
        assert_eq!(written.bytes, fs::metadata(&file).unwrap().len());

        let other = Backend::ALL[(n + 1) % Backend::ALL.len()];
        let into = Cache::builder(32 * MIB).backend(other).build().unwrap();
        assert_eq!(into.load_with(&file, SnapshotOptions::new().threads(3 - n)).unwrap(), written);
        assert!(contents(&into) == contents(&from), "from {backend} to {other}");
    }
}

#[test]
fn a_load_replaces_its_own_keys_and_ttls_have_run_on() {
    let clock = Arc::new(ManualClock::new());
    let cache = Cache::builder(4 * MIB).clock(clock.clone()).build().unwrap();
    let ttl = |millis| SetOptions::new().ttl(Duration::from_millis(millis));
    cache.set_with("short", "saved", ttl(1000)).unwrap();
    cache.set_with("long", "saved", ttl(1001)).unwrap();
    let bytes = saved(&cache);
    cache.set("long", "later").unwrap();
    cache.set("other", "later").unwrap();

    clock.advance(Duration::from_millis(1000));
    let report = load(&cache, &bytes).unwrap();
    assert_eq!((report.items, report.expired), (1, 1));
    assert_eq!(cache.get("long").as_deref(), Some(&b"saved"[..]));
    clock.advance(Duration::from_millis(1));
    assert_eq!(Vec::from_iter(contents(&cache).into_keys()), [b"other"]);
}

#[test]
fn damage_costs_only_the_items_at_its_place() {
    let random = &mut fastrand::Rng::with_seed(seed());
    let from = cache(32 * MIB);
    fill(&from, random);
    let (sound, all) = (saved(&from), contents(&from));
    let ends = [0, 8, 20, 55, 56, 70, sound.len() - 88, sound.len() - 50, sound.len() - 1];
    let places =
        Vec::from_iter(ends.into_iter().chain((0..15).map(|_| random.usize(..sound.len()))));
    for at in places {
        let (mut flipped, mut holed) = (sound.clone(), sound.clone());
        flipped[at] ^= 1 << random.u8(..8);
        holed.remove(at);
        // A block has fewer than 1000 of these items.
        for (bytes, least) in [(flipped, 4000), (holed, 4000), (sound[..at.max(56)].to_vec(), 0)] {
            let into = cache(32 * MIB);
            let report = load(&into, &bytes).unwrap();
            let loaded = contents(&into);
            assert_eq!((report.damaged, report.items), (1, loaded.len() as u64), "at {at}");
            assert!(loaded.len() >= least, "at {at}, {} are left", loaded.len());
            assert!(loaded.iter().all(|(key, item)| all.get(key) == Some(item)), "at {at}");
        }
    }
}

#[test]
fn a_snapshot_within_a_value_is_not_taken_for_items() {
    let (inner, outer, into) = (cache(MIB), cache(MIB), cache(MIB));
    inner.set("smuggled", "v").unwrap();
    let padding = noise(&mut fastrand::Rng::with_seed(seed()), 100);
    outer.set("carrier", [padding, saved(&inner)].concat()).unwrap();
    let mut bytes = saved(&outer);
    // The reader has to search the first block for the start of the next.
    bytes[56] ^= 1;
    assert_eq!(load(&into, &bytes).unwrap().damaged, 1);
    assert_eq!(into.stats().items, 0);
}

#[test]
fn other_files_are_refused_by_their_cause() {
    let cache = cache(MIB);
    for bytes in [&b""[..], b"LARDSNAP", b"REDIS0010\xfa", &[0; 4096]] {
        assert!(matches!(load(&cache, bytes), Err(SnapshotError::NotASnapshot)), "{bytes:?}");
    }
    assert!(matches!(load(&cache, b"LARDSNAP\x02\0\0\0"), Err(SnapshotError::Newer(2))));

    let folder = tempfile::tempdir().unwrap();
    let (absent, taken) = (folder.path().join("no/such"), folder.path().join("taken"));
    fs::create_dir(&taken).unwrap();
    for outcome in [cache.load(&absent), cache.save(&absent), cache.save(&taken)] {
        assert!(matches!(outcome, Err(SnapshotError::Io(_))), "{outcome:?}");
    }
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1, "a draft was left");
    assert!(matches!(cache.batch(|it| Ok(it.save(&taken))), Ok(Err(SnapshotError::InBatch))));
}

#[test]
fn a_full_cache_loads_its_own_snapshot_and_a_smaller_one_what_fits() {
    let ttl = |n: u32| SetOptions::new().ttl(Duration::from_secs(3600 << (n % 4)));
    for &backend in Backend::ALL {
        for policy in [backend.policies()[0], Policy::None] {
            let new = |memory| Cache::builder(memory).backend(backend).policy(policy).build();
            let full = new(8 * MIB).unwrap();
            let set = |n: u32| full.set_with(n.to_le_bytes(), [n as u8; 200], ttl(n));
            assert!((0..50_000).take_while(|&n| set(n).is_ok()).count() > 20_000);
            // Or the background thread may still evict between the two readings.
            full.maintain();
            let (bytes, all) = (saved(&full), contents(&full));
            for (into, percent) in
                [(new(8 * MIB).unwrap(), 95), (new(4 * MIB).unwrap(), 35), (full, 90)]
            {
                let report = load(&into, &bytes).unwrap();
                assert_eq!(report.items + report.skipped, all.len() as u64);
                let loaded = contents(&into);
                let case = format!("{backend}, {policy}: {} of {}", loaded.len(), all.len());
                assert!(loaded.len() * 100 >= all.len() * percent, "{case}");
                assert!(loaded.iter().all(|(key, item)| all.get(key) == Some(item)), "{case}");
            }
        }
    }
}

#[test]
fn a_value_that_can_never_fit_evicts_nothing() {
    let (large, small) = (cache(16 * MIB), cache(2 * MIB));
    large.set("large", vec![1; 3 << 20]).unwrap();
    small.set("own", "v").unwrap();
    assert_eq!(load(&small, &saved(&large)).unwrap().skipped, 1);
    assert!(small.get("own").is_some());
}

#[test]
fn a_save_beside_writers_has_each_lasting_key_and_no_torn_value() {
    let (from, is_over) = (cache(64 * MIB), AtomicBool::new(false));
    let value = |byte: u8| vec![byte; if byte == 0 { 20_000 } else { byte.into() }];
    (0..5000_u32).for_each(|n| from.set(n.to_le_bytes(), value(1)).unwrap());
    let files = std::thread::scope(|scope| {
        scope.spawn(|| {
            // New keys make the index split under the scan.
            let mut random = fastrand::Rng::with_seed(seed());
            for new in (5000..200_000_u32).cycle().take_while(|_| !is_over.load(Relaxed)) {
                from.set(random.u32(..5000).to_le_bytes(), value(random.u8(..))).unwrap();
                from.set(new.to_le_bytes(), value(1)).unwrap();
            }
        });
        let files = [(); 5].map(|()| saved(&from));
        is_over.store(true, Relaxed);
        files
    });
    for bytes in files {
        let into = cache(64 * MIB);
        assert_eq!(load(&into, &bytes).unwrap().damaged, 0);
        for n in 0..5000_u32 {
            let found = into.get(n.to_le_bytes()).unwrap_or_else(|| panic!("{n} is missing"));
            assert_eq!(*found, value(found[0]));
        }
    }
}

#[test]
fn a_present_key_can_win_over_the_file() {
    let (from, into, mut bytes) = (cache(8 * MIB), cache(8 * MIB), Vec::new());
    (0..20_000_u32).for_each(|key| from.set(key.to_le_bytes(), "saved").unwrap());
    let options = SaveOptions { run: 7, ..SaveOptions::default() };
    snapshot::save(parts_of(&from).1, &mut bytes, options, &Progress::default()).unwrap();
    into.set([0; 4], "present").unwrap();
    let reader = Reader::open(Cursor::new(&bytes)).unwrap();
    assert_eq!(reader.summary().run, 7);
    let options = LoadOptions { only_absent: true, threads: 4, ..LoadOptions::default() };
    snapshot::load(parts_of(&into).1, reader, options, &Progress::default()).unwrap();
    assert_eq!(*into.get([0; 4]).unwrap(), *b"present");
    assert_eq!(into.stats().items, 20_000);
}
