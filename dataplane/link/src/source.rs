//! Who a connection counts as, wherever one client must not spoil things for the others.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

/// An IPv4 address, or the /64 of an IPv6 one, since one host may use all of that.
/// The clients of Unix sockets are one source together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source(Option<IpAddr>);

impl Source {
    /// `peer` is an address and a port, or a socket's name.
    pub fn of(peer: &str) -> Self {
        Self(peer.parse::<SocketAddr>().ok().map(|peer| match peer.ip().to_canonical() {
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
            ip => ip,
        }))
    }
}

/// A listener on `[::]` sees IPv4 clients as `::ffff:a.b.c.d`, which nobody would search a log for.
pub fn show(address: SocketAddr) -> String {
    SocketAddr::new(address.ip().to_canonical(), address.port()).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_one_source_however_it_connects() {
        for (one, other, same) in [
            ("192.0.2.1:1", "[::ffff:192.0.2.1]:2", true),
            ("[::ffff:192.0.2.1]:1", "[::ffff:192.0.2.2]:1", false),
            ("[2001:db8::1]:1", "[2001:db8::ffff:0:0:2]:1", true),
            ("[2001:db8::1]:1", "[2001:db8:0:1::1]:1", false),
            ("/run/larder.sock:0", "127.0.0.1:1", false),
        ] {
            assert_eq!(Source::of(one) == Source::of(other), same, "{one} and {other}");
        }
    }
}
