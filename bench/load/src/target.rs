//! The server, and how it is reached.

use std::fmt::{self, Display, Formatter};
use std::io;
use std::net::{SocketAddr, TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use rustls::client::Resumption;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use crate::Error;

const CONNECT_TIME: Duration = Duration::from_secs(10);

/// Each with its protocol, and whether it has TLS.
const SCHEMES: [(&str, Protocol, bool); 6] = [
    ("rediss", Protocol::Resp, true),
    ("redis", Protocol::Resp, false),
    ("memcaches", Protocol::Memcache, true),
    ("memcache", Protocol::Memcache, false),
    ("ping", Protocol::Ping, false),
    ("echo", Protocol::Echo, false),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Resp,
    /// The text protocol.
    Memcache,
    Ping,
    Echo,
}

impl Protocol {
    /// Whether it has keys and logins.
    pub fn is_cache(self) -> bool {
        matches!(self, Self::Resp | Self::Memcache)
    }
}

/// `SCHEME://HOST:PORT`.
#[derive(Debug)]
pub struct Target {
    pub protocol: Protocol,
    pub has_tls: bool,
    scheme: &'static str,
    host: ServerName<'static>,
    port: u16,
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        let parse = || {
            let (written, address) = url.trim().split_once("://")?;
            let (scheme, protocol, has_tls) =
                SCHEMES.into_iter().find(|(scheme, ..)| scheme.eq_ignore_ascii_case(written))?;
            let (host, port) = address.trim_end_matches('/').rsplit_once(':')?;
            let host = host.trim_matches(['[', ']']).to_owned().try_into().ok()?;
            Some(Self { protocol, has_tls, scheme, host, port: port.parse().ok()? })
        };
        parse().ok_or(Error::Url)
    }
}

impl Display for Target {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.host.to_str() {
            host if host.contains(':') => write!(f, "{}://[{host}]:{}", self.scheme, self.port),
            host => write!(f, "{}://{host}:{}", self.scheme, self.port),
        }
    }
}

/// Opens one thread's connections.
pub(crate) struct Dialer<'a> {
    target: &'a Target,
    /// The one that answered last comes first.
    addresses: Vec<SocketAddr>,
    tls: Option<Arc<ClientConfig>>,
}

impl<'a> Dialer<'a> {
    pub fn new(target: &'a Target, roots: &[CertificateDer<'static>]) -> Result<Self, Error> {
        let addresses = (&*target.host.to_str(), target.port).to_socket_addrs();
        let addresses = addresses.map_err(|cause| unreachable(target, cause))?.collect();
        Ok(Self { target, addresses, tls: target.has_tls.then(|| tls(roots)).transpose()? })
    }

    /// Waits for TCP's handshake, and leaves that of TLS to the caller.
    pub fn dial(&mut self) -> Result<(TcpStream, Option<ClientConnection>), Error> {
        let stream = self.connect().map_err(|cause| unreachable(self.target, cause))?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        let session = |config| ClientConnection::new(config, self.target.host.clone());
        Ok((stream, self.tls.clone().map(session).transpose()?))
    }

    fn connect(&mut self) -> io::Result<TcpStream> {
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for place in 0..self.addresses.len() {
            outcome = TcpStream::connect_timeout(&self.addresses[place], CONNECT_TIME);
            if outcome.is_ok() {
                self.addresses.swap(0, place);
                break;
            }
        }
        outcome
    }
}

fn tls(roots: &[CertificateDer<'static>]) -> Result<Arc<ClientConfig>, rustls::Error> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.iter().cloned());
    let mut config = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(store)
        .with_no_client_auth();
    // Each handshake is to cost the server its full price.
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config))
}

fn unreachable(target: &Target, cause: io::Error) -> Error {
    Error::Connect { target: target.to_string(), cause }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_has_a_scheme_a_host_and_a_port_and_nothing_else() {
        let read = |url: &str| url.parse::<Target>().ok().map(|target| target.to_string());
        assert_eq!(read(" REDISS://localhost:6380/").unwrap(), "rediss://localhost:6380");
        assert_eq!(read("echo://[::1]:7").unwrap(), "echo://[::1]:7");
        for url in ["host:1", "http://host:1", "redis://host", "redis://:pw@host:1", "ping://h:1/2"]
        {
            assert_eq!(read(url), None, "{url}");
        }
    }
}
