//! Messages between connections. The suite's servers have two workers, which take connections in turn.

use std::io::Read;
use std::thread;

use super::{info, say};
use crate::support::{Client, Larder, Reply, encode, wait_until};

fn subscriber(larder: &Larder, token: &str, version: u8, line: &str) -> Client {
    let mut client = larder.login(token);
    say(&mut client, &format!("HELLO {version}"));
    assert_eq!(say(&mut client, line).elements()[2], Reply::Integer(1));
    client
}

fn push(version: u8, parts: &[&[u8]]) -> Reply {
    let parts = parts.iter().map(Reply::bulk).collect();
    if version == 3 { Reply::Push(parts) } else { Reply::Array(parts) }
}

#[test]
fn a_message_reaches_the_tenants_subscribers_on_every_worker_and_no_others() {
    let larder = Larder::start();
    let (ours, theirs) = (larder.tenant("ours"), larder.tenant("theirs"));
    let reader = larder.token_with_scope("ours", "read-only");
    let mut publisher = larder.login(&ours);
    // More than the broker serves in one step.
    let versions = [2, 2, 3, 3].repeat(9);
    let mut direct: Vec<_> =
        versions.iter().map(|&v| (v, subscriber(&larder, &reader, v, "SUBSCRIBE news"))).collect();
    let mut matching = [2, 3].map(|v| (v, subscriber(&larder, &ours, v, "PSUBSCRIBE n[a-f]w?")));
    let mut unmatched = subscriber(&larder, &ours, 2, "PSUBSCRIBE old*");
    let mut stranger = subscriber(&larder, &theirs, 2, "PSUBSCRIBE *");

    let long: Vec<u8> = (0..100_000u32).map(|n| (n % 251) as u8).collect();
    for payload in [&b""[..], b"\0\xff\r\n", &long] {
        assert_eq!(publisher.call(&[b"PUBLISH", &b"news"[..], payload]), Reply::Integer(38));
        for (version, client) in &mut direct {
            assert_eq!(client.receive(), push(*version, &[b"message", b"news", payload]));
        }
        for (version, client) in &mut matching {
            let expected = push(*version, &[b"pmessage", b"n[a-f]w?", b"news", payload]);
            assert_eq!(client.receive(), expected);
        }
    }
    for client in [&mut unmatched, &mut stranger] {
        assert_eq!(say(client, "PING"), push(2, &[b"pong", b""]));
    }
    assert_eq!(info(&mut publisher, "pubsub_channels"), "1");
    assert_eq!(info(&mut publisher, "pubsub_patterns"), "2");
    let listed = say(&mut publisher, "CLIENT LIST TYPE pubsub").text();
    assert_eq!(listed.matches("flags=P db=0 sub=1 psub=0").count(), 36, "{listed}");

    drop((direct, matching));
    wait_until("subscriptions to end", || say(&mut publisher, "PUBLISH news x").integer() == 0);
    wait_until("the channel to go", || info(&mut publisher, "pubsub_channels") == "0");
}

#[test]
fn exactly_the_messages_that_were_counted_arrive_in_order_and_while_subscribed() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut publisher, mut client) = (larder.login(&token), larder.login(&token));
    let publishing = thread::spawn(move || {
        let mut counted = Vec::new();
        for first in (0..).step_by(50) {
            let numbers = first..first + 50;
            let commands =
                numbers.clone().map(|n: u32| ["PUBLISH".into(), "c".into(), n.to_string()]);
            let replies = publisher.pipeline::<String>(commands);
            counted.extend(numbers.zip(replies).filter(|(_, r)| r.integer() == 1).map(|(n, _)| n));
            if say(&mut publisher, "EXISTS done").integer() == 1 {
                break;
            }
        }
        counted
    });
    let mut heard: Vec<u32> = Vec::new();
    for _ in 0..100 {
        assert_eq!(say(&mut client, "SUBSCRIBE c").elements()[0].text(), "subscribe");
        let mut next = client.receive();
        client.send_raw(b"UNSUBSCRIBE\r\nECHO after\r\n");
        while next.elements()[0].text() == "message" {
            heard.push(next.elements()[2].text().parse().unwrap());
            next = client.receive();
        }
        assert_eq!(client.receive(), Reply::bulk("after"));
    }
    say(&mut client, "SET done 1");
    assert_eq!(heard, publishing.join().unwrap());
}

#[test]
fn a_resp3_subscriber_runs_commands_and_hears_messages_in_the_middle_of_one() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut client, mut publisher) =
        (subscriber(&larder, &token, 3, "SUBSCRIBE c"), larder.login(&token));
    assert_eq!(say(&mut client, "PUBLISH c own"), Reply::Integer(1));
    assert_eq!(client.receive(), push(3, &[b"message", b"c", b"own"]));

    let command = encode(&["ECHO", "in two halves"]);
    let (start, end) = command.split_at(command.len() - 5);
    client.send_raw(start);
    for _ in 0..2 {
        say(&mut publisher, "PUBLISH c between");
        assert_eq!(client.receive(), push(3, &[b"message", b"c", b"between"]));
    }
    client.send_raw(end);
    assert_eq!(client.receive(), Reply::bulk("in two halves"));
}

#[test]
fn subscriptions_end_with_the_login() {
    let larder = Larder::start();
    let (ours, theirs) = (larder.tenant("ours"), larder.tenant("theirs"));
    let mut publisher = larder.login(&ours);
    let mut client = subscriber(&larder, &ours, 3, "SUBSCRIBE c");
    assert_eq!(client.call(&["AUTH", &ours]), Reply::ok());
    assert_eq!(say(&mut publisher, "PUBLISH c kept"), Reply::Integer(1));
    assert_eq!(client.receive(), push(3, &[b"message", b"c", b"kept"]));
    assert_eq!(client.call(&["AUTH", &theirs]), Reply::ok());
    assert_eq!(say(&mut publisher, "PUBLISH c moved"), Reply::Integer(0));

    let mut client = subscriber(&larder, &ours, 2, "SUBSCRIBE c");
    assert_eq!(say(&mut client, "RESET").text(), "RESET");
    assert_eq!(say(&mut publisher, "PUBLISH c reset"), Reply::Integer(0));
}

#[test]
fn a_subscriber_that_does_not_read_is_closed_and_holds_up_nobody() {
    let larder = Larder::start_with(&["limits.subscriber_backlog=1MiB"]);
    let token = larder.tenant("shop");
    let mut publisher = larder.login(&token);
    let [mut slow, mut quick] = [(); 2].map(|()| subscriber(&larder, &token, 2, "SUBSCRIBE c"));
    let payload = "x".repeat(30_000);
    // The kernel's buffers fill first.
    let was_cut_off = (0..2000).any(|_| {
        let reached = publisher.call(&["PUBLISH", "c", &payload]).integer();
        assert_eq!(quick.receive(), push(2, &[b"message", b"c", payload.as_bytes()]));
        reached == 1
    });
    assert!(was_cut_off);
    larder.wait_for_log("limits.subscriber_backlog");
    slow.receive_until_closed();
    assert_eq!(say(&mut publisher, "PUBLISH c still"), Reply::Integer(1));
}

#[test]
fn many_slow_subscribers_are_bounded_together() {
    let larder = Larder::start_with(&["limits.subscriber_backlog=4MiB"]);
    let token = larder.tenant("shop");
    let mut publisher = larder.login(&token);
    let mut publish = |channel: &str, len| publisher.call(&["PUBLISH", channel, &"x".repeat(len)]);
    let mut slow = ["a", "b", "c", "d", "e"].map(|channel| {
        let mut client = subscriber(&larder, &token, 2, "SUBSCRIBE all");
        say(&mut client, &format!("SUBSCRIBE {channel}"));
        client
    });
    let mut quick = subscriber(&larder, &token, 2, "SUBSCRIBE quick");
    // More than the kernel buffers, so that all later messages wait.
    assert_eq!(publish("all", 20 << 20), Reply::Integer(5));
    slow.iter_mut().for_each(|client| client.tls().read_exact(&mut [0]).unwrap());

    for channel in ["a", "b", "c", "d"] {
        assert_eq!(publish(channel, 3500 << 10), Reply::Integer(1));
    }
    assert_eq!(publish("a", 1), Reply::Integer(1));
    assert_eq!(publish("e", 3500 << 10), Reply::Integer(1));
    assert_eq!(publish("quick", 1), Reply::Integer(1));
    assert_eq!(publish("a", 1), Reply::Integer(0));
    assert_eq!(quick.receive(), push(2, &[b"message", b"quick", b"x"]));
}

#[test]
fn a_message_from_a_transaction_or_a_script_is_delivered() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut publisher = larder.login(&token);
    let mut client = subscriber(&larder, &token, 3, "SUBSCRIBE c");
    let long = "x".repeat(100_000);
    let replies = client.pipeline([&["MULTI"][..], &["PUBLISH", "c", &long], &["PING"], &["EXEC"]]);
    assert_eq!(replies[3].elements(), [Reply::Integer(1), Reply::Simple("PONG".into())]);
    assert_eq!(client.receive(), push(3, &[b"message", b"c", long.as_bytes()]));
    let script = "return redis.call('PUBLISH', 'c', ARGV[1])";
    assert_eq!(publisher.call(&["EVAL", script, "0", &long]), Reply::Integer(1));
    assert_eq!(client.receive(), push(3, &[b"message", b"c", long.as_bytes()]));
}

#[test]
fn names_and_their_number_are_bounded_and_the_room_comes_back() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut client, mut other) = (larder.login(&token), larder.login(&token));
    let long = "n".repeat(2049);
    for line in ["SUBSCRIBE N", "PSUBSCRIBE N", "UNSUBSCRIBE N", "PUBLISH N x"] {
        let reply = say(&mut client, &line.replace(" N", &format!(" {long}")));
        assert!(reply.error().contains("2049 bytes, and the limit is 2048"), "{reply:?}");
    }
    assert_eq!(say(&mut client, "PING").text(), "PONG");

    let fitting = (64 << 20) / (2048 + 320);
    for first in (0..=fitting).step_by(500) {
        let names = (first..(first + 500).min(fitting + 1)).map(|n| format!("{n:<2048}"));
        let replies = client.pipeline::<String>(names.map(|name| ["SUBSCRIBE".into(), name]));
        for (n, reply) in (first..).zip(replies) {
            match n == fitting {
                true => assert!(reply.error().starts_with("ERR too many subscriptions")),
                false => assert_eq!(reply.elements()[2], Reply::Integer(n + 1)),
            }
        }
    }
    drop(client);
    wait_until("the subscriptions to be swept", || {
        other.pipeline([["PUBLISH", "c", "x"]; 20]);
        info(&mut other, "pubsub_channels") == "0"
    });
    assert_eq!(say(&mut other, &format!("SUBSCRIBE {}", &long[1..])).elements()[2].integer(), 1);
}
