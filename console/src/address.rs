//! Where the console can be reached, left in the state folder for the command line to find.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use larder_link::folder::{Role, StateFolder};
use larder_link::settings::Settings;
use larder_link::stored::{self, StoredError};
use serde::{Deserialize, Serialize};

/// The console's address, as a client on the same host uses it.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Address {
    pub url: String,
}

impl Address {
    /// The address of the console that last started in `folder`, if one ever did.
    pub fn load(folder: &StateFolder) -> Result<Option<Self>, StoredError> {
        stored::load(&Self::path(folder))
    }

    pub(crate) fn of(listening: SocketAddr) -> Self {
        Self { url: format!("https://{}", reachable(listening)) }
    }

    pub(crate) fn save(&self, folder: &StateFolder) -> Result<(), StoredError> {
        stored::save(&Self::path(folder), self)
    }

    fn path(folder: &StateFolder) -> PathBuf {
        folder.home(Role::Console).join("address.json")
    }
}

/// How clients reach the cache.
pub(crate) struct Entrance {
    pub resp: SocketAddr,
    pub memcache: Option<SocketAddr>,
    /// `None` with the operator's own certificate, which our CA did not sign.
    pub ca_file: Option<PathBuf>,
}

impl Entrance {
    pub fn new(Settings { listen, tls, .. }: &Settings, folder: &StateFolder) -> Self {
        let ca_file = tls.certificate.is_none().then(|| folder.ca_certificate());
        Self { resp: listen.resp, memcache: listen.memcache, ca_file }
    }
}

/// An address to connect to, for a listener that may be bound to every interface.
pub(crate) fn reachable(listening: SocketAddr) -> SocketAddr {
    let ip = match listening.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        ip => ip,
    };
    SocketAddr::new(ip, listening.port())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listener_on_every_interface_is_reached_over_loopback() {
        for (listening, url) in [
            ("0.0.0.0:1", "https://127.0.0.1:1"),
            ("[::]:2", "https://[::1]:2"),
            ("127.0.0.9:3", "https://127.0.0.9:3"),
        ] {
            assert_eq!(Address::of(listening.parse().unwrap()).url, url);
        }
    }

    #[test]
    fn format_1_is_read() {
        let dir = tempfile::tempdir().unwrap();
        let folder = StateFolder::create(&dir).unwrap();
        let fixture = r#"{"format":1,"url":"https://127.0.0.1:8443"}"#;
        std::fs::write(dir.path().join("console/address.json"), fixture).unwrap();
        let address = Address::load(&folder).unwrap().unwrap();
        assert_eq!(address.url, "https://127.0.0.1:8443");
    }
}
