//! Items as the three protocols share them, and where Larder means to differ from memcached.

use std::thread;
use std::time::UNIX_EPOCH;

use serde_json::json;

use super::packet::Packet;
use super::{binary, cas_of, text};
use crate::http::Browser;
use crate::support::{Larder, Reply, wait_until};

#[test]
fn memcache_shares_database_0_with_resp() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut wire, mut resp) = (text(&larder, &token), larder.login(&token));
    wire.check("set n 5 1000 3\r\n100\r\ndecr n 1\r\n", "STORED\n99");
    assert_eq!(resp.call(&["INCRBY", "n", "-90"]), Reply::Integer(9));
    assert!((900..=1000).contains(&resp.call(&["TTL", "n"]).integer()));
    wire.check("get n\r\n", "VALUE n 5 1\n9\nEND");
    wire.check("ma n T5000 t v\r\n", "VA 2 t5000\n10");
    assert!(resp.call(&["TTL", "n"]).integer() > 4000);
    assert_eq!(resp.call(&["SET", "n", "new"]), Reply::ok());
    wire.check("mg n f t v\r\n", "VA 3 f0 t-1\nnew");

    resp.pipeline([&["SELECT", "1"][..], &["SET", "apart", "1"]]);
    wire.check("get apart\r\nflush_all\r\nget n\r\n", "END\nOK\nEND");
    assert_eq!(resp.call(&["GET", "apart"]), Reply::bulk("1"));
}

#[test]
fn cas_notices_a_write_in_any_protocol_even_of_the_same_value() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut wire, mut resp) = (text(&larder, &token), larder.login(&token));
    let (mut packets, mut http) = (binary(&larder, &token), Browser::new(&larder, &token));
    let mut check = |name: &str, write: &mut dyn FnMut(), reply: &str| {
        wire.check("set k 0 0 1\r\n1\r\n", "STORED");
        let cas = cas_of(&mut wire, "k");
        write();
        assert_eq!(wire.send(format!("cas k 0 0 1 {cas}\r\n2\r\n")).line(), reply, "{name}");
    };
    for commands in [
        "SET k 1",
        "SET k 1 KEEPTTL",
        "GETSET k 1",
        "MSET k 1",
        "INCRBY k 0",
        "INCRBYFLOAT k 0",
        "APPEND k 0",
        "SETRANGE k 0 1",
        "RENAME k other; RENAME other k",
        "DEL k; SET k 1",
    ] {
        let mut write = || {
            let replies = resp.pipeline(commands.split("; ").map(|c| Vec::from_iter(c.split(' '))));
            assert!(!replies.iter().any(|reply| matches!(reply, Reply::Error(_))), "{replies:?}");
        };
        check(commands, &mut write, "EXISTS");
    }
    for method in ["POST", "PUT"] {
        check(method, &mut || assert_eq!(http.call(method, "/k", "1").status, 204), "EXISTS");
    }
    let mut write = || assert_eq!(Packet::set("k", "1").call(&mut packets).status, 0);
    check("binary set", &mut write, "EXISTS");
    check("EXPIRE", &mut || assert_eq!(resp.call(&["EXPIRE", "k", "999"]).integer(), 1), "STORED");

    // An item that has no CAS value yet does not have the value 0.
    wire.check("set k 0 0 1\r\n1\r\ncas k 0 0 1 0\r\n2\r\n", "STORED\nEXISTS");
}

#[test]
fn a_collection_can_only_be_deleted_or_overwritten() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut wire, mut resp) = (text(&larder, &token), larder.login(&token));
    resp.pipeline(["a", "b"].map(|key| ["SADD", key, "1"]));
    wire.check("gets a\r\nmg a N9\r\ntouch a -1\r\n", "END\nEN\nNOT_FOUND");
    wire.check("ms a 0 ME\r\n\r\nms a 0 MA\r\n\r\nms a 0 C1 I\r\n\r\n", "NS\nNS\nEX");
    wire.check("ma a N9\r\n", "CLIENT_ERROR cannot increment or decrement non-numeric value");
    assert_eq!(Browser::new(&larder, &token).call("GET", "/a", "").status, 409);
    assert_eq!(resp.call(&["SCARD", "a"]), Reply::Integer(1));
    wire.check("ms a 1\r\nx\r\nmd b\r\n", "HD\nHD");
    assert_eq!(resp.call(&["EXISTS", "b"]), Reply::Integer(0));
    assert_eq!(resp.call(&["GET", "a"]), Reply::bulk("x"));
}

#[test]
fn racing_clients_lose_no_update() {
    const CLIENTS: usize = 4;
    const ROUNDS: usize = 25;
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut first = text(&larder, &token);
    // Long enough that an append takes several turns.
    let start = "s".repeat(200_000);
    first.check(format!("ms log 200000\r\n{start}\r\n"), "HD");
    first.check("ms swapped 1\r\n0\r\nms counted 1\r\n0\r\n", "HD\nHD");
    thread::scope(|scope| {
        for mut wire in [(); CLIENTS].map(|()| text(&larder, &token)) {
            scope.spawn(move || {
                for _ in 0..ROUNDS {
                    wire.check("ma counted\r\nappend log 0 0 1\r\n+\r\n", "HD\nSTORED");
                    loop {
                        let head = wire.send("mg swapped v c\r\n").line();
                        let cas = head.rsplit_once('c').unwrap().1;
                        let next = (wire.line().parse::<usize>().unwrap() + 1).to_string();
                        let swap = format!("ms swapped {} C{cas}\r\n{next}\r\n", next.len());
                        if wire.send(swap).line() == "HD" {
                            break;
                        }
                    }
                }
            });
        }
    });
    let total = CLIENTS * ROUNDS;
    first.check("mg swapped v\r\nmg counted v\r\n", &format!("VA 3\n{total}\n").repeat(2));
    first.check("mg log v\r\n", &format!("VA {}\n{start}{}", 200_000 + total, "+".repeat(total)));
}

#[test]
fn expiry_times_follow_memcacheds_rule_and_the_tenants_default() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    larder.api().patch("/api/v1/tenants/shop", json!({ "default_ttl": 5000 })).success();
    let (mut wire, mut resp) = (text(&larder, &token), larder.login(&token));
    let date = UNIX_EPOCH.elapsed().unwrap().as_secs().cast_signed() + 9000;
    for (time, ttl) in [(0, 5000), (2_592_000, 2_592_000), (2_592_001, -2), (date, 9000), (-1, -2)]
    {
        wire.check(format!("set k 0 {time} 1\r\nx\r\n"), "STORED");
        let left = resp.call(&["TTL", "k"]).integer();
        assert!(left == ttl || (ttl > 0 && (ttl - 100..ttl).contains(&left)), "{time}: {left}");
    }
}

#[test]
fn a_delayed_flush_takes_what_is_there_when_its_time_comes() {
    let larder = Larder::start();
    let [mut shop, mut blog] = ["shop", "blog"].map(|name| text(&larder, &larder.tenant(name)));
    blog.check("flush_all 1\r\nflush_all 1000\r\nms k 0\r\n\r\n", "OK\nOK\nHD");
    shop.check("flush_all 2\r\nms k 0\r\n\r\n", "OK\nHD");
    wait_until("the flush", || shop.send("mg k\r\n").line() == "EN");
    blog.check("mg k\r\n", "HD");
}

#[test]
fn large_values_and_long_key_lists_pass_and_the_limits_hold() {
    let larder = Larder::start_with(&["limits.max_value=3MiB"]);
    let token = larder.tenant("shop");
    let mut wire = text(&larder, &token);
    let value: String = (0..3 << 20).map(|at| char::from(b'a' + (at % 23) as u8)).collect();
    wire.check(format!("set big 1 0 {}\r\n{value}\r\nms k 1\r\nx\r\n", value.len()), "STORED\nHD");
    let (big, small) = (format!("VALUE big 1 {}\n{value}\n", value.len()), "VALUE k 0 1\nx\n");
    wire.check("get big k big\r\n", &format!("{big}{small}{big}END"));
    wire.check(format!("get{}\r\n", " k none".repeat(20_000)), &(small.repeat(20_000) + "END"));

    let too_large = "SERVER_ERROR object too large for cache";
    wire.check("append big 0 0 1\r\nx\r\nmg big\r\n", &format!("{too_large}\nHD"));
    // The value that was to be replaced is out of date, and goes.
    wire.check(format!("set big 0 0 {}\r\n{value}!\r\n", value.len() + 1), too_large);
    wire.check("mg big\r\n", "EN");

    // The data of a refused store is never taken for commands.
    let refused = format!("set {} 0 0 11\r\nflush_all\r\n\r\nmg k\r\n", "k".repeat(251));
    wire.check(refused, "CLIENT_ERROR bad command line format\nHD");
    wire.check("incr k 1 noreply\r\ntouch k x noreply\r\nmn\r\n", "MN");
}

#[test]
fn a_full_tenant_refuses_stores_and_still_answers_gets() {
    let larder = Larder::start();
    let fields = json!({ "name": "shop", "policy": "none", "memory_limit": "4MiB" });
    larder.api().post("/api/v1/tenants", fields).success();
    let mut wire = text(&larder, &larder.token("shop"));
    let value = "v".repeat(1000);
    let mut replies = (0..10_000).map(|n| wire.send(format!("ms {n} 1000\r\n{value}\r\n")).line());
    let refusal = replies.find(|reply| reply != "HD");
    assert_eq!(refusal.as_deref(), Some("SERVER_ERROR out of memory storing object"));
    assert_ne!(cas_of(&mut wire, "0"), 0);
}

#[test]
fn stats_are_the_tenants_own() {
    let larder = Larder::start();
    let [mut shop, mut blog] = ["shop", "blog"].map(|name| text(&larder, &larder.tenant(name)));
    shop.check("ms k 1\r\nx\r\nmg k\r\nget none nothing\r\n", "HD\nHD\nEND");
    for (wire, counts) in [(&mut shop, [1, 1, 2, 1]), (&mut blog, [0, 0, 0, 1])] {
        wire.send("stats\r\n");
        let lines =
            Vec::from_iter(std::iter::repeat_with(|| wire.line()).take_while(|l| l != "END"));
        let names = ["curr_items", "get_hits", "get_misses", "curr_connections"];
        for (name, count) in names.into_iter().zip(counts) {
            assert!(lines.contains(&format!("STAT {name} {count}")), "{name} in {lines:?}");
        }
    }
}

#[test]
fn mg_tells_whether_an_item_was_fetched_and_how_long_ago() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut wire, mut other) = (text(&larder, &token), text(&larder, &token));
    wire.check("ms k 1\r\nx\r\nmg k h u\r\nmg k h\r\nmg k s h\r\n", "HD\nHD h0\nHD h0\nHD s1 h1");
    wire.check("ms k 1\r\ny\r\nmg k h u\r\nmg none h l\r\n", "HD\nHD h0\nEN");
    other.check("get k\r\n", "VALUE k 0 1\ny\nEND");
    wire.check("mg k h\r\nmg new h l N30\r\n", "HD h1\nHD h0 l0 W");
    wait_until("the item to be idle", || {
        wire.send("mg k l u\r\n").line().strip_prefix("HD l").unwrap() != "0"
    });
}
