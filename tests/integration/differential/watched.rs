//! Collections inside transactions, and under `WATCH`.

use super::large::{far_index, many};
use super::{Command, Gen, Generator, Step, compare, compare_rounds, lists, sorted_sets};

/// Their replies are the same bytes on both servers, so those of `EXEC` are too.
const EXACT: &[Generator] = &[
    |g| g.pick(lists::COMMANDS)(g),
    |g| g.command("LTRIM").key_of("list").index().index().exact(),
    |g| g.command("HSET").key_of("hash").index().index().exact(),
    |g| g.command("HSETNX").key_of("hash").index().index().exact(),
    |g| g.command("HDEL").key_of("hash").some(1..4, Command::index).exact(),
    |g| g.command("SADD").key_of("set").index().exact(),
    |g| g.command("SREM").key_of("set").some(1..4, Command::index).exact(),
    |g| g.command("SMOVE").key_of("set").key_of("set").index().exact(),
    |g| g.command("SINTERSTORE").some(2..4, |c| c.key_of("set")).exact(),
];

const SLICED: &[Generator] = &[
    |g| g.command("RPUSH").key_of("list").some(200..2000, |c| c.with(many)).exact(),
    |g| g.command("LPOP").key_of("list").with(far_index).exact(),
    |g| g.command("LRANGE").key_of("list").with(far_index).with(far_index).exact(),
    |g| g.command("SADD").key_of("set").some(200..900, |c| c.with(many)).exact(),
    |g| g.command("SDIFFSTORE").some(2..4, |c| c.key_of("set")).exact(),
    |g| g.command("COPY").key_of("list").key_of("list").word(&["REPLACE"]).exact(),
];

#[test]
fn a_watch_notices_the_same_changes_as_in_redis() {
    fn watched(g: &mut Gen, family: &[Generator]) -> Step {
        let change = g.pick(family)(g);
        let keys = change.0[0].args.iter().skip(1).take(2).filter(|key| key.len() < 100);
        let watch = keys.fold(g.command("WATCH").arg("unused"), Command::arg).intact().exact();
        watch.then(change).then(transaction(g, &[]))
    }
    compare(&[&[|g| watched(g, EXACT), |g| watched(g, sorted_sets::COMMANDS)]]);
}

#[test]
fn commands_in_slices_work_inside_a_transaction() {
    compare_rounds(&[EXACT, &[|g| transaction(g, &[SLICED, EXACT, SLICED])]], 1);
}

/// With one command from each of `families`.
fn transaction(g: &mut Gen, families: &[&[Generator]]) -> Step {
    let multi = g.command("MULTI").intact().exact();
    let queued = families.iter().fold(multi, |step, family| step.then(g.pick(family)(g)));
    queued.then(g.command("EXEC").intact().exact())
}
