//! What the families of collections share, above all for those too large for one step.

use super::{Command, Gen, Generator, Step, compare_rounds};

const COPY: Generator = |g| g.command("COPY").key().key().word(&["REPLACE"]).exact();

/// With few sequences, as each moves much data, and without the commands that delete keys.
pub fn compare(families: &[&[Generator]]) {
    compare_rounds(&[families, &[&[COPY]]].concat(), 1);
}

/// One of enough members to fill a tree of several levels.
pub fn many(g: &mut Gen) -> String {
    g.rng.u32(..4000).to_string()
}

pub fn far_index(g: &mut Gen) -> String {
    g.rng.i32(-3000..3000).to_string()
}

/// Gives collections a key of the wrong type to meet.
pub fn string(g: &mut Gen) -> Step {
    match g.pick(&["SET", "GET", "APPEND", "INCR", "MGET"]) {
        name @ ("SET" | "APPEND") => g.command(name).key().member().exact(),
        name => g.command(name).key().exact(),
    }
}

/// Ends `HSCAN`, `SSCAN` or `ZSCAN`, which has its key.
pub fn scan(command: Command) -> Step {
    command.arg("0").some(0..3, scan_option).scanned(2)
}

fn scan_option(command: Command) -> Command {
    command.either(&[|c| c.word(&["MATCH"]).pattern(), |c| c.word(&["COUNT"]).count()])
}
