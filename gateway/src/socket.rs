//! The listening sockets, TCP and Unix.

use std::future::poll_fn;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fs, io};

use ipnet::IpNet;
use larder_link::handoff::Port;
use larder_link::settings::{Endpoint, Entrance, Listen};
use larder_link::source;
use larder_link::systemd::Inherited;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener};

use crate::Error;

const BACKLOG: u32 = 4096;
/// The probes that a silent client may leave unanswered, over a second period of `listen.keepalive`.
const PROBES: u32 = 4;

pub struct Sockets {
    bound: Vec<(Entrance, Bound)>,
    proxies: Vec<IpNet>,
}

pub struct Accepted {
    /// It may be a Unix socket, which reads, writes and shuts down by the same calls.
    pub socket: TcpStream,
    /// The client's address and ours.
    pub peer: String,
    pub local: String,
    pub port: Port,
    pub is_tls: bool,
    /// It comes from one of `listen.proxy_from`.
    pub is_proxied: bool,
}

enum Bound {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Sockets {
    /// One set for each accept loop. The first alone has the Unix sockets.
    pub fn bind(listen: &Listen, mut inherited: Inherited) -> Result<Vec<Self>, Error> {
        let proxies = listen.proxy_from.clone().unwrap_or_default();
        let empty = |_| Self { bound: Vec::new(), proxies: proxies.clone() };
        let mut sets = Vec::from_iter((0..listen.accept_loops).map(empty));
        for entrance in listen.entrances() {
            let inherited = inherited.take(entrance.key);
            for (index, set) in sets.iter_mut().enumerate() {
                let bound = match (&entrance.endpoint, &inherited) {
                    (Endpoint::Tcp(_), Some(listener)) => adopt(listener, listen.keepalive),
                    (Endpoint::Tcp(address), None) => bind_tcp(*address, listen),
                    (Endpoint::Unix(path), _) if index == 0 => bind_unix(path),
                    (Endpoint::Unix(_), _) => continue,
                };
                let (key, endpoint) = (entrance.key, entrance.endpoint.clone());
                let bound = bound.map_err(|cause| Error::Listen { key, endpoint, cause })?;
                set.bound.push((entrance.clone(), bound));
            }
        }
        Ok(sets)
    }

    pub async fn accept(&mut self) -> io::Result<Accepted> {
        // Each is first in its turn, so that a busy one does not starve the others.
        self.bound.rotate_left(1);
        poll_fn(|context| {
            let mut polls = self
                .bound
                .iter()
                .map(|(entrance, bound)| bound.poll(entrance, &self.proxies, context));
            polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
        })
        .await
    }
}

impl Bound {
    fn poll(
        &self,
        entrance: &Entrance,
        proxies: &[IpNet],
        context: &mut Context<'_>,
    ) -> Poll<io::Result<Accepted>> {
        let (socket, peer, local, is_proxied) = match self {
            Self::Tcp(listener) => {
                let (socket, peer) = ready!(listener.poll_accept(context))?;
                let local = socket.local_addr()?;
                let is_proxied = proxies.iter().any(|net| net.contains(&peer.ip().to_canonical()));
                (socket, source::show(peer), source::show(local), is_proxied)
            }
            Self::Unix(listener, path) => {
                let (socket, _) = ready!(listener.poll_accept(context))?;
                let socket = TcpStream::from_std(OwnedFd::from(socket.into_std()?).into())?;
                // Redis's form. Its lists are split at white space.
                let name = format!("{}:0", path.display()).replace(char::is_whitespace, "_");
                (socket, name.clone(), name, false)
            }
        };
        let Entrance { port, is_tls, .. } = *entrance;
        Poll::Ready(Ok(Accepted { socket, peer, local, port, is_tls, is_proxied }))
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            // If it stays, the next start replaces it.
            let _ = fs::remove_file(path);
        }
    }
}

fn bind_tcp(address: SocketAddr, listen: &Listen) -> io::Result<Bound> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // The connections of the gateway before this one live on in the dataplane, on this port.
    socket.set_reuseaddr(true)?;
    socket.set_reuseport(listen.accept_loops > 1)?;
    tune(&SockRef::from(&socket), listen.keepalive)?;
    if address.is_ipv6() {
        // `[::]` takes IPv4 too, whatever the system's default.
        SockRef::from(&socket).set_only_v6(false)?;
    }
    socket.bind(address)?;
    socket.listen(BACKLOG).map(Bound::Tcp)
}

/// The loops share a socket that systemd holds.
fn adopt(listener: &std::net::TcpListener, keepalive: Option<Duration>) -> io::Result<Bound> {
    tune(&SockRef::from(listener), keepalive)?;
    TcpListener::from_std(listener.try_clone()?).map(Bound::Tcp)
}

/// Sets what accepted sockets inherit from their listener.
fn tune(socket: &SockRef<'_>, keepalive: Option<Duration>) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    let Some(silence) = keepalive else { return socket.set_keepalive(false) };
    let pause = (silence / PROBES).max(Duration::from_secs(1));
    let probing = TcpKeepalive::new().with_time(silence).with_interval(pause);
    socket.set_tcp_keepalive(&probing.with_retries(PROBES))
}

/// Replaces a socket that a dead process left, and nothing else.
fn bind_unix(path: &Path) -> io::Result<Bound> {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    let is_refused = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
    if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_refused) {
        fs::remove_file(path)?;
    }
    Ok(Bound::Unix(UnixListener::bind(path)?, path.to_owned()))
}
