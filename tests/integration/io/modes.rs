//! Every protocol moves values of every path's size, with and without TLS, under each option.

use std::net::SocketAddr;

use super::value;
use crate::http::Browser;
use crate::memcache::login_line;
use crate::memcache::packet::{GET, Packet};
use crate::support::{Larder, Port, Wire, encode};

/// Copied; just lent; sealed in two turns; lent in several.
const SIZES: [usize; 5] = [5, 32 << 10, 70_001, 256 << 10, 1_500_000];

fn check(settings: &[&str]) -> Larder {
    let [resp, memcache] = [(); 2].map(|()| Port::reserve());
    let plain = [
        &*format!("listen.plain_resp={}", resp.address),
        &format!("listen.plain_memcache={}", memcache.address),
    ];
    let larder = Larder::start_with(&[&plain, settings].concat());
    let token = larder.tenant("shop");
    check_protocols(&token, Wire::tcp, [resp.address, memcache.address]);
    let secure = [larder.resp_address(), larder.memcache_address()];
    check_protocols(&token, |address| Wire::tls(&larder, address), secure);
    larder
}

fn check_protocols(token: &str, connect: impl Fn(SocketAddr) -> Wire, at: [SocketAddr; 2]) {
    let [mut resp, mut text, mut binary] = [at[0], at[1], at[1]].map(&connect);
    let mut http = Browser { wire: connect(at[0]), token: token.to_owned() };
    resp.check(format!("AUTH {token}\r\n"), "+OK");
    text.check(login_line(token), "STORED");
    assert_eq!(Packet::login("default", token).call(&mut binary).status, 0);
    for len in SIZES {
        let [a, b, c, d, e, f] = [1, 2, 3, 4, 5, 6].map(|seed| value(len, seed));
        let writes = [encode(&["SET", "a", &a, "EX", "900"]), encode(&["setex", "b", "900", &b])];
        resp.send(writes.concat()).check("PERSIST a\r\nPERSIST b\r\n", "+OK\n+OK\n:1\n:1");
        let writes = format!("set c 7 0 {len} noreply\r\n{c}\r\nms d {len} F8\r\n{d}\r\n");
        text.check(writes + "mg c f\r\nmg d f\r\n", "HD\nHD f7\nHD f8");
        assert_eq!(Packet::set("e", &e).call(&mut binary).status, 0);
        assert_eq!(http.call("POST", "/f", &f).status, 204);

        let bulks = [&c, &d, &e, &f].map(|value| format!("${len}\r\n{value}\r\n"));
        let expected = format!("{}+PONG\r\n*3\r\n{}", bulks[0], bulks[1..].concat());
        resp.send("GET c\r\nPING\r\nMGET d e f\r\n");
        assert!(resp.bytes(expected.len()) == expected.as_bytes(), "RESP, {len} bytes");
        let expected = format!("VALUE a 0 {len}\r\n{a}\r\nVALUE b 0 {len}\r\n{b}\r\nEND\r\n");
        assert!(text.send("get a b\r\n").bytes(expected.len()) == expected.as_bytes(), "{len}");
        assert!(Packet::new(GET, "a").call(&mut binary).value == a.as_bytes(), "{len}");
        assert!(http.call("GET", "/b", "").text() == b, "HTTP, {len} bytes");
    }
}

#[test]
fn the_defaults() {
    check(&[]);
}

#[test]
fn a_receive_at_a_time_without_zero_copy() {
    check(&["dataplane.receive=single", "dataplane.zero_copy=off"]);
}

#[test]
fn registered_buffers_with_zero_copy() {
    check(&["dataplane.receive=registered", "dataplane.zero_copy=always", "dataplane.workers=1"]);
}

#[test]
fn a_polling_thread() {
    check(&["dataplane.sqpoll=true"]);
}

/// The image's test has a kernel that takes the keys.
#[test]
fn kernel_tls_or_a_warning() {
    let larder = check(&["tls.kernel=true"]);
    let protocols = std::fs::read_to_string("/proc/sys/net/ipv4/tcp_available_ulp");
    let has_tls = protocols.is_ok_and(|names| names.split_whitespace().any(|name| name == "tls"));
    assert_eq!(larder.logs().contains("modprobe tls"), !has_tls);
}
