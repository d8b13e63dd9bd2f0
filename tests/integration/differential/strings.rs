//! Strings, their parts, and the numbers in them.

use super::keys::{self, lifetime};
use super::{Command, Gen, Generator, Step, compare, connection};

pub const COMMANDS: &[Generator] = &[
    |g| g.command("GET").key().exact(),
    |g| g.command("SET").key().value().exact(),
    |g| g.command("SET").key().value().exact(),
    |g| g.command("SET").key().value().some(1..4, set_option).exact(),
    |g| g.command("SET").key().value().some(1..3, set_option).exact(),
    |g| g.command("SETNX").key().value().exact(),
    |g| g.command("SETEX").key().with(|g| lifetime(g, "EX")).value().exact(),
    |g| g.command("PSETEX").key().with(|g| lifetime(g, "PX")).value().exact(),
    |g| g.command("GETSET").key().value().exact(),
    |g| g.command("GETDEL").key().exact(),
    |g| {
        g.command("GETEX")
            .key()
            .some(0..3, |c| c.either(&[timed, |c| c.word(&["PERSIST", "KEEPTTL"])]))
            .exact()
    },
    |g| g.command("MGET").some(1..6, Command::key).exact(),
    |g| g.command("MSET").some(1..4, |c| c.key().value()).exact(),
    |g| g.command("MSETNX").some(1..3, |c| c.key().value()).exact(),
    |g| g.command("APPEND").key().value().exact(),
    |g| g.command("STRLEN").key().exact(),
    |g| g.command("GETRANGE").key().with(offset).with(offset).exact(),
    |g| g.command("SETRANGE").key().with(offset).value().exact(),
    |g| g.command("INCR").key().exact(),
    |g| g.command("DECR").key().exact(),
    |g| g.command("INCRBY").key().integer().exact(),
    |g| g.command("DECRBY").key().integer().exact(),
    |g| g.command("INCRBYFLOAT").key().float().exact(),
    |g| g.command("INCRBYFLOAT").key_of("float").float().exact(),
    already_expired,
    many_keys,
];

#[test]
fn strings_and_keys_answer_as_in_redis() {
    compare(&[COMMANDS, keys::COMMANDS, connection::COMMANDS]);
}

fn set_option(command: Command) -> Command {
    command.either(&[timed, |c| c.word(&["NX", "XX", "GET", "GET", "KEEPTTL", "PERSIST"])])
}

fn timed(command: Command) -> Command {
    command.either(&[
        |c| c.word(&["EX"]).with(|g| lifetime(g, "EX")),
        |c| c.word(&["PX"]).with(|g| lifetime(g, "PX")),
        |c| c.word(&["EXAT"]).with(|g| lifetime(g, "EXAT")),
        |c| c.word(&["PXAT"]).with(|g| lifetime(g, "PXAT")),
    ])
}

/// Reaches into long values too, and to either side of the limit on their length.
fn offset(g: &mut Gen) -> Vec<u8> {
    match g.one_in(12) {
        true => g.pick(&["8190", "32767", "40000", "-32769", "1048576"]).into(),
        false => g.index(),
    }
}

/// Redis counts such a key until something looks at it.
fn already_expired(g: &mut Gen) -> Step {
    let key = g.key();
    let start = match g.one_in(2) {
        true => g.command("SET").arg(&key).value().maybe(|c| c.word(&["NX", "XX", "GET"])),
        false => g.command("GETEX").arg(&key),
    };
    let write = start.word(&["EXAT", "PXAT"]).arg("1000").intact().exact();
    write.then(g.command("EXISTS").arg(&key).intact().exact())
}

/// More keys than Larder reads without closing the tenant's gate.
fn many_keys(g: &mut Gen) -> Step {
    let key = |g: &mut Gen| format!("many:{}", g.rng.u32(..40));
    match g.pick(&["MGET", "EXISTS", "TOUCH", "DEL", "MSET"]) {
        "MSET" => g.command("MSET").some(20..40, |c| c.with(key).member()).exact(),
        name => g.command(name).some(120..140, |c| c.with(key)).exact(),
    }
}
