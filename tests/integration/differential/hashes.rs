//! Hashes.

use super::large::{self, many};
use super::{Command, Gen, Generator, Step, compare, keys};

pub const COMMANDS: &[Generator] = &[
    |g| hash(g, "HSET").some(1..4, |c| c.member().value()).exact(),
    |g| hash(g, "HSET").member().integer().exact(),
    |g| hash(g, "HMSET").some(1..4, |c| c.member().value()).exact(),
    |g| hash(g, "HSETNX").member().value().exact(),
    |g| hash(g, "HGET").member().exact(),
    |g| hash(g, "HMGET").some(1..6, Command::member).exact(),
    |g| hash(g, "HGETALL").unordered_pairs(),
    |g| hash(g, "HKEYS").unordered(),
    |g| hash(g, "HVALS").unordered(),
    |g| hash(g, "HDEL").some(1..6, Command::member).exact(),
    |g| hash(g, "HEXISTS").member().exact(),
    |g| hash(g, "HLEN").exact(),
    |g| hash(g, "HSTRLEN").member().exact(),
    |g| hash(g, "HINCRBY").member().integer().exact(),
    |g| hash(g, "HINCRBYFLOAT").member().float().exact(),
    |g| large::scan(hash(g, "HSCAN")),
    |g| hash(g, "HRANDFIELD").maybe(|c| c.count().maybe(|c| c.word(&["WITHVALUES"]))).shape(),
];

const LARGE: &[Generator] = &[
    |g| hash(g, "HSET").some(100..400, |c| c.with(many).member()).exact(),
    |g| hash(g, "HDEL").some(100..600, |c| c.with(many)).exact(),
    |g| hash(g, "HMGET").some(100..600, |c| c.with(many)).exact(),
];

#[test]
fn hashes_answer_as_in_redis() {
    compare(&[COMMANDS, COMMANDS, keys::COMMANDS, &[large::string]]);
}

#[test]
fn large_hashes_answer_as_in_redis() {
    large::compare(&[COMMANDS, LARGE]);
}

/// Short fields and values alone, on a key that nothing else uses.
#[test]
fn a_small_hash_keeps_its_order() {
    fn small(g: &mut Gen, name: &str, with_value: bool) -> Step {
        let command = g.command(name).arg("small").with(Gen::index);
        if with_value { command.index() } else { command }.intact().exact()
    }
    compare(&[&[
        |g| small(g, "HSET", true),
        |g| small(g, "HINCRBY", true),
        |g| small(g, "HDEL", false),
        |g| g.command("HGETALL").arg("small").exact(),
        |g| g.command("HSCAN").arg("small").arg("0").arg("COUNT").arg("1").intact().exact(),
        |g| g.command("HRANDFIELD").arg("small").arg("999").arg("WITHVALUES").intact().exact(),
    ]]);
}

fn hash<'a>(g: &'a mut Gen, name: &str) -> Command<'a> {
    g.command(name).key_of("hash")
}
