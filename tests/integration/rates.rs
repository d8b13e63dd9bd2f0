//! Quotas of operations and bytes per second.
//!
//! No test waits for a rate. Each runs up a debt that would take minutes to pay off, or allows for
//! all the time that has passed.

use std::thread;
use std::time::Instant;

use serde_json::{Value, json};

use crate::http::Browser;
use crate::memcache::login_line;
use crate::support::{Client, Larder, Reply, Wire, encode, wait_until};

const OVER: &str = "the tenant is over its ops_per_second or bytes_per_second";

fn change(larder: &Larder, fields: Value) {
    larder.api().patch("/api/v1/tenants/shop", fields).success();
}

fn with_keys(command: &str, count: usize) -> Vec<String> {
    [command.to_owned()].into_iter().chain((0..count).map(|key| key.to_string())).collect()
}

/// Leaves the tenant in debt for a quarter of an hour.
fn overdraw(larder: &Larder, client: &mut Client, over_rate: &str) {
    change(larder, json!({ "ops_per_second": 1, "over_rate": over_rate }));
    assert_eq!(client.call(&with_keys("EXISTS", 900)), Reply::Integer(0));
}

fn is_refused(reply: &Reply) -> bool {
    matches!(reply, Reply::Error(_)) && reply.error() == format!("THROTTLED {OVER}")
}

#[test]
fn all_connections_on_all_workers_share_one_burst_and_one_rate() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut clients = [(); 4].map(|()| larder.login(&token));
    let began = Instant::now();
    change(&larder, json!({ "ops_per_second": 100, "over_rate": "reject" }));
    let replies = clients.each_mut().map(|client| client.pipeline([["INCR", "n"]; 1000])).concat();
    let most = 101 + began.elapsed().as_millis() as usize / 10;
    let refused = replies.iter().filter(|reply| is_refused(reply)).count();
    assert!((100..=most).contains(&(4000 - refused)), "{refused} were refused");
    assert_eq!(larder.stat("shop", "throttled"), refused as u64);

    change(&larder, json!({ "ops_per_second": null }));
    assert_eq!(clients[0].call(&["GET", "n"]), Reply::bulk((4000 - refused).to_string()));
}

#[test]
fn a_delayed_tenant_gets_every_reply_and_no_sooner_than_its_rate_allows() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut clients = [(); 4].map(|()| larder.login(&token));
    let began = Instant::now();
    change(&larder, json!({ "ops_per_second": 2000 }));
    thread::scope(|scope| {
        for (key, client) in ["a", "b", "c", "d"].into_iter().zip(&mut clients) {
            scope.spawn(move || {
                let replies = client.pipeline([["INCR", key]; 1000]);
                assert!(replies.into_iter().eq((1..=1000).map(Reply::Integer)));
            });
        }
    });
    // Two workers can both see what is left, and take a turn each.
    assert!(began.elapsed().as_millis() >= 500);
}

#[test]
fn a_waiting_request_of_any_protocol_goes_on_when_the_quota_changes() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut client, mut http) = (larder.login(&token), Browser::new(&larder, &token));
    let mut memcache = Wire::tls(&larder, larder.memcache_address());
    memcache.check(login_line(&token), "STORED");
    overdraw(&larder, &mut client, "delay");

    // Neither a login nor a neighbour has to wait.
    let mut late = larder.login(&token);
    assert_eq!(larder.login(&larder.tenant("blog")).call(&["SET", "k", "v"]), Reply::ok());
    late.send_raw(&encode(&["SET", "resp", "v"]));
    memcache.send("set memcache 0 0 1\r\nv\r\n");
    thread::scope(|scope| {
        let put = scope.spawn(|| http.call("POST", "/http", "v").status);
        wait_until("all three to wait", || larder.stat("shop", "throttled") == 3);
        assert_eq!(larder.stat("shop", "items"), 0);
        change(&larder, json!({ "ops_per_second": 1000 }));
        assert_eq!(put.join().unwrap(), 204);
    });
    assert_eq!((late.receive(), memcache.line()), (Reply::ok(), "STORED".into()));

    overdraw(&larder, &mut client, "delay");
    client.send_raw(&encode(&["GET", "resp"]));
    change(&larder, json!({ "over_rate": "reject" }));
    assert!(is_refused(&client.receive()));
}

#[test]
fn each_protocol_refuses_in_its_own_words_and_keeps_the_connection() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    assert_eq!(client.call(&["SET", "k", "v"]), Reply::ok());
    overdraw(&larder, &mut client, "reject");

    let mut memcache = Wire::tls(&larder, larder.memcache_address());
    memcache.check(login_line(&token), "STORED");
    for request in ["get k k k\r\n", "set k 0 0 1\r\nw\r\n", "mg k v q\r\n", "flush_all\r\n"] {
        memcache.check(request, &format!("SERVER_ERROR {OVER}"));
    }
    memcache.check("mn\r\n", "MN");
    let mut http = Browser::new(&larder, &token);
    let page = http.call("PUT", "/k", "w");
    assert!(page.status == 429 && page.has("Retry-After: 1") && page.text().contains(OVER));
    assert_eq!(http.call("GET", "/@health", "").status, 200);
    assert!(is_refused(&client.call(&["DEL", "k"])));
    assert_eq!(larder.stat("shop", "throttled"), 6);

    change(&larder, json!({ "ops_per_second": null }));
    memcache.check("get k\r\n", "VALUE k 0 1\nv\nEND");
    assert_eq!(http.call("GET", "/k", "").text(), "v");
}

#[test]
fn a_refusal_never_splits_a_transaction_or_moves_a_write_to_another_database() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (mut client, mut queued) = (larder.login(&token), larder.login(&token));
    queued.pipeline([&["MULTI"][..], &["SET", "k", "v"]]);
    overdraw(&larder, &mut client, "reject");
    assert!(queued.call(&["EXEC"]).error().starts_with("EXECABORT"));

    let replies = client.pipeline([&["SELECT", "3"][..], &["MULTI"], &["SET", "k", "v"]]);
    assert!(replies[..2] == [Reply::ok(), Reply::ok()] && is_refused(&replies[2]));
    change(&larder, json!({ "ops_per_second": null }));
    client.call(&["SET", "other", "v"]);
    assert!(client.call(&["EXEC"]).error().starts_with("EXECABORT"));
    assert!(client.call(&["CLIENT", "INFO"]).text().contains(" db=3 "));
    assert_eq!(queued.call(&["DBSIZE"]), Reply::Integer(0));
    assert_eq!(larder.stat("shop", "items"), 0);
}

#[test]
fn a_command_is_charged_for_its_keys_its_work_and_its_bytes_and_is_never_cut_short() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    let large = "v".repeat(1 << 20);
    let names = with_keys("set", 100_000);
    client.call(&[&["SADD".to_owned()][..], &names].concat());
    client.call(&["SET", "large", &large]);
    let words = |words: &[&str]| words.iter().map(|&word| word.to_owned()).collect::<Vec<_>>();
    let script = |source| words(&["EVAL", source, "0"]);
    let cases = [
        ("ops_per_second", 5, with_keys("MGET", 500)),
        ("ops_per_second", 5, with_keys("DEL", 5000)),
        ("ops_per_second", 5, words(&["SMEMBERS", "set"])),
        ("ops_per_second", 5, script("for i = 1, 500 do redis.call('GET', 'k') end")),
        ("ops_per_second", 5, script("for i = 1, 3000000 do end")),
        ("bytes_per_second", 1000, words(&["GET", "large"])),
        ("bytes_per_second", 1000, words(&["SET", "large", &large])),
    ];
    // Counted as one operation, or without its bytes, none of these would use up the burst.
    for (field, rate, command) in cases {
        change(&larder, json!({ field: rate, "over_rate": "reject" }));
        assert!(!matches!(client.call(&command), Reply::Error(_)), "{}", command[0]);
        assert!(is_refused(&client.call(&["GET", "k"])), "{}", command[0]);
        change(&larder, json!({ field: null }));
    }

    change(&larder, json!({ "ops_per_second": 5 }));
    let mut memcache = Wire::tls(&larder, larder.memcache_address());
    memcache.check(login_line(&token), "STORED");
    let keys = with_keys("get", 500).join(" ");
    memcache.check(format!("{keys}\r\nget k\r\n"), &format!("END\nSERVER_ERROR {OVER}"));
}
