//! What is read back from files: old ones, unfinished ones and damaged ones.

use std::fs;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use larder_engine::{Cache, DiskOptions, SetOptions};
use tempfile::tempdir;

use super::{MIB, builder, copy, has, value};

const LEN: usize = 8200;
/// Written by [`write_history`], and copied while its last segment was open.
const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/disk-1");

fn open(folder: &Path) -> Cache {
    let options = DiskOptions::new(folder, MIB).segment_size(0).blob_size(0).sync(false);
    builder(options.sync_interval(Duration::from_secs(3600))).build().unwrap()
}

/// Leaves the keys 4 and 6 to 11, in two segments. The second has a tombstone for the first.
fn write_history(cache: &Cache) {
    let set = |number: u64, options| {
        cache.set_with(number.to_string(), value(number, LEN), options).unwrap()
    };
    set(1, SetOptions::new());
    cache.clear();
    cache.set("4", value(0, LEN)).unwrap();
    set(4, SetOptions::new().flags(44).ttl(Duration::from_secs(200 * 365 * 24 * 3600)));
    cache.drain().unwrap();
    (5..12).for_each(|number| assert!(set(number, SetOptions::new())));
    cache.remove("5");
    cache.drain().unwrap();
}

fn keys(cache: &Cache) -> Vec<u64> {
    (0..20).filter(|&number| has(cache, number, LEN)).collect()
}

#[test]
fn files_of_format_1_open_whole_and_so_do_todays() {
    let [today, old, new] = [(); 3].map(|()| tempdir().unwrap());
    let cache = open(today.path());
    write_history(&cache);
    // Nothing after the last drain counts.
    copy(today.path(), new.path());
    if let Some(target) = std::env::var_os("LARDER_WRITE_FIXTURE") {
        copy(today.path(), Path::new(&target));
    }
    copy(Path::new(FIXTURE), old.path());
    for folder in [old.path(), old.path(), new.path()] {
        let cache = open(folder);
        assert_eq!(keys(&cache), [4, 6, 7, 8, 9, 10, 11]);
        let item = cache.get("4").unwrap();
        assert_eq!(item.flags(), 44);
        assert!(
            item.expires_at().unwrap() > UNIX_EPOCH + Duration::from_secs(250 * 365 * 24 * 3600)
        );
    }
}

#[test]
fn no_damage_brings_back_a_removed_or_wrong_value() {
    let (mut rng, mut kept) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..150 {
        let folder = tempdir().unwrap();
        let files = copy(Path::new(FIXTURE), folder.path());
        let file = &files[rng.usize(..files.len())];
        let mut bytes = fs::read(file).unwrap();
        // Most bytes are those of values, and most of the structure is near zeros.
        let near_zeros = |at: &usize| {
            bytes[*at] != 0 && bytes[*at..].iter().take(12).filter(|&&it| it == 0).count() > 6
        };
        let places = Vec::from_iter((0..bytes.len()).filter(near_zeros));
        match rng.u8(..8) {
            0 => bytes.truncate(rng.usize(..bytes.len())),
            1 => bytes.clear(),
            _ => bytes[places[rng.usize(..places.len())]] ^= 1 << rng.u8(..8),
        }
        if bytes.is_empty() { fs::remove_file(file) } else { fs::write(file, bytes) }.unwrap();
        let cache = open(folder.path());
        let found = keys(&cache);
        assert!(found.iter().all(|number| matches!(number, 4 | 6..12)), "{found:?}");
        kept += found.len();
        cache.set("19", value(19, LEN)).unwrap();
        cache.close().unwrap();
        assert_eq!(keys(&open(folder.path())), [found, vec![19]].concat());
    }
    assert!(kept > 300, "{kept}");
}
