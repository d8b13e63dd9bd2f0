//! A server of a fleet, as the command line names it.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU16;
use std::str::FromStr;

use rustls::pki_types::DnsName;

const DEFAULT_PORT: u16 = 6380;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub host: Host,
    pub port: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Host {
    Address(IpAddr),
    Name(String),
}

impl FromStr for Node {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Ok(host) = text.parse() {
            return Ok(Self { host, port: DEFAULT_PORT });
        }
        let parsed = text.rsplit_once(':').and_then(|(host, port)| {
            Some(Self { host: host.parse().ok()?, port: port.parse::<NonZeroU16>().ok()?.get() })
        });
        parsed.ok_or("write HOST or HOST:PORT, such as cache1, 10.0.0.5:6380 or [fd00::5]:6380")
    }
}

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
        if let Ok(address) = bare.unwrap_or(text).parse() {
            return Ok(Self::Address(address));
        }
        DnsName::try_from(text).map_err(|_| "write a host's name or address")?;
        Ok(Self::Name(text.to_ascii_lowercase()))
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Address(address) => SocketAddr::new(*address, self.port).fmt(f),
            Host::Name(name) => write!(f, "{name}:{}", self.port),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_has_one_spelling() {
        for (text, spelling) in [
            ("Cache1.Example", "cache1.example:6380"),
            ("10.0.0.5:7000", "10.0.0.5:7000"),
            ("FD00::5", "[fd00::5]:6380"),
            ("[fd00:0::5]:7000", "[fd00::5]:7000"),
        ] {
            assert_eq!(text.parse::<Node>().unwrap().to_string(), spelling);
        }
        for text in ["", ":6380", "a:0", "a:65536", "a b", "rediss://a:6380", "a,b", "10.0.0.256"] {
            assert!(text.parse::<Node>().is_err(), "{text}");
        }
    }
}
