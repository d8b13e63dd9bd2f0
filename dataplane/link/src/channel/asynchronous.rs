//! A channel for Tokio tasks.

use std::marker::PhantomData;
use std::os::fd::BorrowedFd;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::Interest;
use tokio::net::UnixStream;

use super::frame::{Incoming, Outgoing};
use super::{Error, Peers, Received};

/// Checks the peer, and makes a channel that sends `S` and receives `R`.
///
/// The socket closes when both halves are dropped.
pub fn open<S, R>(socket: UnixStream, peers: &Peers) -> Result<(Sender<S>, Receiver<R>), Error> {
    peers.check(&socket)?;
    let socket = Arc::new(socket);
    let sender = Sender { socket: Arc::clone(&socket), message: PhantomData };
    let receiver = Receiver { socket, incoming: Incoming::default(), message: PhantomData };
    Ok((sender, receiver))
}

/// As [`open`], for a socket that Tokio does not drive yet. Call it inside a runtime.
pub fn open_std<S, R>(
    socket: std::os::unix::net::UnixStream,
    peers: &Peers,
) -> Result<(Sender<S>, Receiver<R>), Error> {
    socket.set_nonblocking(true)?;
    open(UnixStream::from_std(socket)?, peers)
}

/// A send that is cancelled may leave half a message behind: drop the channel then.
pub struct Sender<T> {
    socket: Arc<UnixStream>,
    message: PhantomData<fn(T)>,
}

impl<T: Serialize> Sender<T> {
    pub async fn send(&mut self, message: &T) -> Result<(), Error> {
        self.send_with(message, None).await
    }

    /// Sends a message, and with it a copy of `descriptor`.
    pub async fn send_with(
        &mut self,
        message: &T,
        descriptor: Option<BorrowedFd<'_>>,
    ) -> Result<(), Error> {
        let mut frame = Outgoing::new(message, descriptor)?;
        while !frame.is_sent() {
            let write = || frame.write_to(&self.socket);
            self.socket.async_io(Interest::WRITABLE, write).await?;
        }
        Ok(())
    }
}

/// A receive that is cancelled loses nothing.
pub struct Receiver<T> {
    socket: Arc<UnixStream>,
    incoming: Incoming,
    message: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Receiver<T> {
    /// Waits for the next message, and closes any descriptor that came with it.
    pub async fn receive(&mut self) -> Result<T, Error> {
        Ok(self.receive_with_descriptor().await?.message)
    }

    pub async fn receive_with_descriptor(&mut self) -> Result<Received<T>, Error> {
        loop {
            if let Some(received) = self.incoming.take()? {
                return Ok(received);
            }
            let read = || self.incoming.read_from(&self.socket);
            self.socket.async_io(Interest::READABLE, read).await?;
        }
    }
}
