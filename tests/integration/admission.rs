//! Where clients come from, and what one source can do to the others.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;
use socket2::{Domain, Socket, Type};

use crate::http::Browser;
use crate::support::{Client, Larder, PATIENCE, Port, Reply, wait_until};

const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const THROTTLED: &str = "many logins from this address fail";

/// A connection from 127.0.0.`host`.
fn socket_from(larder: &Larder, host: u8) -> TcpStream {
    socket_between(host, larder.resp_address())
}

fn socket_between(host: u8, server: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((Ipv4Addr::new(127, 0, 0, host), 0)).into()).unwrap();
    socket.connect(&server.into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.set_tcp_nodelay(true).unwrap();
    socket.into()
}

fn secure(larder: &Larder, socket: TcpStream) -> Client {
    Client::over(socket, Client::config(&larder.ca_path()), "localhost").unwrap()
}

fn from(larder: &Larder, host: u8) -> Client {
    secure(larder, socket_from(larder, host))
}

#[track_caller]
fn assert_known_as(mut client: Client, token: &str, addresses: &str) {
    assert_eq!(client.call(&["AUTH", token]), Reply::ok());
    let info = client.call(&["CLIENT", "INFO"]);
    assert!(info.text().contains(addresses), "{info:?}");
}

/// Sends a login on each connection before it reads any reply. All must be wrong.
fn fail_at_once(larder: &Larder, host: u8, logins: impl Iterator<Item = String>) -> Duration {
    let mut clients: Vec<_> = logins.map(|login| (from(larder, host), login)).collect();
    let began = Instant::now();
    for (client, login) in &mut clients {
        client.send_raw(format!("AUTH {login}\r\n").as_bytes());
    }
    for (client, _) in &mut clients {
        assert!(client.receive().error().starts_with("WRONGPASS"));
    }
    began.elapsed()
}

#[test]
fn failures_are_throttled_by_source_and_good_logins_from_there_still_work() {
    let larder = Larder::start_with(&["limits.login_timeout=5m"]);
    let token = larder.tenant("shop");
    let wrong = |count| (0..count).map(|number| format!("wrong{number}"));
    fail_at_once(&larder, 2, wrong(15));
    fail_at_once(&larder, 3, wrong(15));
    assert!(!larder.logs().contains(THROTTLED));

    assert!(fail_at_once(&larder, 4, wrong(100)) >= Duration::from_secs(1));
    assert!(larder.wait_for_log(THROTTLED).contains("127.0.0.4"));
    assert_eq!(from(&larder, 4).call(&["AUTH", &token]), Reply::ok());
}

#[test]
fn failures_after_a_good_login_are_throttled_too() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut clients: Vec<_> = (0..60).map(|_| larder.login(&token)).collect();
    clients.iter_mut().for_each(|client| client.send_raw(b"AUTH wrong\r\n"));
    for client in &mut clients {
        assert!(client.receive().error().starts_with("WRONGPASS"));
    }
    larder.wait_for_log(THROTTLED);
}

#[test]
fn a_good_bearer_does_not_buy_more_tries() {
    let larder = Larder::start_with(&["limits.login_attempts=2"]);
    let (shop, blog) = (larder.tenant("shop"), larder.tenant("blog"));
    let mut browser = Browser::new(&larder, "");
    for (token, status) in [(&*shop, 404), ("wrong", 401), (&*blog, 404), ("wrong", 401)] {
        browser.token = token.into();
        assert_eq!(browser.call("GET", "/k", "").status, status);
    }
    larder.wait_for_log("connection closed");
    browser.wire.expect_end();
}

#[test]
fn one_source_cannot_take_all_of_the_consoles_connections() {
    let larder = Larder::start();
    let config = Client::config(&larder.ca_path());
    let connect = |host| {
        Client::over(socket_between(host, larder.console_address()), config.clone(), "localhost")
    };
    let crowd: Vec<_> = (0..256).map_while(|_| connect(2).ok()).collect();
    assert!((128..256).contains(&crowd.len()), "{}", crowd.len());
    larder.tenant("shop");
    drop(crowd);
    wait_until("the source's places to be free", || connect(2).is_ok());
}

#[test]
fn guesses_at_a_password_are_limited_however_many_connections_make_them() {
    let larder = Larder::start_with(&["limits.login_timeout=5m"]);
    let token = larder.tenant("shop");
    larder.api().put("/api/v1/tenants/shop/password", json!({ "password": "right" })).success();
    let log_in =
        |host| assert_eq!(from(&larder, host).call(&["AUTH", "shop", "right"]), Reply::ok());
    log_in(2);
    // Twenty are free, and the rest go at ten a second.
    let guesses = (0..61).map(|number| format!("shop guess{number}"));
    thread::scope(|scope| {
        let guessing = scope.spawn(|| fail_at_once(&larder, 2, guesses));
        larder.wait_for_log(THROTTLED);
        assert_eq!(from(&larder, 2).call(&["AUTH", &token]), Reply::ok());
        log_in(3);
        log_in(2);
        assert!(guessing.join().unwrap() >= Duration::from_secs(4));
    });
}

#[test]
fn a_source_that_floods_the_gateway_does_not_put_its_crowd_in_front_of_another() {
    let larder = Larder::start_with(&["limits.pending_logins=2", "limits.login_timeout=5m"]);
    let token = larder.tenant("shop");
    // In order of arrival, these would take longer than a test waits.
    let crowd: Vec<_> = (0..200).map(|_| socket_from(&larder, 2)).collect();
    assert_eq!(from(&larder, 3).call(&["AUTH", &token]), Reply::ok());
    let mut words = String::new();
    (&crowd[0]).read_to_string(&mut words).unwrap();
    assert!(words.starts_with("-ERR max number of clients reached"), "{words}");
}

#[test]
fn a_listed_proxy_names_the_client_in_either_version() {
    let larder = Larder::start_with(&["listen.proxy_from=::1, 127.0.0.2/31"]);
    let token = larder.tenant("shop");
    let binary = |command: u8, family: u8, rest: &[u8]| {
        [SIGNATURE, &[command, family, 0, rest.len() as u8], rest].concat()
    };
    let ends = [192, 0, 2, 1, 192, 0, 2, 9, 0, 7, 0, 8];
    let ip = |text: &str| text.parse::<Ipv6Addr>().unwrap().octets();
    let ends6 = [&ip("2001:db8::1")[..], &ip("2001:db8::9"), &ends[8..]].concat();
    let (v4, v6) = ("=192.0.2.1:7 laddr=192.0.2.9:8", "=[2001:db8::1]:7 laddr=[2001:db8::9]:8");
    for (header, addresses) in [
        (b"PROXY TCP4 192.0.2.1 192.0.2.9 7 8\r\n".to_vec(), v4),
        (b"PROXY TCP6 2001:db8::1 2001:db8::9 7 8\r\n".to_vec(), v6),
        (b"PROXY UNKNOWN\r\n".to_vec(), " addr=127.0.0.3:"),
        (binary(0x21, 0x11, &ends), v4),
        (binary(0x21, 0x11, &[&ends[..], &[0xea, 0, 1, 42]].concat()), v4),
        (binary(0x21, 0x21, &ends6), v6),
        (binary(0x20, 0x11, &ends), " addr=127.0.0.3:"),
        (binary(0x20, 0, &[]), " addr=127.0.0.3:"),
    ] {
        for piece in [1, header.len()] {
            let mut socket = socket_from(&larder, 3);
            header.chunks(piece).for_each(|bytes| socket.write_all(bytes).unwrap());
            assert_known_as(secure(&larder, socket), &token, addresses);
        }
    }
    let mut socket = socket_from(&larder, 2);
    socket.write_all(b"PROXY TCP4 192.0.2.77 192.0.2.9 7 8\r\n").unwrap();
    assert!(secure(&larder, socket).call(&["AUTH", "no"]).error().starts_with("WRONGPASS"));
    assert!(larder.wait_for_log("login refused").contains("192.0.2.77:7"));
    assert_known_as(from(&larder, 4), &token, " addr=127.0.0.4:");
}

#[test]
fn a_header_is_required_of_a_listed_proxy_and_believed_of_nobody_else() {
    let larder = Larder::start_with(&["listen.proxy_from=127.0.0.2"]);
    let answer = |host, bytes: &[u8]| {
        let (mut socket, mut words) = (socket_from(&larder, host), String::new());
        socket.write_all(bytes).unwrap();
        socket.read_to_string(&mut words).unwrap();
        words
    };
    assert!(answer(3, b"PROXY TCP4 192.0.2.1 192.0.2.9 7 8\r\n").contains("TLS only"));
    for wrong in [
        &b"\x16\x03\x01\x00\x05hello"[..],
        b"PROXY TCP4 192.0.2.1\r\n",
        b"PROXY TCP4 192.0.2.1 192.0.2.9 7 99999\r\n",
        b"PROXY UNKNOWN\n",
        "PROXY UNKNOWN\ré\r\n".as_bytes(),
        b"PROXY \xff\r\n",
        &b"PROXY UNKNOWN ".repeat(100),
        &[SIGNATURE, &[0x21, 0x11, 0, 2, 1, 2]].concat(),
        &[SIGNATURE, &[0x31, 0x11, 0, 0]].concat(),
        &[SIGNATURE, &[0x21, 0x11, 0xff, 0xff]].concat(),
    ] {
        assert!(answer(2, wrong).contains("listen.proxy_from"), "{}", wrong.escape_ascii());
    }
}

#[test]
fn an_ipv6_listener_serves_both_families_and_shows_each_as_it_is() {
    if TcpListener::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this machine has no IPv6 loopback");
    }
    // The mapped address stands in for `[::]`, which would open the test to the network.
    for (bound, host, shown) in
        [("::1", "::1", " addr=[::1]:"), ("::ffff:127.0.0.1", "127.0.0.1", " addr=127.0.0.1:")]
    {
        let port = Port::reserve();
        let port = port.address.port();
        let larder = Larder::start_with(&[&format!("listen.resp=[{bound}]:{port}")]);
        let socket = TcpStream::connect((host, port)).unwrap();
        let client = Client::over(socket, Client::config(&larder.ca_path()), host).unwrap();
        assert_known_as(client, &larder.tenant("shop"), shown);
    }
}
