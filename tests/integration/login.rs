//! What the gateway answers before a login, and how it ends connections that never log in.

use std::io::{ErrorKind, Read};
use std::net::TcpStream;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use serde_json::json;

use crate::support::{Client, Larder, PATIENCE, Reply, encode, wait_for, wait_until};
use crate::tls::exchange_raw;

const NOAUTH: &str = "NOAUTH Authentication required.";
const WRONGPASS: &str = "WRONGPASS invalid username-password pair or user is disabled.";

#[track_caller]
fn assert_denied(larder: &Larder, login: &[&str]) {
    assert_eq!(larder.connect().call(login).error(), WRONGPASS);
}

/// The last error, behind which the server must close with close_notify.
#[track_caller]
fn last_words(mut client: Client) -> String {
    let words = client.receive().error().to_owned();
    assert_eq!(client.tls().read(&mut [0]).unwrap(), 0);
    words
}

#[test]
fn every_form_of_login_works() {
    let larder = Larder::start();
    let token = &larder.tenant("shop");
    for login in [&["auth", token][..], &["AUTH", "default", token], &["AUTH", "shop", token]] {
        assert_eq!(larder.connect().call(login), Reply::ok());
    }

    let mut client = larder.connect();
    let hello = client.call(&["HELLO", "2", "AUTH", "shop", token]);
    assert!(matches!(hello, Reply::Array(_)), "{hello:?}");

    let mut client = larder.connect();
    client.send_raw(format!("\r\nhello 3 setname till auth default \"{token}\"\n").as_bytes());
    let Reply::Map(hello) = client.receive() else {
        panic!("RESP3 answers HELLO with a map");
    };
    assert!(hello.contains(&(Reply::bulk("proto"), Reply::Integer(3))));
    assert_eq!(client.call(&["CLIENT", "GETNAME"]), Reply::bulk("till"));
}

#[test]
fn commands_before_login_get_the_errors_of_redis() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.connect();
    for (command, error) in [
        ("GET key", NOAUTH),
        ("PING", NOAUTH),
        ("AUTH", "ERR wrong number of arguments for 'auth' command"),
        ("AUTH a b c", "ERR syntax error"),
        ("HELLO", "NOAUTH HELLO must be called with the client already"),
        ("HELLO 3", "NOAUTH HELLO must be called with the client already"),
        ("HELLO 4", "NOPROTO unsupported protocol version"),
        ("HELLO x", "ERR Protocol version is not an integer or out of range"),
        ("HELLO 3 AUTH a", "ERR Syntax error in HELLO option 'AUTH'"),
        ("RESET now", "ERR wrong number of arguments for 'reset' command"),
    ] {
        let reply = client.call(&command.split(' ').collect::<Vec<_>>());
        assert!(reply.error().starts_with(error), "{command}: {reply:?}");
    }
    assert_eq!(client.call(&["RESET"]), Reply::Simple("RESET".into()));
    assert_eq!(client.call(&["AUTH", &token]), Reply::ok());

    let mut client = larder.connect();
    client.send_raw(b"QUIT\r\nPING\r\n");
    assert_eq!(client.receive_until_closed(), b"+OK\r\n");
}

#[test]
fn wrong_logins_all_look_the_same() {
    let larder = Larder::start();
    let (token, other) = (larder.tenant("shop"), larder.tenant("blog"));
    let (id, _) = token.rsplit_once('_').unwrap();
    let (_, secret) = other.rsplit_once('_').unwrap();
    let admin = larder.api().token.unwrap();
    for wrong in ["", "secret", &token[1..], &format!("{id}_{secret}"), &admin] {
        assert_denied(&larder, &["AUTH", wrong]);
    }
    assert_denied(&larder, &["AUTH", "blog", &token]);
    assert_denied(&larder, &["HELLO", "3", "AUTH", "blog", &token]);
    assert_denied(&larder, &["AUTH", &token, "shop"]);
    larder.wait_for_log("neither `default` nor the tenant");
    assert!(!larder.logs().contains(secret));
}

#[test]
fn revoked_and_expired_tokens_and_disabled_tenants_are_refused() {
    let larder = Larder::start();
    let (api, kept) = (larder.api(), larder.tenant("shop"));
    let tokens = "/api/v1/tenants/shop/tokens";

    let revoked = api.post(tokens, json!({})).success();
    let id = revoked["id"].as_str().unwrap();
    api.delete(&format!("{tokens}/{id}")).success();
    assert_denied(&larder, &["AUTH", revoked["token"].as_str().unwrap()]);

    let brief = api.post(tokens, json!({ "expires_in": 1 })).success();
    let login = ["AUTH", brief["token"].as_str().unwrap()];
    wait_until("the token to expire", || {
        larder.connect().try_call(&login).ok() == Some(Reply::Error(WRONGPASS.into()))
    });

    api.patch("/api/v1/tenants/shop", json!({ "enabled": false })).success();
    assert_denied(&larder, &["AUTH", &kept]);
    api.patch("/api/v1/tenants/shop", json!({ "enabled": true })).success();
    larder.login(&kept);
}

#[test]
fn each_command_behind_a_failed_login_gets_one_reply() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut client = larder.connect();
    client.send_raw(format!("AUTH no\r\nSET key 1\r\nAUTH {token}\r\nGET key\r\n").as_bytes());
    assert_eq!(client.receive().error(), WRONGPASS);
    assert_eq!(client.receive().error(), NOAUTH);
    assert_eq!(client.receive(), Reply::ok());
    assert_eq!(client.receive(), Reply::Null);
}

#[test]
fn a_later_login_is_checked_by_the_gateway() {
    let larder = Larder::start();
    let (shop, blog) = (larder.tenant("shop"), larder.tenant("blog"));
    let mut client = larder.login(&shop);
    client.send_raw(
        format!("SET key 1\r\nAUTH no\r\nGET key\r\nAUTH {blog}\r\nGET key\r\n").as_bytes(),
    );
    assert_eq!(client.receive(), Reply::ok());
    assert_eq!(client.receive().error(), WRONGPASS);
    assert_eq!(client.receive(), Reply::bulk("1"));
    assert_eq!(client.receive(), Reply::ok());
    assert_eq!(client.receive(), Reply::Null);
}

#[test]
fn a_few_failed_logins_end_the_connection() {
    let larder = Larder::start_with(&["limits.login_attempts=2"]);
    let mut client = larder.connect();
    for _ in 0..2 {
        assert_eq!(client.call(&["AUTH", "no"]).error(), WRONGPASS);
    }
    assert_eq!(last_words(client), "ERR too many failed logins (limits.login_attempts)");
}

#[test]
fn a_malformed_or_oversized_command_is_refused_in_words_that_arrive() {
    let larder = Larder::start();
    let long = "x".repeat(4 << 20);
    let many_parts = encode(&[&long[..1000]; 100]);
    for (request, cause) in [
        (&encode(&["AUTH", &long])[..], "the limit is 65536"),
        (&many_parts, "the limit is 65536"),
        (long.as_bytes(), "too big inline request"),
        (b"*1000000\r\n", "invalid multibulk length"),
        (b"*1\r\n:1\r\n", "expected '$', got ':'"),
    ] {
        let mut client = larder.connect();
        client.send_raw(request);
        let words = last_words(client);
        assert!(words.starts_with("ERR Protocol error") && words.contains(cause), "{words}");
    }
}

#[test]
fn a_client_that_never_finishes_is_closed() {
    let larder = Larder::start_with(&["limits.login_timeout=2s"]);
    let words = "ERR no login within 2s (limits.login_timeout)";
    let mut client = larder.connect();
    client.send_raw(b"*2\r\n$4\r\nAUTH\r\n");
    assert_eq!(exchange_raw(&larder, b""), format!("-{words}\r\n"));
    assert_eq!(last_words(client), words);
    assert_eq!(exchange_raw(&larder, b"\x16\x03\x01\x01\x00half a hello"), "");
}

#[test]
fn a_client_that_never_reads_is_closed() {
    let larder = Larder::start_with(&["limits.login_timeout=2s"]);
    let mut client = larder.connect();
    let requests = b"HELLO\r\n".repeat(200_000);
    let error = wait_for("the close", || client.try_send_raw(&requests).err());
    let closed = [ErrorKind::BrokenPipe, ErrorKind::ConnectionReset];
    assert!(closed.contains(&error.kind()), "{error}");
}

#[test]
fn idle_sockets_cannot_shut_out_a_login() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let larder = Larder::start_with(&["limits.login_timeout=5m"]);
    let token = larder.tenant("shop");
    let first = larder.connect();
    let idle = |_| TcpStream::connect_timeout(&larder.resp_address(), PATIENCE).unwrap();
    let _crowd: Vec<_> = (0..1100).map(idle).collect();
    larder.login(&token);
    assert!(last_words(first).starts_with("ERR max number of clients reached"));
}

#[test]
fn a_stopping_gateway_says_so() {
    let mut larder = Larder::start_with(&["limits.login_timeout=5m"]);
    let mut client = larder.connect();
    assert_eq!(client.call(&["PING"]).error(), NOAUTH);
    larder.stop();
    assert_eq!(last_words(client), "LOADING Larder's gateway is shutting down; try again");
}
