//! Memcached's protocols: text, meta and binary.

mod clients;
mod differential;
mod items;
mod logins;
pub mod packet;
mod requests;
mod scopes;

use crate::support::{Larder, Wire};
use packet::Packet;

/// The text protocol's login.
pub fn login_line(token: &str) -> String {
    format!("set login 0 0 {}\r\ndefault {token}\r\n", "default ".len() + token.len())
}

fn connect(larder: &Larder) -> Wire {
    Wire::tls(larder, larder.memcache_address())
}

#[track_caller]
pub fn text(larder: &Larder, token: &str) -> Wire {
    let mut wire = connect(larder);
    wire.check(login_line(token), "STORED");
    wire
}

#[track_caller]
fn binary(larder: &Larder, token: &str) -> Wire {
    let mut wire = connect(larder);
    assert_eq!(Packet::login("default", token).call(&mut wire).status, 0);
    wire
}

/// The CAS value of an item that exists.
#[track_caller]
pub fn cas_of(wire: &mut Wire, key: &str) -> u64 {
    let line = wire.send(format!("mg {key} c\r\n")).line();
    line.strip_prefix("HD c").unwrap_or_else(|| panic!("{line}")).parse().unwrap()
}
