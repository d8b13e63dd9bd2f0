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

use larder_link::handoff::Port;
use larder_link::settings::{Endpoint, Entrance, Listen};
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener};

use crate::Error;

const BACKLOG: u32 = 4096;
/// Finds a client that has vanished within two minutes.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(60))
    .with_interval(Duration::from_secs(15))
    .with_retries(4);

pub struct Sockets(Vec<(Entrance, Bound)>);

pub struct Accepted {
    /// It may be a Unix socket, which reads, writes and shuts down by the same calls.
    pub socket: TcpStream,
    /// The client's address and ours.
    pub peer: String,
    pub local: String,
    pub port: Port,
    pub is_tls: bool,
}

enum Bound {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

impl Sockets {
    pub fn bind(listen: &Listen) -> Result<Self, Error> {
        let bind = |entrance: Entrance| {
            let bound = match &entrance.endpoint {
                Endpoint::Tcp(address) => bind_tcp(*address),
                Endpoint::Unix(path) => bind_unix(path),
            };
            match bound {
                Ok(bound) => Ok((entrance, bound)),
                Err(cause) => {
                    Err(Error::Listen { key: entrance.key, endpoint: entrance.endpoint, cause })
                }
            }
        };
        listen.entrances().map(bind).collect::<Result<_, _>>().map(Self)
    }

    pub async fn accept(&mut self) -> io::Result<Accepted> {
        // Each is first in its turn, so that a busy one does not starve the others.
        self.0.rotate_left(1);
        poll_fn(|context| {
            let mut polls = self.0.iter().map(|(entrance, bound)| bound.poll(entrance, context));
            polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
        })
        .await
    }
}

impl Bound {
    fn poll(&self, entrance: &Entrance, context: &mut Context<'_>) -> Poll<io::Result<Accepted>> {
        let (socket, peer, local) = match self {
            Self::Tcp(listener) => {
                let (socket, peer) = ready!(listener.poll_accept(context))?;
                let local = socket.local_addr()?;
                (socket, peer.to_string(), local.to_string())
            }
            Self::Unix(listener, path) => {
                let (socket, _) = ready!(listener.poll_accept(context))?;
                let socket = TcpStream::from_std(OwnedFd::from(socket.into_std()?).into())?;
                // Redis's form. Its lists are split at white space.
                let name = format!("{}:0", path.display()).replace(char::is_whitespace, "_");
                (socket, name.clone(), name)
            }
        };
        let Entrance { port, is_tls, .. } = *entrance;
        Poll::Ready(Ok(Accepted { socket, peer, local, port, is_tls }))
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

fn bind_tcp(address: SocketAddr) -> io::Result<Bound> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    // The connections of the gateway before this one live on in the dataplane, on this port.
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit these.
    socket.set_nodelay(true)?;
    SockRef::from(&socket).set_tcp_keepalive(&KEEPALIVE)?;
    socket.bind(address)?;
    socket.listen(BACKLOG).map(Bound::Tcp)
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
