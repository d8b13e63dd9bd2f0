//! Two tenants share a server and nothing else.

use serde_json::json;

use crate::support::{Client, Larder, Reply, encode};

fn text(reply: Reply) -> String {
    match reply {
        Reply::Bulk(bytes) => String::from_utf8(bytes.0).unwrap(),
        other => panic!("not text: {other:?}"),
    }
}

fn two_tenants(larder: &Larder) -> [Client; 2] {
    ["shop", "blog"].map(|name| larder.login(&larder.tenant(name)))
}

#[test]
fn a_tenant_cannot_see_or_change_the_keys_of_another() {
    let larder = Larder::start();
    let [mut shop, mut blog] = two_tenants(&larder);
    assert_eq!(shop.call(&["MSET", "private", "1", "both", "shop"]), Reply::ok());
    let none = Reply::Array(Vec::new());
    for (command, reply) in [
        (&["GET", "private"][..], Reply::Null),
        (&["EXISTS", "private", "both"], Reply::Integer(0)),
        (&["KEYS", "*"], none.clone()),
        (&["SCAN", "0", "COUNT", "100000"], Reply::Array(vec![Reply::bulk("0"), none])),
        (&["RANDOMKEY"], Reply::Null),
        (&["DBSIZE"], Reply::Integer(0)),
        (&["DEL", "private"], Reply::Integer(0)),
        (&["PEXPIRE", "private", "1"], Reply::Integer(0)),
        (&["SETNX", "both", "blog"], Reply::Integer(1)),
    ] {
        assert_eq!(blog.call(command), reply, "{command:?}");
    }
    let kept = Reply::Array(vec![Reply::bulk("1"), Reply::bulk("shop")]);
    assert_eq!(shop.call(&["MGET", "private", "both"]), kept);
    assert!(text(blog.call(&["INFO", "keyspace"])).contains("db0:keys=1,"));
}

#[test]
fn no_flush_and_no_deletion_reaches_another_tenant() {
    let larder = Larder::start();
    let [mut shop, mut blog] = two_tenants(&larder);
    assert_eq!(shop.call(&["SET", "k", "shop"]), Reply::ok());
    for flush in [&["FLUSHDB"][..], &["FLUSHALL"], &["FLUSHALL", "ASYNC"]] {
        assert_eq!(blog.call(&["SET", "k", "blog"]), Reply::ok());
        assert_eq!(blog.call(flush), Reply::ok());
        assert_eq!(blog.call(&["GET", "k"]), Reply::Null);
        assert_eq!(shop.call(&["GET", "k"]), Reply::bulk("shop"));
    }

    assert_eq!(blog.call(&["SET", "k", "blog"]), Reply::ok());
    larder.api().delete("/api/v1/tenants/blog").success();
    assert!(blog.receive().error().contains("tenant has been deleted"));
    assert_eq!(shop.call(&["GET", "k"]), Reply::bulk("shop"));
    assert_eq!(larder.login(&larder.tenant("blog")).call(&["GET", "k"]), Reply::Null);
}

#[test]
fn a_tenant_cannot_see_or_end_the_connections_of_another() {
    let larder = Larder::start();
    let [mut shop, mut blog] = two_tenants(&larder);
    let Reply::Integer(id) = shop.call(&["CLIENT", "ID"]) else {
        panic!("CLIENT ID gave no number");
    };
    assert_eq!(text(blog.call(&["CLIENT", "LIST"])).lines().count(), 1);
    assert_eq!(blog.call(&["CLIENT", "KILL", "ID", &id.to_string()]), Reply::Integer(0));
    assert_eq!(shop.call(&["ECHO", "here"]), Reply::bulk("here"));
}

#[test]
fn a_login_inside_a_pipeline_changes_the_tenant_exactly_there() {
    let larder = Larder::start();
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    let mut client = larder.login(&shop);
    let pipeline = format!(
        "SET k shop\r\nAUTH {blog}\r\nGET k\r\nSET k blog\r\nAUTH wrong\r\nGET k\r\n\
         AUTH {shop}\r\nGET k\r\n"
    );
    client.send_raw(pipeline.as_bytes());
    let replies = [(); 8].map(|()| client.receive());
    assert!(replies[4].error().starts_with("WRONGPASS"));
    let read = [2, 5, 7].map(|position| replies[position].clone());
    assert_eq!(read, [Reply::Null, Reply::bulk("blog"), Reply::bulk("shop")]);
}

#[test]
fn a_tenant_that_overfills_its_limit_evicts_only_its_own_keys() {
    let larder = Larder::start();
    let [mut shop, mut blog] = two_tenants(&larder);
    larder.api().patch("/api/v1/tenants/blog", json!({ "memory_limit": "2MiB" })).success();
    assert_eq!(shop.call(&["SET", "k", "shop"]), Reply::ok());
    let value = "v".repeat(2000);
    let writes = (0..4000).flat_map(|key| encode(&["SET", &key.to_string(), &value]));
    blog.send_raw(&writes.collect::<Vec<_>>());
    (0..4000).for_each(|_| assert_eq!(blog.receive(), Reply::ok()));

    assert!(larder.stat("blog", "evictions") > 0);
    assert_eq!(larder.stat("shop", "evictions"), 0);
    assert_eq!(shop.call(&["GET", "k"]), Reply::bulk("shop"));
}
