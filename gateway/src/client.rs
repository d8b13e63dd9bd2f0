//! A client's stream, with TLS or without.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;

use larder_link::handoff::{Secret, TlsState};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{farewell, tls};

const READ_SIZE: u64 = 16 << 10;

pub enum Client {
    Tls(Box<tls::Client>),
    Plain { socket: TcpStream, unsent: Vec<u8> },
}

/// A connection that the gateway has let go of.
pub struct Detached {
    /// In non-blocking mode.
    pub socket: OwnedFd,
    pub tls: Option<TlsState>,
    /// Decrypted, and never received.
    pub plaintext: Secret,
    /// Read from the socket, and never shown to rustls.
    pub ciphertext: Vec<u8>,
}

impl Client {
    /// Appends some input. `false` means that the client has closed.
    pub async fn receive(&mut self, input: &mut Vec<u8>) -> io::Result<bool> {
        match self {
            Self::Tls(client) => client.receive(input).await,
            Self::Plain { socket, .. } => {
                input.reserve(READ_SIZE as usize);
                Ok(socket.take(READ_SIZE).read_buf(input).await? > 0)
            }
        }
    }

    /// Sends `data`. If this is cancelled, the rest goes out ahead of whatever is sent next.
    pub async fn send(&mut self, data: &[u8]) -> io::Result<()> {
        match self {
            Self::Tls(client) => client.send(data).await,
            Self::Plain { socket, unsent } => {
                unsent.extend_from_slice(data);
                while !unsent.is_empty() {
                    match socket.write(unsent).await? {
                        0 => return Err(ErrorKind::WriteZero.into()),
                        sent => drop(unsent.drain(..sent)),
                    }
                }
                Ok(())
            }
        }
    }

    /// Sends all that is still held back.
    pub async fn settle(&mut self) -> io::Result<()> {
        match self {
            Self::Tls(client) => client.settle().await,
            Self::Plain { .. } => self.send(&[]).await,
        }
    }

    /// For after [`Self::settle`]. The gateway can write no more.
    pub fn detach(self) -> io::Result<Detached> {
        match self {
            Self::Tls(client) => client.detach(),
            Self::Plain { socket, .. } => Ok(Detached {
                socket: socket.into_std()?.into(),
                tls: None,
                plaintext: Secret::default(),
                ciphertext: Vec::new(),
            }),
        }
    }

    pub async fn close(self, last_words: &[u8]) {
        match self {
            Self::Tls(client) => client.close(last_words).await,
            Self::Plain { socket, unsent } => {
                farewell::close(socket, &[&unsent, last_words].concat()).await;
            }
        }
    }
}
