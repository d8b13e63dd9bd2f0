//! The same replies, when memory is pushed out to disk before each pipeline.

use super::scripts::relay;
use super::{Command, Gen, Generator, ReplayHint, Step, Twins, keys, run_sequence, seeds, strings};
use crate::disk::{ONE_WORKER, info, spill, start, tenant};

/// No collections, since memory would evict those for good.
const NESTED: &[Generator] = &[
    |g| relay(g.command("EVAL")).arg("MGET").some(1..4, Command::key).intact().exact(),
    |g| relay(g.command("EVAL")).arg("APPEND").key().value().intact().exact(),
    |g| relay(g.command("EVAL")).arg("RENAME").key().key().intact().exact(),
    |g| g.command("GETDEL").key().exact(),
    |g| g.command("WATCH").key().exact(),
];

fn transaction(g: &mut Gen) -> Step {
    let step = (0..3).fold(g.command("MULTI").exact(), |step, _| step.then(g.pick(NESTED)(g)));
    step.then(g.command("EXEC").exact())
}

#[test]
fn commands_need_not_know_where_a_value_is() {
    let larder = start(&[ONE_WORKER, "limits.max_value=1MiB"]);
    let token = tenant(&larder, "twin");
    let mut beside = larder.login(&token);
    let mut twins = Twins::around(larder, token, 2);
    let generators = [strings::COMMANDS, keys::COMMANDS, NESTED, &[transaction]].concat();
    for seed in seeds(2) {
        let _hint = ReplayHint(seed);
        twins.start_afresh(2 + (seed % 2) as u8);
        run_sequence(&mut twins, &generators, Gen::new(seed), || spill(&mut beside));
        twins.compare_contents();
    }
    assert!(info(&mut beside, "disk_hits") > 50);
}
