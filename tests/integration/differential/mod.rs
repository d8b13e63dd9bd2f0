//! Random sequences of commands get the same replies from Larder and from Debian's redis-server.
//!
//! A family of commands is one file, with a list of [`Generator`]s and a test that gives them to
//! [`compare`]. A failure prints its seed, and `LARDER_TEST_SEED` replays that sequence alone.
//! `LARDER_TEST_ROUNDS` asks for more sequences than usual.

mod command;
mod judge;
mod random;
mod twins;

mod connection;
mod disk;
mod hashes;
mod keys;
mod large;
mod lists;
mod messages;
mod scripts;
mod sets;
mod sorted_sets;
mod strings;
mod tenant;
mod transactions;
mod watched;

use std::{env, thread};

use command::{Command, Step};
use random::Gen;
use twins::Twins;

/// Makes up one command, or a few that belong together.
type Generator = fn(&mut Gen) -> Step;

const ROUNDS: u64 = 8;
const STEPS: usize = 500;

/// The longest pipeline. It passes the length of the server's batches.
const MAX_PIPELINE: usize = 48;

/// Runs sequences drawn from all of `families`, in RESP2 and in RESP3.
fn compare(families: &[&[Generator]]) {
    compare_rounds(families, ROUNDS);
}

fn compare_rounds(families: &[&[Generator]], rounds: u64) {
    let generators = families.concat();
    let mut twins = Twins::start(2);
    for seed in seeds(rounds) {
        let _hint = ReplayHint(seed);
        for version in [2, 3] {
            twins.start_afresh(version);
            run_sequence(&mut twins, &generators, Gen::new(2 * seed + u64::from(version)), || ());
            twins.compare_contents();
        }
    }
}

fn run_sequence(
    twins: &mut Twins,
    generators: &[Generator],
    mut g: Gen,
    mut between: impl FnMut(),
) {
    let mut left = STEPS;
    while left > 0 {
        let depth = if g.one_in(3) { 1 } else { g.rng.usize(1..=MAX_PIPELINE.min(left)) };
        let pipeline = (0..depth).map(|_| g.pick(generators)(&mut g)).reduce(Step::then);
        twins.run(pipeline.unwrap());
        between();
        left -= depth;
    }
}

pub fn seeds(rounds: u64) -> std::ops::RangeInclusive<u64> {
    match number_from_env("LARDER_TEST_SEED") {
        Some(seed) => seed..=seed,
        None => 1..=number_from_env("LARDER_TEST_ROUNDS").unwrap_or(rounds),
    }
}

fn number_from_env(name: &str) -> Option<u64> {
    let text = env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} is {text:?}, which is not a number")))
}

/// Names the seed whatever the failure: a difference, a closed connection or a broken frame.
pub struct ReplayHint(pub u64);

impl Drop for ReplayHint {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("replay this sequence with LARDER_TEST_SEED={}", self.0);
        }
    }
}
