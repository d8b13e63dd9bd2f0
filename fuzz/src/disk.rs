//! Opens a disk tier on files made of the input, and reads all that it claims to have.
//!
//! The input is the mark's 48 bytes, and then the segments, each with a length of two bytes that
//! counts in sixteens.

use std::fs;

use larder_engine::{Cache, DiskOptions, HugePages};

pub fn run(input: &[u8]) {
    let Some((mark, mut rest)) = input.split_at_checked(48) else { return };
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("tenant-cache");
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("mark"), mark).unwrap();
    for number in 0..4 {
        let Some((len, after)) = rest.split_first_chunk() else { break };
        let (segment, after) =
            after.split_at(after.len().min(16 * usize::from(u16::from_le_bytes(*len))));
        fs::write(folder.join(format!("{number:010x}.seg")), segment).unwrap();
        rest = after;
    }

    let options = DiskOptions::new(root.path(), 1 << 20).sync(false).flush_threads(1);
    let cache = Cache::builder(4 << 20).huge_pages(HugePages::Off).disk(options);
    let (cache, mut cursor) = (cache.build().unwrap(), 0);
    loop {
        let (next, items) = cache.scan(cursor, 100);
        for item in items {
            assert!(item.len() <= input.len());
            cache.remove(item.key());
        }
        cursor = next;
        if cursor == 0 {
            break;
        }
    }
    cache.close().unwrap();
}
