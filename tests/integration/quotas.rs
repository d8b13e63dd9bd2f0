//! How many connections a tenant and the server may have, and for how long.

use std::{fs, thread};

use serde_json::{Value, json};

use crate::support::{Client, Larder, Reply, Role, wait_until};

const FULL: &str = "ERR max number of clients reached";

fn limit(larder: &Larder, connections: Value) {
    larder.api().patch("/api/v1/tenants/shop", json!({ "max_connections": connections })).success();
}

#[track_caller]
fn assert_served(client: &mut Client) {
    assert_eq!(client.call(&["ECHO", "here"]), Reply::bulk("here"));
}

#[track_caller]
fn assert_full(reply: Reply, which: &str) {
    assert!(reply.error().starts_with(FULL) && reply.error().contains(which), "{reply:?}");
}

#[test]
fn a_full_tenant_is_refused_in_words_and_the_count_outlives_the_gateway() {
    let larder = Larder::start();
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    limit(&larder, json!(2));
    let [mut first, second] = [(); 2].map(|()| larder.login(&shop));
    assert_full(larder.connect().call(&["AUTH", &shop]), "tenant");
    assert_eq!(first.call(&["AUTH", &shop]), Reply::ok());

    let mut neighbour = larder.login(&blog);
    assert_full(neighbour.call(&["AUTH", &shop]), "tenant");
    assert_served(&mut neighbour);
    assert_eq!([larder.stat("shop", "connections"), larder.stat("blog", "connections")], [2, 1]);

    larder.kill(Role::Gateway);
    larder.wait_until_ready();
    assert_full(larder.connect().call(&["HELLO", "3", "AUTH", "shop", &shop]), "tenant");
    drop(second);
    let _third = larder.login_when_possible(&shop);
    assert_full(larder.connect().call(&["AUTH", &shop]), "tenant");

    // Moving to another tenant frees a place.
    assert_eq!(first.call(&["AUTH", &blog]), Reply::ok());
    assert_eq!(neighbour.call(&["AUTH", &shop]), Reply::ok());
}

#[test]
fn of_many_who_race_for_the_places_exactly_that_many_get_one() {
    let larder = Larder::start_with(&["limits.login_timeout=5m"]);
    let token = larder.tenant("shop");
    limit(&larder, json!(5));
    let mut clients = [(); 40].map(|()| larder.connect());
    let replies = thread::scope(|scope| {
        let logins =
            clients.each_mut().map(|client| scope.spawn(|| client.call(&["AUTH", &token])));
        logins.map(|login| login.join().unwrap())
    });
    let refused: Vec<_> = replies.into_iter().filter(|reply| *reply != Reply::ok()).collect();
    assert_eq!((refused.len(), larder.stat("shop", "connections")), (35, 5));
    refused.into_iter().for_each(|reply| assert_full(reply, "tenant"));
}

#[test]
fn a_lowered_limit_closes_the_newest_connections_and_a_lifted_one_lets_more_in() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut clients = [(); 5].map(|()| larder.login(&token));
    limit(&larder, json!(2));
    assert_eq!(larder.stat("shop", "connections"), 2);
    let (oldest, newest) = clients.split_at_mut(2);
    for client in newest {
        assert_full(client.receive(), "tenant");
        assert_eq!(client.receive_until_closed(), b"");
    }
    oldest.iter_mut().for_each(assert_served);
    limit(&larder, Value::Null);
    assert_served(&mut larder.login(&token));
}

#[test]
fn the_servers_limit_counts_all_tenants_together() {
    let larder = Larder::start_with(&["limits.max_connections=3"]);
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    let [_first, _second, third] = [&shop, &shop, &blog].map(|token| larder.login(token));
    larder.kill(Role::Gateway);
    larder.wait_until_ready();
    assert_full(larder.connect().call(&["AUTH", &blog]), "limits.max_connections");
    drop(third);
    assert_served(&mut larder.login_when_possible(&shop));
}

#[test]
fn an_idle_connection_is_closed_without_words_and_a_busy_one_or_a_subscriber_is_not() {
    let larder = Larder::start_with(&["limits.idle_timeout=2s"]);
    let token = larder.tenant("shop");
    let [mut subscriber, mut busy] = [(); 2].map(|()| larder.login(&token));
    assert_eq!(busy.call(&["CONFIG", "GET", "timeout"]).field("timeout"), &Reply::bulk("2"));
    subscriber.call(&["SUBSCRIBE", "news"]);
    let mut idle = larder.login(&token);
    wait_until("the idle one to go", || {
        assert_served(&mut busy);
        larder.stat("shop", "connections") == 2
    });
    assert_eq!(idle.receive_until_closed(), b"");
    assert_eq!(busy.call(&["PUBLISH", "news", "here"]), Reply::Integer(1));
}

#[test]
fn keepalive_follows_a_connection_into_the_dataplane() {
    for (setting, is_probed) in [("listen.keepalive=10m", true), ("listen.keepalive=off", false)] {
        let larder = Larder::start_with(&[setting]);
        let mut client = larder.login(&larder.tenant("shop"));
        let ports = [larder.resp_address(), client.tls().sock.local_addr().unwrap()];
        let ends = ports.map(|address| format!("0100007F:{:04X}", address.port())).join(" ");
        // The kernel's timer 2 is keepalive, and 0 is none.
        let timer = if is_probed { "02:" } else { "00:" };
        wait_until(setting, || {
            let sockets = fs::read_to_string("/proc/net/tcp").unwrap();
            let ours = sockets.lines().find(|line| line.contains(&ends));
            ours.and_then(|line| line.split_whitespace().nth(5))
                .is_some_and(|t| t.starts_with(timer))
        });
    }
}
