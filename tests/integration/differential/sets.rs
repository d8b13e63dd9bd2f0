//! Sets.

use super::large::{self, many};
use super::{Command, Gen, Generator, Step, compare, keys};

pub const COMMANDS: &[Generator] = &[
    |g| set(g, "SADD").some(1..8, Command::member).exact(),
    |g| set(g, "SADD").some(1..8, Command::index).exact(),
    |g| set(g, "SREM").some(1..5, Command::member).exact(),
    |g| set(g, "SCARD").exact(),
    |g| set(g, "SISMEMBER").member().exact(),
    |g| set(g, "SMISMEMBER").some(1..5, Command::member).exact(),
    |g| set(g, "SMEMBERS").unordered(),
    |g| large::scan(set(g, "SSCAN")),
    |g| set(g, "SRANDMEMBER").maybe(Command::count).shape(),
    |g| set(g, "SMOVE").key_of("set").member().exact(),
    |g| set(g, "SUNION").some(0..3, source).unordered(),
    |g| set(g, "SINTER").some(0..3, source).unordered(),
    |g| set(g, "SDIFF").some(0..6, source).unordered(),
    |g| set(g, "SUNIONSTORE").some(1..4, source).exact(),
    |g| set(g, "SINTERSTORE").some(1..3, source).exact(),
    |g| set(g, "SDIFFSTORE").some(1..5, source).exact(),
    spop,
];

const LARGE: &[Generator] = &[
    |g| set(g, "SADD").some(100..900, |c| c.with(many)).exact(),
    |g| set(g, "SADD").some(100..900, |c| c.with(many)).exact(),
    |g| set(g, "SREM").some(100..600, |c| c.with(many)).exact(),
    |g| set(g, "SMISMEMBER").some(100..600, |c| c.with(many)).exact(),
    |g| set(g, "SRANDMEMBER").with(large::far_index).shape(),
];

#[test]
fn sets_answer_as_in_redis() {
    compare(&[COMMANDS, COMMANDS, keys::COMMANDS, &[large::string]]);
}

#[test]
fn large_sets_answer_as_in_redis() {
    large::compare(&[COMMANDS, LARGE]);
}

#[test]
fn a_small_set_of_integers_comes_sorted() {
    fn integers(g: &mut Gen, name: &str) -> Step {
        let key = g.pick(&["a", "b"]);
        let integer = |g: &mut Gen| (g.rng.i64(-9..9) << g.pick(&[0, 7, 59])).to_string();
        g.command(name).arg(key).some(1..5, |c| c.with(integer)).intact().exact()
    }
    compare(&[&[
        |g| integers(g, "SADD"),
        |g| integers(g, "SREM"),
        |g| g.command("SMEMBERS").arg("a").exact(),
        |g| g.command("SSCAN").arg("a").arg("0").intact().exact(),
        |g| g.command("SUNION").arg("a").arg("b").exact(),
        |g| g.command("SINTER").arg("a").arg("b").exact(),
        |g| g.command("SDIFF").arg("a").arg("b").exact(),
    ]]);
}

fn set<'a>(g: &'a mut Gen, name: &str) -> Command<'a> {
    g.command(name).key_of("set")
}

fn source(command: Command) -> Command {
    command.key_of("set")
}

/// The two servers take different members, so they take them from a copy.
fn spop(g: &mut Gen) -> Step {
    let copy = set(g, "COPY").arg("popped").intact().exact();
    let pop = g.command("SPOP").arg("popped").some(0..3, Command::count).intact().shape();
    let rest = ["SCARD", "DEL"].map(|name| g.command(name).arg("popped").intact().exact());
    rest.into_iter().fold(copy.then(pop), Step::then)
}
