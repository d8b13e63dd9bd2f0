//! A long value goes straight into its tenant's memory, and only where it may.

use serde_json::json;

use super::value;
use crate::memcache;
use crate::support::{Client, Larder, Port, Reply, Wire, encode, wait_until};

const LEN: usize = 3 << 20;

/// Sends all of a command but its last MiB, and gives that.
fn begin(client: &mut Client, command: &[&str]) -> Vec<u8> {
    let mut request = encode(command);
    let rest = request.split_off(request.len() - (1 << 20));
    client.send_raw(&request);
    rest
}

fn used_memory(client: &mut Client) -> usize {
    let info = client.call(&["INFO", "memory"]).text();
    info.lines().find_map(|line| line.strip_prefix("used_memory:")).unwrap().parse().unwrap()
}

#[test]
fn it_is_charged_while_it_comes_and_is_not_stored_unless_it_all_does() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut writer, mut other) = (larder.login(&token), larder.login(&token));
    begin(&mut writer, &["SET", "k", &value(LEN, 1)]);
    wait_until("the charge", || used_memory(&mut other) >= LEN);
    assert_eq!(other.call(&["GET", "k"]), Reply::Null);
    drop(writer);
    wait_until("the refund", || used_memory(&mut other) < LEN);
    assert_eq!(other.call(&["GET", "k"]), Reply::Null);
}

#[test]
fn it_belongs_to_its_own_command_whatever_becomes_of_that() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let long = value(LEN, 1);
    for refused in [&["SET", "k", &long, "NO"][..], &["SETEX", "k", "0", &long]] {
        let replies = client.pipeline([refused, &["SET", "k", ""], &["GET", "k"]]);
        assert!(replies[0].error().starts_with("ERR"));
        assert_eq!(replies[1..], [Reply::ok(), Reply::bulk("")]);
    }
    let replies = client.pipeline([&["SETNX", "k", &long][..], &["GETSET", "k", "v"]]);
    assert_eq!(replies, [Reply::Integer(0), Reply::bulk("")]);
    let queued = client.pipeline([&["MULTI"][..], &["SET", "k", &long], &["EXEC"], &["GET", "k"]]);
    assert!(queued[3] == Reply::bulk(&long));
}

#[test]
fn unfinished_ones_neither_fill_a_tenant_nor_come_from_a_reader() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    larder.api().patch("/api/v1/tenants/shop", json!({"memory_limit": "32MiB"})).success();
    let (long, mut other) = (value(LEN, 1), larder.login(&token));

    let mut reader = larder.login(&larder.token_with_scope("shop", "read-only"));
    let rest = begin(&mut reader, &["SET", "k", &long]);
    assert!(used_memory(&mut other) < LEN);
    reader.send_raw(&rest);
    assert!(reader.receive().error().starts_with("NOPERM"));

    let mut writers = [(); 4].map(|()| larder.login(&token));
    let rests = writers.each_mut().map(|writer| begin(writer, &["SET", "k", &long]));
    wait_until("the charge", || used_memory(&mut other) >= LEN);
    assert!(used_memory(&mut other) < 2 * LEN);
    for (writer, rest) in writers.iter_mut().zip(rests) {
        writer.send_raw(&rest);
        assert_eq!(writer.receive(), Reply::ok());
        assert!(other.call(&["GET", "k"]) == Reply::bulk(&long));
    }
}

#[test]
fn a_client_may_write_them_all_before_it_reads() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    let values = Vec::from_iter((0..8).map(|seed| value(LEN, seed)));
    let replies = client.pipeline(values.iter().map(|value| ["GETSET", "k", value]));
    assert!(replies[1..].iter().zip(&values).all(|(reply, old)| reply.bytes() == old.as_bytes()));
}

#[test]
fn all_tenants_together_leave_most_of_the_cache_to_be_evicted() {
    let larder = Larder::start();
    let (long, mut writers) = (value(LEN, 1), Vec::new());
    for name in ["a", "b", "c", "d"] {
        let token = larder.tenant(name);
        writers.push([larder.login(&token), larder.login(&token)]);
        begin(&mut writers.last_mut().unwrap()[0], &["SET", "k", &long]);
    }
    let mut charged =
        || writers.iter_mut().map(|[_, other]| used_memory(other) / LEN).sum::<usize>();
    wait_until("two charges", || charged() >= 2);
    assert_eq!(charged(), 2);
}

#[test]
fn none_takes_memory_that_is_reserved() {
    let larder = Larder::start();
    let [token, _] = ["shop", "bank"].map(|name| larder.tenant(name));
    larder.api().patch("/api/v1/tenants/bank", json!({"memory_reserved": "254MiB"})).success();
    let [mut writer, mut other] = [(); 2].map(|()| larder.login(&token));
    // The turn that answers the first sees the start of the second.
    writer.send_raw(format!("PING\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n${LEN}\r\n").as_bytes());
    assert_eq!(writer.receive().text(), "PONG");
    assert!(used_memory(&mut other) < LEN);
}

#[test]
fn a_long_message_comes_whole_meanwhile() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (long, [mut writer, mut other]) = (value(LEN, 1), [(); 2].map(|()| larder.login(&token)));
    writer.pipeline([["HELLO", "3"], ["SUBSCRIBE", "news"]]);
    let rest = begin(&mut writer, &["SET", "k", &long]);
    wait_until("the charge", || used_memory(&mut other) >= LEN);
    assert_eq!(other.call(&["PUBLISH", "news", &long]), Reply::Integer(1));
    assert!(writer.receive().elements()[2].bytes() == long.as_bytes());
    writer.send_raw(&rest);
    assert_eq!(writer.receive(), Reply::ok());
}

#[test]
fn a_rate_refuses_those_behind_the_one_that_uses_it_up() {
    let larder = Larder::start();
    let rate = json!({"bytes_per_second": "16KiB", "over_rate": "reject"});
    let tokens = ["resp", "memcache"].map(|name| {
        let token = larder.tenant(name);
        larder.api().patch(&format!("/api/v1/tenants/{name}"), rate.clone()).success();
        token
    });
    let long = value(LEN, 1);

    let mut client = larder.login(&tokens[0]);
    let request = encode(&["SET", "k", &long]);
    // The session sees the value some turns before the end of its request.
    let (most, end) = request.split_at(request.len() - 2);
    client.send_raw(most);
    wait_until("the charge", || larder.stat("resp", "memory_bytes") >= LEN as u64);
    client.send_raw(end);
    assert_eq!(client.receive(), Reply::ok());
    assert!(client.call(&["SET", "k", &long]).error().starts_with("THROTTLED"));

    let [mut first, mut second] = [(); 2].map(|()| memcache::text(&larder, &tokens[1]));
    for wire in [&mut first, &mut second] {
        wire.send(format!("set k 0 0 {LEN}\r\n"));
    }
    wait_until("the charges", || larder.stat("memcache", "memory_bytes") >= 2 * LEN as u64);
    first.check(format!("{long}\r\n"), "STORED");
    assert!(second.send(format!("{long}\r\n")).line().starts_with("SERVER_ERROR"));
}

#[test]
fn the_slow_log_shows_the_value() {
    let larder = Larder::start();
    let mut client = larder.login(&larder.tenant("shop"));
    assert_eq!(client.call(&["CONFIG", "SET", "slowlog-log-slower-than", "0"]), Reply::ok());
    let long = value(LEN, 1);
    assert_eq!(client.call(&["SET", "k", &long]), Reply::ok());
    let log = client.call(&["SLOWLOG", "GET", "1"]);
    assert!(log.elements()[0].elements()[3].elements()[2].text().starts_with(&long[..100]));
}

#[test]
fn a_client_that_does_not_read_keeps_a_lent_value_only_for_a_time() {
    let port = Port::reserve();
    let plain = format!("listen.plain_resp={}", port.address);
    let larder = Larder::start_with(&[&plain, "limits.stall_timeout=2s"]);
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    assert_eq!(client.call(&["SET", "k", &value(LEN, 1)]), Reply::ok());
    let mut idler = Wire::tcp(port.address);
    // More than its socket holds, and less than ours takes.
    idler.check(format!("AUTH {token}\r\n"), "+OK");
    idler.check("GETRANGE k 0 399999\r\n", "$400000");
    assert_eq!(client.call(&["DEL", "k"]), Reply::Integer(1));
    wait_until("the value to be let go", || used_memory(&mut client) < LEN);
}

#[test]
fn a_client_that_has_quit_may_take_its_time_over_a_lent_value() {
    let port = Port::reserve();
    let larder = Larder::start_with(&[&format!("listen.plain_resp={}", port.address)]);
    let (token, long) = (larder.tenant("shop"), value(400_000, 1));
    assert_eq!(larder.login(&token).call(&["SET", "k", &long]), Reply::ok());
    let mut slow = Wire::tcp(port.address);
    slow.check(format!("AUTH {token}\r\nGET k\r\nQUIT\r\n"), "+OK\n$400000");
    // Longer than the server waits for a client that has had everything.
    std::thread::sleep(std::time::Duration::from_secs(3));
    assert!(slow.line() == long);
    slow.check("", "+OK");
    slow.expect_end();
}
