//! Commands on keys of any type. Other families mix these in with their own.

use super::twins::CLOCK_TOLERANCE;
use super::{Command, Gen, Generator, Step};

pub const COMMANDS: &[Generator] = &[
    |g| g.command("DEL").some(1..3, Command::key).exact(),
    |g| g.command("UNLINK").some(1..3, Command::key).exact(),
    |g| g.command("EXISTS").some(1..5, Command::key).exact(),
    |g| g.command("TOUCH").some(1..5, Command::key).exact(),
    |g| g.command("TYPE").key().exact(),
    |g| expire(g, "EXPIRE", "EX"),
    |g| expire(g, "PEXPIRE", "PX"),
    |g| expire(g, "EXPIREAT", "EXAT"),
    |g| expire(g, "PEXPIREAT", "PXAT"),
    |g| g.command("PERSIST").key().exact(),
    |g| g.command("TTL").key().near(CLOCK_TOLERANCE / 1000),
    |g| g.command("PTTL").key().near(CLOCK_TOLERANCE),
    |g| g.command("EXPIRETIME").key().near(CLOCK_TOLERANCE / 1000),
    |g| g.command("PEXPIRETIME").key().near(CLOCK_TOLERANCE),
    |g| g.command("RENAME").key().key().exact(),
    |g| g.command("RENAMENX").key().key().exact(),
    |g| g.command("COPY").key().key().some(0..3, copy_option).exact(),
    |g| g.command("KEYS").pattern().unordered(),
    |g| g.command("SCAN").arg("0").some(0..3, scan_option).scanned(1),
    |g| g.command("RANDOMKEY").shape(),
    |g| g.command("DBSIZE").exact(),
];

/// An amount for `EX`, `PX`, `EXAT` or `PXAT`: refused, not above zero, or too long to run out in a test.
///
/// Two relative ones are minutes apart, so that `GT` and `LT` do not depend on the clock.
pub fn lifetime(g: &mut Gen, unit: &str) -> String {
    let per_second = if unit.starts_with('P') { 1000 } else { 1 };
    match g.rng.u32(..10) {
        0 => g.pick(&["0", "-1", "-9223372036854775808", "-9223372036854776", "", "1.5"]).into(),
        1 if unit != "PXAT" => {
            g.pick(&["9223372036854775807", "9223372036854775000", "9223372036854775808"]).into()
        }
        _ if unit.ends_with("AT") => ((5_000_000_000 + g.rng.u64(..3)) * per_second).to_string(),
        _ => (g.rng.u64(1..1_000_000) * 1000 * per_second).to_string(),
    }
}

pub fn database(g: &mut Gen) -> Vec<u8> {
    if g.one_in(4) { g.integer() } else { g.pick(&["0", "0", "0", "1", "15", "16"]).into() }
}

fn expire(g: &mut Gen, name: &str, unit: &str) -> Step {
    let command = g.command(name).key().with(|g| lifetime(g, unit));
    command.some(0..3, |c| c.word(&["NX", "XX", "GT", "LT"])).exact()
}

fn copy_option(command: Command) -> Command {
    command.either(&[|c| c.word(&["REPLACE"]), |c| c.word(&["DB"]).with(database)])
}

fn scan_option(command: Command) -> Command {
    command.either(&[
        |c| c.word(&["MATCH"]).pattern(),
        |c| c.word(&["COUNT"]).count(),
        |c| c.word(&["TYPE"]).word(&["STRING", "hash", "list", "set", "zset", "none"]),
    ])
}
