//! Sorted sets.

use super::large::{self, far_index, many};
use super::{Command, Gen, Generator, Step, compare, keys};

pub const COMMANDS: &[Generator] = &[
    |g| zset(g, "ZADD").some(1..8, |c| c.with(small_score).member()).exact(),
    |g| zset(g, "ZADD").some(1..3, |c| c.with(score).member()).exact(),
    |g| zset(g, "ZADD").some(1..3, zadd_option).some(1..3, |c| c.with(score).member()).exact(),
    |g| zset(g, "ZADD").word(&["INCR"]).maybe(zadd_option).with(score).member().exact(),
    |g| zset(g, "ZINCRBY").with(score).member().exact(),
    |g| zset(g, "ZREM").some(1..4, Command::member).exact(),
    |g| zset(g, "ZCARD").exact(),
    |g| zset(g, "ZSCORE").member().exact(),
    |g| zset(g, "ZMSCORE").some(1..5, Command::member).exact(),
    |g| zset(g, "ZRANK").member().exact(),
    |g| zset(g, "ZREVRANK").member().exact(),
    |g| zset(g, "ZCOUNT").with(bound).with(bound).exact(),
    |g| zset(g, "ZRANGE").index().index().some(0..3, range_option).exact(),
    |g| by_score(zset(g, "ZRANGE")).word(&["BYSCORE"]).some(0..4, range_option).exact(),
    |g| zset(g, "ZREVRANGE").index().index().maybe(range_option).exact(),
    |g| by_score(zset(g, "ZRANGEBYSCORE")).some(0..3, range_option).exact(),
    |g| by_score(zset(g, "ZREVRANGEBYSCORE")).some(0..3, range_option).exact(),
    |g| zset(g, "ZREMRANGEBYRANK").index().index().exact(),
    |g| by_score(zset(g, "ZREMRANGEBYSCORE")).exact(),
    |g| zset(g, "ZPOPMIN").maybe(Command::count).exact(),
    |g| zset(g, "ZPOPMAX").maybe(Command::count).exact(),
    |g| large::scan(zset(g, "ZSCAN")),
    by_name,
];

const LARGE: &[Generator] = &[
    |g| zset(g, "ZADD").some(100..900, |c| c.with(small_score).with(many)).exact(),
    |g| zset(g, "ZADD").word(&["CH", "GT"]).some(100..900, |c| c.with(many).with(many)).exact(),
    |g| zset(g, "ZREM").some(100..600, |c| c.with(many)).exact(),
    |g| zset(g, "ZRANK").with(many).exact(),
    |g| zset(g, "ZRANGE").with(far_index).with(far_index).some(0..3, range_option).exact(),
    |g| zset(g, "ZREMRANGEBYRANK").with(far_index).with(far_index).exact(),
    |g| zset(g, "ZPOPMAX").with(far_index).exact(),
];

#[test]
fn sorted_sets_answer_as_in_redis() {
    compare(&[COMMANDS, COMMANDS, keys::COMMANDS, &[large::string]]);
}

#[test]
fn large_sorted_sets_answer_as_in_redis() {
    large::compare(&[COMMANDS, LARGE]);
}

fn zset<'a>(g: &'a mut Gen, name: &str) -> Command<'a> {
    g.command(name).key_of("zset")
}

fn zadd_option(command: Command) -> Command {
    command.word(&["NX", "XX", "GT", "LT", "CH", "CH", "INCR"])
}

fn range_option(command: Command) -> Command {
    command.either(&[
        |c| c.word(&["WITHSCORES", "WITHSCORES", "REV", "BYSCORE"]),
        |c| c.word(&["WITHSCORES", "REV"]),
        |c| c.word(&["LIMIT"]).index().index(),
    ])
}

fn small_score(g: &mut Gen) -> String {
    (f64::from(g.rng.i32(-10..10)) / 2.0).to_string()
}

/// Without those that Redis prints in two ways, by the size of the set.
fn score(g: &mut Gen) -> Vec<u8> {
    let is_ambiguous = |score: &Vec<u8>| matches!(&score[..], b"-0" | b"-0.0" | b"1e17");
    std::iter::repeat_with(|| g.float()).find(|score| !is_ambiguous(score)).unwrap()
}

fn bound(g: &mut Gen) -> Vec<u8> {
    let number = if g.one_in(2) { g.float() } else { g.pick(&["-inf", "0", "2", "inf"]).into() };
    [g.pick(&["", "", "("]).into(), number].concat()
}

fn by_score(command: Command) -> Command {
    command.with(bound).with(bound)
}

/// A range of names has a meaning only if all the scores are equal, so this has a key of its own.
fn by_name(g: &mut Gen) -> Step {
    let bound = |g: &mut Gen| match g.pick(&["-", "+", "[", "[", "(", "(", ""]) {
        end @ ("-" | "+") => end.into(),
        kind => [kind.into(), g.member()].concat(),
    };
    let add = g.command("ZADD").arg("names").arg("0").member().intact().exact();
    let range = g.command("ZRANGE").arg("names").with(bound).with(bound).word(&["BYLEX"]);
    add.then(range.some(0..3, range_option).intact().exact())
}
