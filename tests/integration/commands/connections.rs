//! What a tenant can do to its own connections, and learn about them.

use super::say;
use crate::http::Browser;
use crate::memcache::login_line;
use crate::support::{Larder, Reply, Wire, wait_until};

#[test]
fn a_pause_holds_its_tenants_writes_in_every_protocol_and_no_other_tenants() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let [mut admin, mut writer, mut scripted, mut queued] = [(); 4].map(|()| larder.login(&token));
    let mut stranger = larder.login(&larder.tenant("other"));
    let mut memcache = Wire::tls(&larder, larder.memcache_address());
    memcache.check(login_line(&token), "STORED");
    let [mut browser, mut loader] = [(); 2].map(|()| Browser::new(&larder, &token));
    admin.pipeline([&["SET", "f", "1"][..], &["SAVE", "TO", "f"], &["DEL", "f"]]);
    queued.pipeline([&["MULTI"][..], &["SET", "e", "1"]]);

    assert_eq!(say(&mut admin, "CLIENT PAUSE 600000 WRITE"), Reply::ok());
    assert_eq!(loader.call("POST", "/@save?name=empty", "").status, 204);
    let head = loader.head("POST", "/@load?name=f", "");
    loader.wire.send(head);
    assert_eq!(browser.call("GET", "/d", "").status, 404);
    memcache.check("get c\r\n", "END");
    memcache.send("set c 0 0 1\r\n1\r\n");
    let head = browser.head("POST", "/d", "Content-Length: 1\r\n");
    browser.wire.send(head + "1");
    writer.send_raw(b"SET a 1\r\n");
    scripted.send_raw(b"EVAL \"return redis.call('SET', 'b', 1)\" 0\r\n");
    queued.send_raw(b"EXEC\r\n");
    wait_until("the commands to wait", || {
        let list = say(&mut admin, "CLIENT LIST").text();
        ["cmd=set ", "cmd=eval ", "cmd=exec "].iter().all(|command| list.contains(command))
    });
    assert_eq!(say(&mut stranger, "SET a 1"), Reply::ok());
    assert_eq!(say(&mut stranger, "CLIENT UNPAUSE"), Reply::ok());
    assert_eq!(say(&mut admin, "DBSIZE"), Reply::Integer(0));

    assert_eq!(say(&mut admin, "CLIENT UNPAUSE"), Reply::ok());
    assert_eq!([writer.receive(), scripted.receive()], [Reply::ok(), Reply::ok()]);
    assert_eq!(queued.receive(), Reply::Array(vec![Reply::ok()]));
    assert_eq!(memcache.line(), "STORED");
    assert!(browser.read("POST").status < 300);
    assert_eq!(loader.read("POST").status, 204);
    assert_eq!(say(&mut admin, "DBSIZE"), Reply::Integer(6));
}

#[test]
fn a_pause_of_everything_runs_out_or_is_ended_from_a_new_connection() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.login(&token);
    let replies = client.pipeline([
        &["SET", "brief", "1", "PX", "100"][..],
        &["CLIENT", "PAUSE", "150"],
        &["GET", "brief"],
        &["CLIENT", "PAUSE", "9223372036854775807"],
    ]);
    assert_eq!(replies[2..], [Reply::Null, Reply::ok()]);
    client.send_raw(b"PING\r\n");
    assert_eq!(say(&mut larder.login(&token), "CLIENT UNPAUSE"), Reply::ok());
    assert_eq!(client.receive().text(), "PONG");
}

#[test]
fn many_connections_are_listed_with_their_transactions_and_all_end_with_their_token() {
    let larder = Larder::start_with(&["dataplane.workers=1"]);
    let token = larder.tenant("shop");
    let name = format!("CLIENT SETNAME {}", "n".repeat(1000));
    let mut clients = Vec::from_iter((0..140).map(|_| larder.login(&token)));
    clients.iter_mut().for_each(|client| drop(say(client, &name)));
    clients[0].pipeline([&["MULTI"][..], &["GET", "a"], &["GET", "b"]]);
    let list = say(&mut clients[1], "CLIENT LIST").text();
    assert_eq!((list.lines().count(), list.matches(" multi=-1 ").count()), (140, 139));
    assert!(list.contains("flags=x db=0 sub=0 psub=0 ssub=0 multi=2 "));

    larder.api().delete(&format!("/api/v1/tenants/shop/tokens/{}", &token[4..16])).success();
    for mut client in clients {
        assert!(client.receive_until_closed().starts_with(b"-"));
    }
}

#[test]
fn acl_log_groups_the_tenants_own_denials() {
    let larder = Larder::start();
    let mut admin = larder.login(&larder.tenant("shop"));
    let mut reader = larder.login(&larder.token_with_scope("shop", "read-only"));
    for line in
        ["SET a 1", "SET b 2", "EVAL redis.call('DEL','a') 0", "AUTH hunter2", "MULTI", "DEL a"]
    {
        say(&mut reader, line);
    }
    let log = say(&mut admin, "ACL LOG");
    let summary = |row: &Reply| {
        let words = ["reason", "context", "object", "username"].map(|name| row.field(name).text());
        format!("{} {}", row.field("count").integer(), words.join(" "))
    };
    assert_eq!(
        Vec::from_iter(log.elements().iter().map(summary)),
        [
            "1 command multi del shop",
            "1 auth toplevel AUTH shop",
            "1 command lua del shop",
            "2 command toplevel set shop"
        ]
    );
    assert!(!format!("{log:?}").contains("hunter2"));
    assert_eq!(say(&mut admin, "ACL LOG 1").elements().len(), 1);
    assert_eq!(say(&mut larder.login(&larder.tenant("other")), "ACL LOG").elements(), []);
    assert_eq!(say(&mut admin, "ACL LOG RESET"), Reply::ok());
    assert_eq!(say(&mut admin, "ACL LOG").elements(), []);
}
