//! `MULTI`, `EXEC` and `WATCH`, on one connection.

use super::connection::compare_lines;
use super::{Command, Gen, Generator, Step, compare, scripts};

/// Their replies are the same bytes on both servers, so those of `EXEC` are too.
const QUEUED: &[Generator] = &[
    |g| g.command("SET").key().value().maybe(|c| c.word(&["NX", "XX", "GET"])).exact(),
    |g| g.command("GET").key().exact(),
    |g| g.command("INCRBY").key().integer().exact(),
    |g| g.command("MSET").some(1..4, |c| c.key().value()).exact(),
    |g| g.command("MGET").some(1..4, Command::key).exact(),
    |g| g.command("DEL").some(1..3, Command::key).exact(),
    |g| g.command("RENAME").key().key().exact(),
    |g| g.command("SELECT").word(&["0", "1"]).exact(),
    |g| g.pick(scripts::COMMANDS)(g),
];

const STEERING: &[Generator] = &[
    |g| g.command("WATCH").some(1..4, Command::key).exact(),
    |g| g.command("UNWATCH").exact(),
    |g| g.command("DISCARD").exact(),
    |g| g.command("EXEC").exact(),
];

fn transaction(g: &mut Gen) -> Step {
    let mut step = g.command("MULTI").exact();
    for _ in 0..g.rng.usize(..6) {
        let from = if g.one_in(15) { STEERING } else { QUEUED };
        step = step.then(g.pick(from)(g));
    }
    step.then(g.command("EXEC").exact())
}

#[test]
fn random_transactions() {
    compare(&[&[transaction as Generator; 6], QUEUED, STEERING]);
}

#[test]
fn errors_flushes_and_resets() {
    compare_lines(
        "
        MULTI
        MULTI
        WATCH k
        SET k text
        INCR k
        FLUSHDB
        SET other 1
        KEYS *
        EXEC
        MULTI
        SET k 1
        NOSUCH
        SET k 2
        EXEC
        GET k
        MULTI
        EXEC now
        EXEC
        WATCH missing
        FLUSHALL
        MULTI
        EXEC
        SET k 1
        WATCH k
        FLUSHALL
        MULTI
        EXEC
        WATCH k
        SELECT 1
        SET k 1
        MULTI
        UNWATCH
        EXEC
        WATCH k
        PEXPIRE k 100000
        MULTI
        EXEC
        WATCH k
        SET k 2
        MULTI
        SET k 3
        RESET
        AUTH TOKEN
        EXEC
        MULTI
        PING
        EXEC
        ",
    );
}
