//! Snapshots: on demand, across restarts, and when things go wrong.

mod commands;
mod faults;
mod link;
mod restarts;

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use larder_link::ids::TenantId;

pub use faults::limit_files;

use crate::support::{Client, Larder, Reply};

/// Each key's type, expiry and value, by its database and name.
type Contents = BTreeMap<(u8, Vec<u8>), [Reply; 3]>;

/// One of each type, short and long, in several databases.
fn populate(client: &mut Client) {
    let mut lines = Vec::from(
        [
            "SELECT 15",
            "SET text last",
            "SELECT 0",
            "SET text first",
            "SET dated v PXAT 32503680000123",
            "HSET hash a 1 b 2",
            "RPUSH list c a b a",
            "PEXPIREAT list 32503680000456",
            "SADD set x y",
            "ZADD ranks -inf low 0.1 middle inf high",
        ]
        .map(str::to_owned),
    );
    let many = |form: fn(u32) -> String| (0..2000).map(form).collect::<String>();
    lines.push(format!("HSET long-hash{}", many(|n| format!(" f{n} {n:0300}"))));
    lines.push(format!("RPUSH long-list {}{}", "e".repeat(600_000), many(|n| format!(" {n}"))));
    lines.push(format!("SADD long-set{}", many(|n| format!(" m{n}"))));
    lines.push(format!("ZADD long-ranks{}", many(|n| format!(" {}.5 m{n}", n % 7))));
    lines.push(format!("SET long-text {}", "t".repeat(1 << 20)));
    let replies = client.pipeline(lines.iter().map(|line| Vec::from_iter(line.split(' '))));
    assert!(!replies.iter().any(|reply| matches!(reply, Reply::Error(_))), "{replies:?}");
}

fn contents(client: &mut Client) -> Contents {
    let mut all = Contents::new();
    for db in (0..16_u8).rev() {
        let keys = client.pipeline([["SELECT", &db.to_string()], ["KEYS", "*"]]).remove(1);
        for key in keys.elements().iter().map(Reply::text) {
            let kind = client.call(&["TYPE", &key]);
            let mut sorted = |command: &str, width| {
                let reply = client.call(&[command, &key]);
                let mut parts = Vec::from_iter(reply.elements().chunks(width));
                parts.sort_by_key(|part| part[0].bytes());
                Reply::Array(parts.concat())
            };
            let value = match &*kind.text() {
                "hash" => sorted("HGETALL", 2),
                "set" => sorted("SMEMBERS", 1),
                "list" => client.call(&["LRANGE", &key, "0", "-1"]),
                "zset" => client.call(&["ZRANGE", &key, "0", "-1", "WITHSCORES"]),
                _ => client.call(&["GET", &key]),
            };
            let expiry = client.call(&["PEXPIRETIME", &key]);
            all.insert((db, key.into()), [kind, expiry, value]);
        }
    }
    all
}

/// Stores a thousand values of 1 KB that do not compress.
fn add_noise(client: &mut Client) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut value = || (0..1000).map(|_| random.alphanumeric()).collect();
    client.pipeline((0..1000).map(|n| ["SET".to_owned(), format!("noise{n}"), value()]));
}

fn id_of(larder: &Larder, tenant: &str) -> TenantId {
    let state = fs::read(larder.dir.join("dataplane/state.json")).unwrap();
    let state: serde_json::Value = serde_json::from_slice(&state).unwrap();
    let found = state["tenants"].as_array().unwrap().iter().find(|it| it["name"] == tenant);
    serde_json::from_value(found.unwrap()["id"].clone()).unwrap()
}

fn folder_of(larder: &Larder, tenant: &str) -> PathBuf {
    larder.dir.join(format!("snapshots/{}-{tenant}", id_of(larder, tenant).0))
}

fn files_of(larder: &Larder, tenant: &str) -> Vec<String> {
    let entries = fs::read_dir(folder_of(larder, tenant)).unwrap();
    let mut names = Vec::from_iter(entries.map(|it| it.unwrap().file_name().display().to_string()));
    names.sort();
    names
}

/// A field of `INFO persistence`.
fn info(client: &mut Client, field: &str) -> String {
    let text = client.call(&["INFO", "persistence"]).text();
    let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    value.unwrap().to_owned()
}

#[track_caller]
fn ok(client: &mut Client, line: &str) {
    assert_eq!(client.call(&Vec::from_iter(line.split(' '))), Reply::ok(), "{line}");
}

#[track_caller]
fn refused(client: &mut Client, line: &str, words: &str) {
    let reply = client.call(&Vec::from_iter(line.split(' ')));
    assert!(reply.error().contains(words), "{line}: {reply:?}");
}
