//! Connections on two workers race, and none sees a torn state or loses an update.

use std::thread;

use crate::support::{Client, Larder, Reply};

/// The server deals connections out to its workers in turn, so each worker gets two.
const RACERS: usize = 4;
const ROUNDS: usize = 300;

/// Moves one from the first key to the second, with enough work in between to need several turns.
const SLOW_TRANSFER: &str = "
    local from = redis.call('get', KEYS[1]) or 0
    redis.call('set', KEYS[1], from - 1)
    for _ = 1, tonumber(ARGV[1]) do end
    return from - 1 + redis.call('incr', KEYS[2])";

/// Runs `round` on every connection at once, over and over. Gives a connection for what remains.
fn race(larder: &Larder, round: impl Fn(&mut Client, usize, usize) + Sync) -> Client {
    let token = larder.tenant("racers");
    let clients: Vec<_> = (0..RACERS).map(|_| larder.login(&token)).collect();
    thread::scope(|scope| {
        for (racer, mut client) in clients.into_iter().enumerate() {
            let round = &round;
            scope.spawn(move || (0..ROUNDS).for_each(|number| round(&mut client, racer, number)));
        }
    });
    larder.login(&token)
}

/// A missing key counts as zero.
fn number(reply: &Reply) -> i64 {
    if *reply == Reply::Null { 0 } else { reply.text().parse().unwrap() }
}

fn sum(reply: &Reply) -> i64 {
    reply.elements().iter().map(number).sum()
}

/// Adds one to `n` by reading and writing it. False if another connection came between.
fn try_to_increment(client: &mut Client) -> bool {
    let read = client.pipeline([["WATCH", "n"], ["GET", "n"]]);
    let next = (number(&read[1]) + 1).to_string();
    client.pipeline([&["MULTI"][..], &["SET", "n", &next], &["EXEC"]])[2] != Reply::Null
}

#[test]
fn no_way_of_counting_loses_an_update_to_another() {
    let larder = Larder::start();
    let script = "return redis.call('set', 'n', (redis.call('get', 'n') or 0) + 1)";
    let mut client = race(&larder, |client, racer, round| match (racer + round) % 3 {
        0 => assert!(client.call(&["INCR", "n"]).integer() > 0),
        1 => assert_eq!(client.call(&["EVAL", script, "0"]), Reply::ok()),
        _ => while !try_to_increment(client) {},
    });
    assert_eq!(number(&client.call(&["GET", "n"])), (RACERS * ROUNDS) as i64);
}

#[test]
fn mget_never_sees_half_of_an_mset() {
    let larder = Larder::start();
    // The longer list is too long to be read without the gate.
    let keys: Vec<_> = (0..200).map(|key| format!("key{key}")).collect();
    race(&larder, |client, racer, round| {
        let value = format!("{racer}:{round}");
        let pairs = keys.iter().flat_map(|key| [key.as_str(), &value]);
        let mset: Vec<_> = ["MSET"].into_iter().chain(pairs).collect();
        let all: Vec<_> = ["MGET"].into_iter().chain(keys.iter().map(String::as_str)).collect();
        let ends = ["MGET", "key0", "key199"];
        let replies = client.pipeline([&mset[..], &ends, &all, &ends]);
        for values in replies[1..].iter().map(Reply::elements) {
            assert!(values.iter().all(|it| *it == values[0] && *it != Reply::Null), "{values:?}");
        }
    });
}

#[test]
fn a_transfer_is_never_seen_half_done() {
    let larder = Larder::start();
    let transfer = [&["MULTI"][..], &["DECR", "a"], &["INCR", "b"], &["EXEC"]];
    let audit = [&["MULTI"][..], &["GET", "a"], &["GET", "b"], &["EXEC"]];
    let mut client = race(&larder, |client, racer, round| {
        if (racer + round) % 2 == 0 {
            let moved = client.pipeline(transfer).remove(3);
            assert_eq!(moved.elements().iter().map(Reply::integer).sum::<i64>(), 0);
        } else {
            let work = if round % 10 < 2 { "5000" } else { "0" };
            assert_eq!(client.call(&["EVAL", SLOW_TRANSFER, "2", "a", "b", work]).integer(), 0);
        }
        assert_eq!(sum(&client.call(&["MGET", "a", "b"])), 0);
        assert_eq!(sum(&client.pipeline(audit)[3]), 0);
    });
    assert_eq!(number(&client.call(&["GET", "b"])), (RACERS * ROUNDS) as i64);
}

#[test]
fn a_key_does_not_expire_in_the_middle_of_a_script() {
    let larder = Larder::start();
    let script = "
        local function now() local t = redis.call('time') return t[1] * 1000 + t[2] / 1000 end
        redis.call('set', 'brief', 'still here', 'px', 5)
        local start = now()
        while now() < start + 50 do end
        return redis.call('get', 'brief')";
    let mut client = larder.login(&larder.tenant("shop"));
    assert_eq!(client.call(&["EVAL", script, "0"]), Reply::bulk("still here"));
    assert_eq!(client.call(&["GET", "brief"]), Reply::Null);
}
