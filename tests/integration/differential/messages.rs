//! Subscriptions, on a connection that hears no messages. Those are in `commands/messages.rs`.

use super::{Gen, ROUNDS, Twins};
use crate::support::encode;

const COMMANDS: &[&str] =
    &["SUBSCRIBE", "PSUBSCRIBE", "UNSUBSCRIBE", "PUNSUBSCRIBE", "PING", "GET", "NOSUCH"];

#[test]
fn subscriptions_answer_as_in_redis() {
    let mut twins = Twins::start(2);
    for (seed, version) in (0..2 * ROUNDS).zip([2, 3].into_iter().cycle()) {
        twins.start_afresh(version);
        let mut g = Gen::new(seed);
        let names: Vec<_> = (0..3).flat_map(|_| [g.member(), g.pattern()]).collect();
        let mut stream = Vec::new();
        for _ in 0..100 {
            let command = g.pick(COMMANDS);
            // Redis gives up all the names in an order of its own, so one or more are named.
            let least = u32::from(command.contains("UNSUB"));
            let mut args = vec![g.spell(command)];
            args.extend(
                (0..g.rng.u32(least..4)).map(|_| names[g.rng.usize(..names.len())].clone()),
            );
            stream.extend(encode(&args));
        }
        for command in ["UNSUBSCRIBE", "PUNSUBSCRIBE"] {
            stream.extend(names.iter().flat_map(|name| encode(&[command.as_bytes(), name])));
        }
        twins.same_stream(&stream);
        twins.same_stream(b"UNSUBSCRIBE\r\nSUBSCRIBE a\r\nPUNSUBSCRIBE\r\nUNSUBSCRIBE\r\n");
        twins.same_stream(b"PSUBSCRIBE a*\r\nUNSUBSCRIBE\r\nPUNSUBSCRIBE\r\nPUBLISH a b\r\n");
    }
}
