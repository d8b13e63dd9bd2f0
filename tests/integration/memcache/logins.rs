//! SASL PLAIN and the text login.

use super::packet::{GET, Packet};
use super::{binary, connect, login_line, text};
use crate::support::Larder;

const DENIED: u16 = 0x20;

#[test]
fn the_text_login_is_a_first_set_and_stores_nothing() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut wire = connect(&larder);
    wire.check("version\r\nget a b c\r\n", "VERSION 1.6.18\nCLIENT_ERROR unauthenticated");
    wire.check("mg a v\r\nflush_all\r\n", &"CLIENT_ERROR unauthenticated\n".repeat(2));
    wire.check("set a 0 0 3\r\nx y\r\n", "CLIENT_ERROR authentication failure");
    let pipelined = login_line(&token) + "get login a\r\nset a 0 0 1\r\nx\r\n";
    wire.check(pipelined, "STORED\nEND\nSTORED");

    // From now on a `set` is a `set`, whatever its value.
    wire.check(login_line(&token) + "mg login\r\n", "STORED\nHD");
    wire.send("quit\r\n").expect_end();
}

#[test]
fn sasl_takes_the_tenant_or_default_as_its_user() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let mut wire = connect(&larder);
    assert_eq!(Packet::new(0x20, "").call(&mut wire).value, b"PLAIN");
    assert_eq!(Packet::new(GET, "k").call(&mut wire).status, DENIED);
    assert_eq!(Packet::login("blog", &token).call(&mut wire).status, DENIED);
    let other_mechanism = Packet { key: "CRAM-MD5".into(), ..Packet::login("shop", &token) };
    assert_eq!(other_mechanism.call(&mut wire).status, DENIED);

    let login = Packet { opaque: 7, ..Packet::login("shop", &token) };
    wire.send([login.encode(), Packet::set("k", "v").encode()].concat());
    let greeting = Packet::read(&mut wire);
    assert_eq!((greeting.status, greeting.opaque), (0, 7));
    assert_eq!(Packet::read(&mut wire).status, 0);
    assert_eq!(Packet::new(GET, "k").call(&mut binary(&larder, &token)).value, b"v");
}

#[test]
fn a_later_sasl_login_moves_the_connection_and_a_failed_one_shuts_it_out() {
    let larder = Larder::start();
    let [shop, blog] = ["shop", "blog"].map(|name| larder.tenant(name));
    let mut wire = binary(&larder, &shop);
    assert_eq!(Packet::set("k", "shop").call(&mut wire).status, 0);
    assert_eq!(Packet::login("blog", &blog).call(&mut wire).status, 0);
    assert_eq!(Packet::new(GET, "k").call(&mut wire).status, 1);
    assert_eq!(Packet::login("shop", "wrong").call(&mut wire).status, DENIED);
    assert_eq!(Packet::set("k", "stray").call(&mut wire).status, DENIED);
    assert_eq!(Packet::login("shop", &shop).call(&mut wire).status, 0);
    assert_eq!(Packet::new(GET, "k").call(&mut wire).value, b"shop");
}

#[test]
fn a_connection_ends_in_words_of_its_own_protocol() {
    let larder = Larder::start_with(&["limits.login_attempts=2"]);
    let token = larder.tenant("shop");
    let mut wire = connect(&larder);
    wire.check(login_line("wrong").repeat(2), &"CLIENT_ERROR authentication failure\n".repeat(2));
    wire.check("", "CLIENT_ERROR too many failed logins (limits.login_attempts)");
    wire.expect_end();

    let mut wire = crate::support::Wire::tcp(larder.memcache_address());
    wire.check("version\r\n", "CLIENT_ERROR this port speaks TLS only: turn TLS on in the client");

    let mut wire = text(&larder, &token);
    wire.check("x".repeat(9000), "CLIENT_ERROR line too long: the limit is 8192 bytes");
    wire.expect_end();

    let (mut lines, mut packets) = (text(&larder, &token), binary(&larder, &token));
    larder.api().delete("/api/v1/tenants/shop").success();
    lines.check("", "CLIENT_ERROR this connection's tenant has been deleted");
    assert_eq!(Packet::read(&mut packets).status, DENIED);
    packets.expect_end();
}
