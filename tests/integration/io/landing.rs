//! A long value goes straight into its tenant's memory, and only where it may.

use serde_json::json;

use super::value;
use crate::support::{Client, Larder, Reply, encode, wait_until};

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
