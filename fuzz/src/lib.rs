//! Internal to Larder: the fuzz targets. No input may panic one, and each checks what else it can.
//!
//! A target has a row in [`TARGETS`], and a folder of that name in `seeds/`.

#![forbid(unsafe_code)]

mod commands;
mod disk;
mod gateway;
mod link;
mod records;
mod requests;
mod script;
mod snapshot;
mod text;
#[path = "../../dataplane/server/src/tls/mod.rs"]
#[allow(dead_code)]
mod tls;

// The name by which the gateway's modules know it.
use gateway::socket;
use larder_protocol::memcache::Framing;

pub type Target = fn(&[u8]);

pub const TARGETS: &[(&str, Target)] = &[
    ("resp", requests::resp),
    ("memcache_text", |input| requests::memcache(input, Framing::Lines)),
    ("memcache_binary", |input| requests::memcache(input, Framing::Binary)),
    ("http", requests::http),
    ("commands", commands::run),
    ("script", script::run),
    ("text", text::run),
    ("tls", records::run),
    ("link", link::run),
    ("snapshot", snapshot::run),
    ("disk", disk::run),
];

/// The first byte, by which a target chooses what to do with the rest.
fn choice(input: &[u8]) -> (u8, &[u8]) {
    input.split_first().map_or((0, &[]), |(first, rest)| (*first, rest))
}

/// What stands before the first newline, and after it.
fn halves(input: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}
