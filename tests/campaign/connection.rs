//! A connection with or without TLS, which can be cut at any byte.

use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use rustls::{ClientConfig, ClientConnection};
use socket2::SockRef;

use crate::support::PATIENCE;

pub struct Connection {
    socket: TcpStream,
    tls: Option<ClientConnection>,
}

impl Connection {
    pub fn open(address: SocketAddr, tls: Option<ClientConfig>) -> io::Result<BufReader<Self>> {
        let mut socket = TcpStream::connect_timeout(&address, PATIENCE)?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        let name = || "localhost".try_into().unwrap();
        let mut tls = tls.map(|config| ClientConnection::new(Arc::new(config), name()).unwrap());
        if let Some(tls) = &mut tls {
            tls.set_buffer_limit(None);
            while tls.is_handshaking() {
                tls.complete_io(&mut socket)?;
            }
        }
        Ok(BufReader::with_capacity(64 << 10, Self { socket, tls }))
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.send_at_most(bytes, usize::MAX)
    }

    /// Puts only `limit` bytes on the wire, so the server gets no more than that many of `bytes`.
    pub fn send_at_most(&mut self, bytes: &[u8], limit: usize) -> io::Result<()> {
        let mut records = Vec::new();
        if let Some(tls) = &mut self.tls {
            tls.writer().write_all(bytes)?;
            while tls.wants_write() {
                tls.write_tls(&mut records)?;
            }
        }
        let wire = if self.tls.is_some() { &records } else { bytes };
        self.socket.write_all(&wire[..limit.min(wire.len())])
    }

    /// Replaces the keys of both directions, if this is TLS 1.3.
    pub fn update_keys(&mut self) {
        if let Some(tls) = &mut self.tls {
            let _ = tls.refresh_traffic_keys();
        }
    }

    /// Makes the close a reset.
    pub fn be_rude(&self) {
        SockRef::from(&self.socket).set_linger(Some(Duration::ZERO)).unwrap();
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let outcome = match &mut self.tls {
                Some(tls) => rustls::Stream::new(tls, &mut self.socket).read(buffer),
                None => self.socket.read(buffer),
            };
            // The end of a child process can interrupt a read, and `fill_buf` does not try again.
            if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Interrupted) {
                return outcome;
            }
        }
    }
}
