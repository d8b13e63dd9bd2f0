//! The listeners that cache clients connect to.

use std::fmt;
use std::net::SocketAddr;

use super::{Endpoint, Listen, Settings, SettingsError, Source};
use crate::handoff::Port;

/// One of the gateway's listeners.
#[derive(Clone, Debug)]
pub struct Entrance {
    /// The setting that asks for it.
    pub key: &'static str,
    pub endpoint: Endpoint,
    pub port: Port,
    pub is_tls: bool,
}

impl Listen {
    /// Those that are turned on.
    pub fn entrances(&self) -> impl Iterator<Item = Entrance> {
        let all = [
            ("listen.resp", Some(Endpoint::Tcp(self.resp)), Port::Resp, true),
            ("listen.memcache", self.memcache.map(Endpoint::Tcp), Port::Memcache, true),
            ("listen.plain_resp", self.plain_resp.clone(), Port::Resp, false),
            ("listen.plain_memcache", self.plain_memcache.clone(), Port::Memcache, false),
            ("listen.ping", self.ping.map(Endpoint::Tcp), Port::Ping, false),
            ("listen.echo", self.echo.map(Endpoint::Tcp), Port::Echo, false),
        ];
        all.into_iter().filter_map(|(key, endpoint, port, is_tls)| {
            Some(Entrance { key, endpoint: endpoint?, port, is_tls })
        })
    }

    /// Every TCP address that is listened on, the console's too, with its key.
    pub fn addresses(&self) -> impl Iterator<Item = (&'static str, SocketAddr)> {
        let entrances = self.entrances().filter_map(|entrance| match entrance.endpoint {
            Endpoint::Tcp(address) => Some((entrance.key, address)),
            Endpoint::Unix(_) => None,
        });
        entrances.chain([("listen.console", self.console)])
    }
}

impl Settings {
    /// With the address that an inherited socket has, in place of what `key` was set to.
    pub fn with_socket(&self, key: &str, address: SocketAddr) -> Result<Self, SettingsError> {
        let mut choices = self.choices.clone();
        let origin = Source::Environment("LISTEN_FDS".into());
        choices.0.insert(key.into(), (address.to_string(), origin));
        Self::from_choices(choices)
    }
}

impl Entrance {
    pub fn purpose(&self) -> &'static str {
        match (self.port, self.is_tls) {
            (Port::Resp, true) => "RESP and HTTP over TLS",
            (Port::Resp, false) => "RESP and HTTP without TLS",
            (Port::Memcache, true) => "memcache over TLS",
            (Port::Memcache, false) => "memcache without TLS",
            (Port::Ping, _) => "the ping protocol, without TLS or a login",
            (Port::Echo, _) => "the echo protocol, without TLS or a login",
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}
