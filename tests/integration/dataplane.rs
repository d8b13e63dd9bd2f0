//! Clients that have logged in and then misbehave, or ask for a lot.

use std::io::{ErrorKind, Write};
use std::net::Shutdown;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Client, Larder, Reply, encode, wait_for, wait_until};
use crate::tls::records;

const MIB: usize = 1 << 20;

fn last_words(client: &mut Client) -> String {
    String::from_utf8(client.receive_until_closed()).unwrap()
}

/// Sends `bytes` without reading. False if the server stops taking them.
fn is_taken(client: &mut Client, bytes: &[u8]) -> bool {
    client.tls().sock.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    bytes.chunks(MIB).all(|chunk| {
        let records = records(client, chunk);
        let sent = client.tls().sock.write_all(&records);
        sent.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::WouldBlock)).is_ok()
    })
}

#[test]
fn a_malformed_frame_ends_its_connection_in_words_after_the_earlier_replies() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut bystander = larder.login(&token);
    let endless_line = "x".repeat(MIB);
    for (frame, cause) in [
        ("*x\r\n", "invalid multibulk length"),
        ("*99999999999\r\n", "invalid multibulk length"),
        ("*1\r\n:1\r\n", "expected '$', got ':'"),
        ("*1\r\n$-7\r\n", "invalid bulk length"),
        ("*1\r\n$99999999999\r\n", "invalid bulk length"),
        ("*1\r\n$2\r\nPING\r\n", "expected CRLF"),
        ("SET k \"v\r\n", "unbalanced quotes"),
        (&endless_line, "too big inline request"),
    ] {
        let mut client = larder.login(&token);
        client.send_raw(format!("PING\r\n{frame}SET after 1\r\n").as_bytes());
        assert_eq!(client.receive(), Reply::Simple("PONG".into()));
        let reply = client.receive();
        assert!(reply.error().starts_with(&format!("ERR Protocol error: {cause}")), "{reply:?}");
        assert_eq!(last_words(&mut client), "");
        assert_eq!(bystander.call(&["GET", "after"]), Reply::Null);
    }
}

#[test]
fn a_stream_that_ends_inside_a_command_stores_nothing() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    client.send_raw(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5\r\nhal");
    client.tls().sock.shutdown(Shutdown::Write).unwrap();
    assert!(last_words(&mut client).contains("ended in the middle of a command"));
    assert_eq!(larder.login(&token).call(&["GET", "k"]), Reply::Null);
}

#[test]
fn a_key_or_value_over_the_limit_is_refused_and_the_connection_goes_on() {
    let larder = Larder::start_with(&["limits.max_value=1MiB"]);
    let mut client = larder.login(&larder.tenant("shop"));
    let (key, value) = ("k".repeat(64 << 10), "v".repeat(MIB));
    assert_eq!(client.call(&["SET", &key, &value]), Reply::ok());

    let (long_key, before) = (key.clone() + "k", larder.resident_bytes());
    for (command, setting) in [
        (&["SET", &long_key, "v"][..], "limits.max_key"),
        (&["GET", &long_key], "limits.max_key"),
        (&["MSET", "a", "1", &long_key, "2"], "limits.max_key"),
        (&["SET", &key, &(value.clone() + "v")], "limits.max_value"),
        (&["APPEND", &key, "v"], "limits.max_value"),
        (&["SET", &key, &value.repeat(48)], "limits.max_value"),
    ] {
        let reply = client.call(command);
        assert!(reply.error().contains(setting), "{reply:?}");
    }
    assert!(larder.resident_bytes() < before + 24 * MIB as u64);
    assert_eq!(
        client.call(&["MGET", &key, "a"]),
        Reply::Array(vec![Reply::bulk(value), Reply::Null])
    );
}

#[test]
fn a_client_that_never_finishes_is_closed_and_an_idle_one_is_not() {
    let larder = Larder::start_with(&["limits.stall_timeout=500ms"]);
    let token = larder.tenant("shop");
    let [mut idle, mut mid_command, mut mid_record] = [(); 3].map(|()| larder.login(&token));
    mid_command.send_raw(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$5\r\nhal");
    mid_record.tls().sock.write_all(&[23, 3, 3, 1, 0, 0]).unwrap();
    for stalled in [&mut mid_command, &mut mid_record] {
        assert!(stalled.receive().error().contains("limits.stall_timeout"));
        assert_eq!(last_words(stalled), "");
    }
    assert_eq!(idle.call(&["GET", "k"]), Reply::Null);
}

#[test]
fn unfinished_values_hold_bounded_memory_and_delay_no_other_tenant() {
    let larder = Larder::start_with(&["dataplane.workers=1", "limits.max_value=16MiB"]);
    let (token, mut bystander) = (larder.tenant("shop"), larder.login(&larder.tenant("other")));
    let before = larder.resident_bytes();
    let request = encode(&["SET", "k", &"v".repeat(16 * MIB)]);
    let begin = || {
        let mut client = larder.login(&token);
        // Most are held up before they get this far.
        is_taken(&mut client, &request[..15 * MIB]);
        client
    };
    let unfinished =
        thread::scope(|scope| [(); 12].map(|()| scope.spawn(begin)).map(|t| t.join().unwrap()));

    let held = larder.resident_bytes() - before;
    assert!(held < 80 * MIB as u64, "{held} bytes are held");
    bystander.send_raw(&request);
    assert_eq!(bystander.receive(), Reply::ok());
    assert_eq!(larder.login(&token).call(&["SET", "small", "v"]), Reply::ok());
    drop(unfinished);
    wait_until("the connections to go", || larder.stat("shop", "connections") == 0);
}

#[test]
fn a_client_that_never_reads_holds_bounded_memory_and_delays_nobody() {
    let larder = Larder::start_with(&["dataplane.workers=1", "limits.max_value=1MiB"]);
    let token = larder.tenant("shop");
    let (mut deaf, mut bystander) = (larder.login(&token), larder.login(&token));
    let value = "v".repeat(4000);
    assert_eq!(deaf.call(&["SET", "k", &value]), Reply::ok());
    let before = larder.resident_bytes();

    // The replies would be two hundred times as long.
    let requests = encode(&["GET", "k"]).repeat(50_000);
    assert!(!(0..256).all(|_| is_taken(&mut deaf, &requests)), "there is no backpressure");
    let held = larder.resident_bytes() - before;
    assert!(held < 96 * MIB as u64, "{held} bytes are held");
    assert_eq!(bystander.call(&["GET", "k"]), Reply::bulk(&value));
    assert_eq!(deaf.receive(), Reply::bulk(&value));
    drop(deaf);
    wait_until("the connection to go", || larder.stat("shop", "connections") == 1);
}

#[test]
fn a_client_that_never_reads_is_closed() {
    let larder = Larder::start_with(&["limits.stall_timeout=2s"]);
    let mut deaf = larder.login(&larder.tenant("shop"));
    assert_eq!(deaf.call(&["SET", "k", &"v".repeat(MIB)]), Reply::ok());
    deaf.send_raw(&encode(&["GET", "k"]).repeat(1000));
    larder.wait_for_log("the client read no replies");
    assert_eq!(larder.stat("shop", "connections"), 0);
    assert!(deaf.receive_until_closed().len() < 64 * MIB);
}

#[test]
fn huge_pipelines_that_are_written_before_any_reply_is_read_do_not_deadlock() {
    let larder = Larder::start_with(&["dataplane.workers=1"]);
    let token = larder.tenant("shop");
    // Each direction is far more than sockets hold, and together they overfill the tenant's room.
    let (word, count) = ("w".repeat(4000), 7000);
    let pipeline = encode(&["ECHO", &word]).repeat(count);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let mut client = larder.login(&token);
                client.send_raw(&pipeline);
                (0..count).for_each(|_| assert_eq!(client.receive(), Reply::bulk(&word)));
            });
        }
    });
}

#[test]
fn a_new_connection_goes_to_the_worker_with_the_fewest() {
    let larder = Larder::start_with(&["log.level=debug", "log.format=json"]);
    let token = larder.tenant("shop");
    let logged = |message: &str, count: usize| {
        let events: Vec<Value> = wait_for(message, || {
            let log = larder.logs();
            let lines = log.lines().filter(|line| line.contains(message));
            let events = lines.map(|line| serde_json::from_str::<Value>(line).unwrap());
            let events: Vec<_> = events.filter(|event| event["role"] == "dataplane").collect();
            (events.len() == count).then_some(events)
        });
        events.iter().map(|event| event["worker"].as_u64().unwrap()).collect::<Vec<_>>()
    };
    let [_first, second, _third, fourth] = [(); 4].map(|()| larder.login(&token));
    assert_eq!(logged("connection logged in", 4), [0, 1, 0, 1]);

    for mut leaving in [second, fourth] {
        leaving.tls().sock.shutdown(Shutdown::Write).unwrap();
        assert_eq!(last_words(&mut leaving), "");
    }
    let _later = [(); 2].map(|()| larder.login(&token));
    assert_eq!(logged("connection logged in", 6)[4..], [1, 1]);
}

#[test]
fn a_drain_answers_the_pipeline_that_has_come_and_cuts_a_client_that_never_reads() {
    let mut larder = Larder::start_with(&["shutdown.drain_timeout=3s"]);
    let token = larder.tenant("shop");
    let (mut busy, mut deaf) = (larder.login(&token), larder.login(&token));
    assert_eq!(deaf.call(&["SET", "k", &"v".repeat(MIB)]), Reply::ok());
    deaf.send_raw(&encode(&["GET", "k"]).repeat(1000));
    busy.send_raw(&encode(&["INCR", "n"]).repeat(2000));

    larder.supervisor().signal(Signal::SIGTERM);
    (1..=2000).for_each(|count| assert_eq!(busy.receive(), Reply::Integer(count)));
    assert_eq!(last_words(&mut busy), "");
    drop(busy);
    assert!(larder.supervisor().wait().success());
    larder.wait_for_log("shutdown.drain_timeout is over");
}
