//! Values on disk, in each protocol.

use std::collections::BTreeSet;

use super::{ONE_WORKER, expect, info, set, spill, start, tenant, text};
use crate::http::Browser;
use crate::memcache::{self, cas_of};
use crate::support::{Reply, encode, wait_until};

/// Inline, read whole, a blob that is read whole, and one that is streamed.
const SIZES: [usize; 5] = [0, 3000, 40_000, 150_000, 900_000];

#[test]
fn strings_of_every_size_answer_from_disk_and_no_worker_waits_for_it() {
    for io in ["disk.io=direct", "disk.io=mmap"] {
        let larder = start(&[io, "disk.promote_after=4"]);
        let mut client = larder.login(&tenant(&larder, "shop"));
        let names = ["get", "append", "rename", "expire", "script", "swap", "many"];
        for (len, name) in SIZES.into_iter().flat_map(|len| names.map(|name| (len, name))) {
            set(&mut client, &format!("{name}{len}"), &text(len as u64, len));
        }
        spill(&mut client);
        assert_eq!(info(&mut client, "disk_items"), 35);
        assert_eq!(client.call(&["DBSIZE"]).integer(), 35);
        assert_eq!(client.call(&["KEYS", "get*"]).elements().len(), SIZES.len());
        assert_eq!(client.call(&["SAVE"]), Reply::ok());
        let blocking = info(&mut client, "disk_blocking_reads");

        for len in SIZES {
            let value = text(len as u64, len);
            let [get, append, rename, expire, script, swap, _] =
                names.map(|it| format!("{it}{len}"));
            assert_eq!(client.call(&["STRLEN", &get]).integer(), len as i64);
            assert_eq!(client.call(&["TYPE", &get]).text(), "string");
            assert!(client.call(&["LLEN", &get]).error().starts_with("WRONGTYPE"));
            expect(&mut client, &["GET", &get], &value);
            expect(
                &mut client,
                &["GETRANGE", &get, &(len / 3).to_string(), "-2"],
                &value[len / 3..len.max(1) - 1],
            );
            assert_eq!(client.call(&["APPEND", &append, "!"]).integer(), len as i64 + 1);
            expect(&mut client, &["GETDEL", &append], &format!("{value}!"));
            assert_eq!(client.call(&["RENAME", &rename, "moved"]), Reply::ok());
            assert_eq!(client.call(&["EXISTS", &rename, &append, "moved"]).integer(), 1);
            expect(&mut client, &["GET", "moved"], &value);
            assert_eq!(client.call(&["EXPIREAT", &expire, "32503680000"]).integer(), 1);
            assert_eq!(client.call(&["EXPIRETIME", &expire]).integer(), 32_503_680_000);
            expect(
                &mut client,
                &["EVAL", "return redis.call('get', KEYS[1])", "1", &script],
                &value,
            );
            expect(&mut client, &["SET", &swap, "new", "GET"], &value);
        }
        let replies = client.pipeline([
            &["SELECT", "1"][..],
            &["SET", "a", "v"],
            &["COPY", "a", "many900000", "DB", "0"],
            &["SELECT", "0"],
        ]);
        assert_eq!(replies[2].integer(), 0);
        let keys = SIZES.map(|len| format!("many{len}"));
        let values = client.call(&[&["MGET".to_owned()], &keys[..]].concat());
        assert!(values.elements() == SIZES.map(|len| Reply::bulk(text(len as u64, len))));
        assert_eq!(info(&mut client, "disk_blocking_reads"), blocking);
    }
}

#[test]
fn replies_keep_their_order_and_walks_find_every_key() {
    let larder = start(&[]);
    let mut client = larder.login(&tenant(&larder, "shop"));
    let value = |n: usize| text(n as u64, if n.is_multiple_of(100) { 300_000 } else { 4000 });
    let key = |n: usize| format!("{n}{}", "k".repeat(if n.is_multiple_of(7) { 900 } else { 0 }));
    client.pipeline((0..3000).map(|n| ["SET".into(), key(n), value(n)]));
    assert!((1500..3000).contains(&info(&mut client, "disk_items")));

    let order = Vec::from_iter((0..3000).map(|n| n * 1237 % 3100));
    let expected = |&n: &usize| if n < 3000 { Reply::bulk(value(n)) } else { Reply::Null };
    for part in order.chunks(300) {
        let replies = client.pipeline(part.iter().map(|&n| ["GET".into(), key(n)]));
        assert!(replies.into_iter().eq(part.iter().map(expected)));
    }
    let mget =
        Vec::from_iter(["MGET".to_owned()].into_iter().chain(order[..500].iter().map(|&n| key(n))));
    assert!(client.call(&mget).elements().iter().cloned().eq(order[..500].iter().map(expected)));

    let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
    loop {
        let page = client.call(&["SCAN", &cursor, "COUNT", "100"]);
        seen.extend(page.elements()[1].elements().iter().map(Reply::text));
        // These move keys between the tiers.
        client.pipeline((0..200).map(|n| ["GET".into(), key((seen.len() + n / 2 * 13) % 3000)]));
        cursor = page.elements()[0].text();
        if cursor == "0" {
            break;
        }
    }
    assert!(seen == BTreeSet::from_iter((0..3000).map(key)));
    assert!((0..20).all(|_| seen.contains(&client.call(&["RANDOMKEY"]).text())));
    assert_eq!(larder.stat("shop", "evictions"), 0);
}

#[test]
fn memcache_and_http_read_from_disk_with_flags_and_cas_values() {
    let larder = start(&[ONE_WORKER, "disk.promote_after=4"]);
    let token = tenant(&larder, "shop");
    let (mut client, mut wire) = (larder.login(&token), memcache::text(&larder, &token));
    let mut browser = Browser::new(&larder, &token);
    for len in SIZES {
        let value = text(1, len);
        wire.check(format!("set a 77 0 {len}\r\n{value}\r\n"), "STORED");
        wire.check(format!("set b 0 0 {len}\r\n{value}\r\n"), "STORED");
        let cas = cas_of(&mut wire, "a");
        spill(&mut client);
        assert_eq!(info(&mut client, "disk_items"), 2);

        assert_eq!(wire.send("gets a\r\n").line(), format!("VALUE a 77 {len} {cas}"));
        assert!(wire.bytes(len + 7) == format!("{value}\r\nEND\r\n").as_bytes());
        let page = browser.call("GET", "/a", "");
        assert!(page.status == 200 && page.body == value.as_bytes());
        wire.check("touch b 1000\r\n", "TOUCHED");
        wire.check("prepend b 0 0 1\r\n<\r\n", "STORED");
        expect(&mut client, &["GET", "b"], &format!("<{value}"));
        wire.check("add a 0 0 1\r\nx\r\n", "NOT_STORED");
        wire.check(format!("cas a 0 0 1 {cas}\r\nx\r\n"), "STORED");
        assert_eq!(browser.call("DELETE", "/b", "").status / 100, 2);
        assert_eq!(client.call(&["DBSIZE"]).integer(), 1);
    }
}

#[test]
fn a_move_between_the_tiers_is_no_change_to_a_watched_key() {
    let larder = start(&[ONE_WORKER]);
    let token = tenant(&larder, "shop");
    let (mut client, mut other) = (larder.login(&token), larder.login(&token));
    let run = [&["MULTI"][..], &["GET", "k"], &["EXEC"]];
    set(&mut client, "k", "v");
    client.call(&["WATCH", "k"]);
    spill(&mut other);
    for on_disk in [1, 1, 0] {
        assert_eq!(info(&mut other, "disk_items"), on_disk);
        expect(&mut other, &["GET", "k"], "v");
    }
    assert_eq!(client.pipeline(run)[2], Reply::Array(vec![Reply::bulk("v")]));

    spill(&mut other);
    client.call(&["WATCH", "k"]);
    assert_eq!(other.call(&["DEL", "k"]).integer(), 1);
    assert!(!matches!(client.pipeline(run)[2], Reply::Array(_)));
}

#[test]
fn many_readers_of_a_blob_take_little_memory_and_outlast_its_key() {
    let larder = start(&[]);
    let token = larder.tenant("films");
    let (mut client, value) = (larder.login(&token), text(1, 16 << 20));
    set(&mut client, "film", &value);
    assert_eq!(client.call(&["SAVE"]), Reply::ok());
    let mut readers = Vec::from_iter((0..20).map(|_| larder.login(&token)));
    readers.iter_mut().for_each(|reader| reader.send_raw(&encode(&["GET", "film"])));
    wait_until("all to have begun", || larder.stat("films", "hits") == 20);
    assert!(larder.stat("films", "memory_bytes") < 16 << 20);

    assert_eq!(client.call(&["FLUSHALL"]), Reply::ok());
    wait_until("the files to go", || larder.stat("films", "disk_bytes") == 0);
    assert!(readers[..2].iter_mut().all(|reader| reader.receive() == Reply::bulk(&value)));
}

#[test]
fn edits_of_blobs_that_do_not_fit_in_memory_together_take_turns() {
    let larder = start(&[]);
    let (token, value) = (tenant(&larder, "shop"), text(1, 900_000));
    let mut clients = Vec::from_iter((0..8).map(|n| (n.to_string(), larder.login(&token))));
    clients.iter_mut().for_each(|(key, client)| set(client, key, &value));
    assert_eq!(clients[0].1.call(&["SAVE"]), Reply::ok());
    clients.iter_mut().for_each(|(key, client)| client.send_raw(&encode(&["APPEND", key, "!"])));
    assert!(clients.iter_mut().all(|(_, client)| client.receive().integer() == 900_001));
}
