//! The disk tier, through every protocol, across restarts, and when the disk fails.

mod faults;
mod protocols;
mod quotas;
mod restarts;

use std::fs;
use std::path::PathBuf;

use serde_json::json;

use crate::support::{Client, Larder, Reply};

/// For a [`spill`] of what other connections wrote: a worker's open segment is not evicted by another.
pub const ONE_WORKER: &str = "dataplane.workers=1";

const MEMORY: usize = 4 << 20;
const FILLER: usize = 8000;

/// With short memtables, so that what is evicted is soon in the files.
pub fn start(settings: &[&str]) -> Larder {
    let usual =
        ["disk.size=1GiB", "disk.memtable_size=64KiB", "disk.memtables=32", "disk.sync=false"];
    Larder::start_with(&[&usual, settings].concat())
}

/// A small one, whose memory keeps nothing for being used.
pub fn tenant(larder: &Larder, name: &str) -> String {
    let tenant = json!({"name": name, "memory_limit": MEMORY, "policy": "fifo"});
    larder.api().post("/api/v1/tenants", tenant).success();
    larder.token(name)
}

/// Pushes such a tenant's strings out of memory, and leaves no key of its own. It stores over twice
/// what fits, since an item that is compacted meanwhile counts as new.
pub fn spill(client: &mut Client) {
    let keys = Vec::from_iter((0..MEMORY * 9 / 4 / FILLER).map(|n| format!("filler {n}")));
    let end = (FILLER - 1).to_string();
    client.pipeline(keys.iter().map(|key| ["SETRANGE", key, &end, "x"]));
    let reads = info(client, "disk_reads");
    let deleted = client.call(&[&["DEL".to_owned()], &keys[..]].concat());
    assert!(info(client, "disk_reads") - reads <= keys.len() as u64, "a key was read twice");
    assert_eq!(deleted.integer(), keys.len() as i64);
}

/// A field of `INFO disk`.
pub fn info(client: &mut Client, field: &str) -> u64 {
    let text = client.call(&["INFO", "disk"]).text();
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap().parse().unwrap()
}

/// Letters that differ from place to place and from seed to seed.
fn text(seed: u64, len: usize) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let word = String::from_iter((0..1009).map(|_| random.alphanumeric()));
    word.repeat(len / word.len() + 1)[..len].to_owned()
}

#[track_caller]
fn set(client: &mut Client, key: &str, value: &str) {
    assert_eq!(client.call(&["SET", key, value]), Reply::ok());
}

/// A failure does not print the values, which are long.
#[track_caller]
fn expect(client: &mut Client, command: &[&str], value: &str) {
    assert!(client.call(command) == Reply::bulk(value), "{command:?}");
}

fn folder_of(larder: &Larder, tenant: &str) -> Option<PathBuf> {
    let folders = fs::read_dir(larder.dir.join("disk")).unwrap().map(|entry| entry.unwrap().path());
    folders.into_iter().find(|path| path.to_str().unwrap().ends_with(&format!("-{tenant}")))
}

/// The oldest first.
fn segments_of(larder: &Larder, tenant: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(folder_of(larder, tenant).unwrap()).unwrap();
    let mut files = Vec::from_iter(files.map(|entry| entry.unwrap().path()));
    files.retain(|path| path.extension().is_some_and(|it| it == "seg"));
    files.sort();
    files
}
