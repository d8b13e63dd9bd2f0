//! Lists.

use super::large::{self, far_index};
use super::{Command, Gen, Generator, compare, keys};

const ENDS: &[&str] = &["LEFT", "RIGHT"];

pub const COMMANDS: &[Generator] = &[
    |g| list(g, "LPUSH").some(1..6, Command::member).exact(),
    |g| list(g, "RPUSH").some(1..6, Command::member).exact(),
    |g| list(g, "RPUSH").value().exact(),
    |g| list(g, "LPUSHX").some(1..3, Command::value).exact(),
    |g| list(g, "RPUSHX").some(1..3, Command::member).exact(),
    |g| list(g, "LPOP").maybe(Command::count).exact(),
    |g| list(g, "RPOP").maybe(Command::count).exact(),
    |g| list(g, "LLEN").exact(),
    |g| list(g, "LINDEX").index().exact(),
    |g| list(g, "LRANGE").index().index().exact(),
    |g| list(g, "LSET").index().value().exact(),
    |g| list(g, "LREM").index().member().exact(),
    |g| list(g, "LINSERT").word(&["BEFORE", "AFTER"]).member().value().exact(),
    |g| list(g, "LPOS").member().some(0..4, lpos_option).exact(),
    |g| list(g, "LMOVE").key_of("list").word(ENDS).word(ENDS).exact(),
    |g| list(g, "RPOPLPUSH").key_of("list").exact(),
];

const LARGE: &[Generator] = &[
    |g| list(g, "RPUSH").some(100..1500, Command::member).exact(),
    |g| list(g, "LPUSH").some(100..1500, Command::index).exact(),
    |g| list(g, "RPOP").with(far_index).exact(),
    |g| list(g, "LRANGE").with(far_index).with(far_index).exact(),
    |g| list(g, "LTRIM").with(far_index).with(far_index).exact(),
    |g| list(g, "LSET").with(far_index).with(long).intact().exact(),
    |g| list(g, "LINSERT").word(&["BEFORE", "AFTER"]).with(long).with(long).intact().exact(),
    |g| list(g, "LREM").index().with(long).intact().exact(),
    |g| list(g, "LPOS").with(long).some(0..3, lpos_option).intact().exact(),
    |g| list(g, "LPUSH").with(long).intact().exact(),
];

#[test]
fn lists_answer_as_in_redis() {
    let trim: Generator = |g| list(g, "LTRIM").index().index().exact();
    compare(&[COMMANDS, COMMANDS, keys::COMMANDS, &[trim, large::string]]);
}

#[test]
fn large_lists_answer_as_in_redis() {
    large::compare(&[COMMANDS, LARGE]);
}

fn list<'a>(g: &'a mut Gen, name: &str) -> Command<'a> {
    g.command(name).key_of("list")
}

/// A rank is never the lowest integer, which Redis overflows on.
fn lpos_option(command: Command) -> Command {
    command.either(&[
        |c| c.word(&["RANK"]).count(),
        |c| c.word(&["COUNT"]).count(),
        |c| c.word(&["MAXLEN"]).index(),
    ])
}

/// Elements that differ only at their ends, further in than one step compares.
fn long(g: &mut Gen) -> String {
    format!("{}{}", "e".repeat(70_000), g.rng.u32(..3))
}
