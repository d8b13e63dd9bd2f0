//! Lets other programs reach a [`Cache`] that is embedded in this one, over RESP, HTTP and
//! memcached's protocols. The cache's items are the strings of database 0.
//!
//! There is no TLS and no login: whoever can connect may read and write everything. Listen on
//! loopback or a Unix socket.
//!
//! ```
//! use std::io::{Read, Write};
//! use std::net::{TcpListener, TcpStream};
//! use larder_engine::Cache;
//! use larder_serve::Server;
//!
//! let cache = Cache::builder(64 << 20).build()?;
//! let listener = TcpListener::bind("127.0.0.1:0")?;
//! let address = listener.local_addr()?;
//! let server = Server::builder(&cache).resp(listener).start()?;
//!
//! let mut client = TcpStream::connect(address)?;
//! client.write_all(b"SET greeting hello\r\n")?;
//! client.read_exact(&mut [0; 5])?;
//! assert_eq!(cache.get("greeting").as_deref(), Some(&b"hello"[..]));
//! assert_eq!(server.counters().requests, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]
#![deny(missing_docs)]

use std::net::TcpListener;
use std::os::unix::net::UnixListener;
use std::{fmt, io};

use larder_engine::Cache;
use larder_link::handoff::Port;
use larder_server::embedded::Embedded;
use socket2::Socket;

const MAX_WORKERS: usize = 1024;

/// Threads that serve a cache.
///
/// Dropping it closes the listeners, answers the requests that have come, and closes the
/// connections, within ten seconds. The cache goes on.
#[must_use = "it stops serving when it is dropped"]
pub struct Server(Embedded);

/// The choices for a new [`Server`]. It comes from [`Server::builder`].
#[derive(Debug)]
#[must_use]
pub struct Builder {
    cache: Cache,
    listeners: Vec<(Socket, Port)>,
    workers: usize,
}

/// A [`TcpListener`] or a [`UnixListener`].
#[derive(Debug)]
pub struct Listener(Socket);

/// What a server has done since it started. [`Cache::stats`] has the items, hits and misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Connections that are open now.
    pub connections: u64,
    /// All connections so far.
    pub total_connections: u64,
    /// Requests and commands, whatever came of them.
    pub requests: u64,
    /// Those that were refused. A miss is not.
    pub errors: u64,
    /// The bytes of the requests.
    pub bytes_in: u64,
    /// The bytes of the replies.
    pub bytes_out: u64,
}

impl Server {
    /// Starts setting up a server that shares `cache` with this program.
    pub fn builder(cache: &Cache) -> Builder {
        Builder { cache: cache.clone(), listeners: Vec::new(), workers: 1 }
    }

    /// Counts, as they are now.
    pub fn counters(&self) -> Counters {
        let traffic = self.0.traffic();
        Counters {
            connections: traffic.open_connections,
            total_connections: traffic.connections,
            requests: traffic.requests,
            errors: traffic.errors,
            bytes_in: traffic.input_bytes,
            bytes_out: traffic.output_bytes,
        }
    }
}

impl Builder {
    /// Adds a listener for RESP and HTTP, which are told apart by a connection's first line.
    pub fn resp(mut self, listener: impl Into<Listener>) -> Self {
        self.listeners.push((listener.into().0, Port::Resp));
        self
    }

    /// Adds a listener for memcached's text, meta and binary protocols.
    pub fn memcache(mut self, listener: impl Into<Listener>) -> Self {
        self.listeners.push((listener.into().0, Port::Memcache));
        self
    }

    /// How many threads serve connections, from 1 to 1,024. The default is 1. They are not pinned.
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = workers;
        self
    }

    /// Starts serving. It fails if there is no listener, if the number of workers is out of range,
    /// or if the system gives no more threads or descriptors.
    pub fn start(self) -> io::Result<Server> {
        let invalid = |words| Err(io::Error::new(io::ErrorKind::InvalidInput, words));
        if self.listeners.is_empty() {
            return invalid("a server needs a listener: call resp or memcache on its builder");
        }
        if !(1..=MAX_WORKERS).contains(&self.workers) {
            return invalid("a server has from 1 to 1,024 workers");
        }
        Embedded::start(&self.cache, self.listeners, self.workers).map(Server)
    }
}

impl From<TcpListener> for Listener {
    fn from(listener: TcpListener) -> Self {
        Self(listener.into())
    }
}

impl From<UnixListener> for Listener {
    fn from(listener: UnixListener) -> Self {
        Self(listener.into())
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.counters()).finish()
    }
}
